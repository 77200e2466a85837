"""Gives a kernel only what it can take: finite values of a safe size, in rising m/z."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import kernels
from .block import Array, Block

# Within these magnitudes, sums of squares neither overflow nor underflow.
_SAFE = {4: 2.0**100, 8: 2.0**200}


def on_clean_spectra(
    function: Callable[[Block], Array], block: Block, min_points: int, scale_free: bool = True
) -> Array:
    """Calls ``function`` on a cleaned float block. The result has the block's order and gaps.

    A spectrum under ``min_points`` gives zeros. Huge spectra are scaled down and back by a power of
    two, which is exact. Tiny ones are scaled up in the same way, if ``scale_free``.
    """
    if not len(block.values):
        return block.values.copy()
    order = block.mz_order()
    if order is not None:
        block = block.reordered(order)
    gaps, largest = None, kernels.largest_magnitudes(*block.spectra)
    if not (top := largest.max()) < np.inf:
        gaps = ~np.isfinite(block.values)
        block = replace(block, values=kernels.bridge_gaps(*block.spectra))
        largest = kernels.largest_magnitudes(*block.spectra)
    safe, exponents = _SAFE[block.values.itemsize], None
    if not (top <= safe and largest.min() >= 1 / safe):  # the quick test that most blocks pass
        extreme = (largest > safe) | (scale_free & (largest < 1 / safe) & (largest > 0))
        if extreme.any():
            exponents = np.repeat(np.where(extreme, np.frexp(largest)[1] - 80, 0), block.lengths)
            block = replace(block, values=np.ldexp(block.values, -exponents))

    long_enough = block.lengths >= min_points
    if np.count_nonzero(long_enough) == len(block):
        out = function(block)
    else:
        out = np.zeros_like(block.values)
        if len(rows := np.flatnonzero(long_enough)):
            out[block.positions(rows)] = function(block.take(rows))

    if exponents is not None:
        with np.errstate(over="ignore"):
            most = np.finfo(out.dtype).max
            out = np.clip(np.ldexp(out, exponents), -most, most)
    if gaps is not None:
        out[gaps] = np.nan
    if order is not None:
        out[order] = out.copy()
    return out
