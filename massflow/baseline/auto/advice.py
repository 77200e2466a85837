"""The settings with which ASLS and SNIP come closest to what was learned."""

import numpy as np
from scipy import linalg

from ...core.block import Array, Block
from ..penalised import ASLS
from .learned import Learned

_SNIP_WIDTHS = 2  # SNIP's half-window, in widths of the widest peaks
_PIXELS, _POINTS = 2, 2048  # ASLS is tried on so many spectra, thinned to this length
_LAMS = 10.0 ** np.arange(13, 1, -1)
_SWEEPS = 3  # solves for each lam, starting from the weights of the lam before


def advice(block: Block, model: Learned) -> dict[str, float]:
    few = block.take(np.unique(np.linspace(0, len(block) - 1, _PIXELS).astype(int)))
    targets = np.split(model.baselines(few).astype(float), few.offsets[1:-1])
    distances = sum(_distances(few.row(row)[1], target) for row, target in enumerate(targets))
    return {
        "asls_lam": float(_LAMS[np.argmin(distances)]),
        "snip_m": round(_SNIP_WIDTHS * model.summary["peak_width"][1]),
    }


def _distances(y: Array, target: Array) -> Array:
    """For each lam, how far ASLS lies from the target, apart from a constant offset.

    It uses a plain ASLS of its own, because the kernel is slow to compile.
    """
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
