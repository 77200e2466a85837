"""The settings with which ASLS and SNIP come closest to what was learned."""

import numpy as np
from scipy import linalg

from ...core.block import Array, Block
from ..penalised import ASLS
from .learned import Learned

_SNIP_WIDTHS = 2  # of the widest peaks, in its half window
_PIXELS, _POINTS = 2, 2048  # that ASLS is tried on; longer spectra are thinned
_LAMS = 10.0 ** np.arange(13, 1, -1)
_SWEEPS = 3  # for each lam, which starts from the weights of the one before


def advice(block: Block, model: Learned) -> dict[str, float]:
    few = block.take(np.unique(np.linspace(0, len(block) - 1, _PIXELS).astype(int)))
    targets = np.split(model.baselines(few).astype(float), few.offsets[1:-1])
    distances = sum(_distances(few.row(row)[1], target) for row, target in enumerate(targets))
    return {
        "asls_lam": float(_LAMS[np.argmin(distances)]),
        "snip_m": round(_SNIP_WIDTHS * model.summary["peak_width"][1]),
    }


def _distances(y: Array, target: Array) -> Array:
    """For each lam, but for an offset. A sketch of ASLS, as its kernel is slow to compile."""
    step, p, distances = len(y) // _POINTS + 1, ASLS().p, []
    y, target = (values[::step] / np.float64(np.abs(y).max()) for values in (y, target))
    penalty = np.array(
        [np.convolve(np.ones(len(y) - 2), row) for row in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])]
    )
    weights = np.where(y > target, p, 1 - p)
    for lam in _LAMS:
        for _ in range(_SWEEPS):
            band = lam / step**4 * penalty
            band[0] += weights
            curve = linalg.solveh_banded(band, weights * y, lower=True)
            weights = np.where(y > curve, p, 1 - p)
        distances.append(np.std(curve - target))
    return np.array(distances)
