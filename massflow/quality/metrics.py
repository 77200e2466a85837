"""The metrics of a baseline subtraction."""

from .. import kernels
from ..core.block import Array, Block, read_only

METRICS = (
    "negative_ratio", "negative_fraction", "corr_all", "baseline_smoothness",
    "tic_ratio", "baseline_rmse", "baseline_range", "residual_rmse",
)  # fmt: skip
# The most telling come first.
MEANINGS = {
    "tic_ratio": "Share of the total ion current that is left",
    "corr_all": "Correlation of the raw and the corrected spectrum",
    "negative_fraction": "Share of the points below the baseline",
    "baseline_rmse": "Size of the baseline (RMS)",
    "baseline_range": "Its highest minus its lowest value",
    "baseline_smoothness": "Its roughness (RMS of the second difference)",
    "residual_rmse": "Size of the raw spectrum minus the baseline (RMS)",
    "negative_ratio": "Share of the result below zero",
}


def block_metrics(block: Block, baseline: Array, clip: bool) -> dict[str, Array]:
    """For a float block, and a baseline of the same type and layout."""
    if (order := block.mz_order()) is not None:
        block, baseline = block.reordered(order), baseline[order]
    table = kernels.quality(*block.spectra, read_only(baseline), clip)
    return dict(zip(METRICS, table.T, strict=True))
