"""The metrics of a block, and their summary over a slide."""

import numpy as np

from .. import kernels
from ..block import METRICS, Array, Block, read_only


def block_metrics(block: Block, baseline: Array, clip: bool) -> Array:
    """``(spectra, METRICS)``, for a float block and a baseline of the same type and layout."""
    if (order := block.mz_order()) is not None:
        block, baseline = block.reordered(order), baseline[order]
    return kernels.quality(*block.spectra, read_only(baseline), clip)


def without_baseline(metrics: Array) -> int:
    """The number of pixels from which nothing was subtracted."""
    return int((metrics[:, METRICS.index("baseline_rmse")] == 0).sum())


def medians(metrics: Array) -> dict[str, float | None]:
    """Over the pixels where each is defined; None if there are none."""
    columns = (column[np.isfinite(column)] for column in metrics.T)
    return {
        name: float(np.median(c)) if len(c) else None
        for name, c in zip(METRICS, columns, strict=True)
    }
