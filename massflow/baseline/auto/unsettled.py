"""Where the data do not determine the baseline. A stretch is ``(first, stop)`` in cells."""

import numpy as np
from scipy import ndimage

from ...core.block import Array, true_runs
from .grid import CELLS_PER_PEAK
from .learned import middles
from .means import DIP, Means

_TOUCH = 2 * CELLS_PER_PEAK  # a mean touches its curve if so many cells in a row are within noise
_LONG, _LONG_CELLS = 1 / 5, 12 * CELLS_PER_PEAK  # a long stretch: share of the axis, and cells
_ROUNDING = 1e-3  # between peaks, noiseless data miss the curve by under this share of their range
_BAND = 5  # the least height of a broad band, in standard deviations of the noise
_BAND_FOOT = 0.05  # a band ends at this share of its height


def unsettled(means: Means, excess: Array) -> Array:
    """The long stretches in which no group comes down to its curve."""
    far = np.abs(excess) > means.noise + 2 * means.spread
    found, cells = true_runs(ndimage.maximum_filter1d(far, _TOUCH).min(axis=0)), means.grid.cells
    long = (np.diff(cells[found]) > _LONG * cells[-1]) & (np.diff(found) > _LONG_CELLS)
    found = found[long[:, 0]]
    least = 3 * means.noise + _ROUNDING * np.ptp(means.values)
    return found[[np.median((excess - least)[:, a:b]) > 0 for a, b in found]]


def clipped_to_valleys(curves: Array, means: Means, stretches: Array) -> Array:
    """In each stretch, keeps a curve under the valleys and above the lowest level near them."""
    grid, curves = means.grid, curves.copy()
    knots, x = middles(grid.edges), middles(grid.cells)
    for first, stop in stretches:
        inside = (knots > grid.cells[first]) & (knots < grid.cells[stop])
        for curve, mean in zip(curves, means.values, strict=True):
            valleys = np.interp(knots, x, ndimage.grey_opening(mean, 2 * _LONG_CELLS))
            floor = min(mean[first:stop].min(), *np.interp(x[[first, stop - 1]], knots, curve))
            curve[inside] = curve.clip(floor, valleys)[inside]
    return curves


def bands(means: Means, curves: Array, excess: Array, any_clear: bool) -> Array:
    """Where the curves rise and fall again, unless the means hold a clear narrow peak."""
    curve = means.grid.drawn(curves).mean(axis=0)
    curve -= np.linspace(curve[0], curve[-1], len(curve))
    from_left, from_right = np.minimum.accumulate([curve, curve[::-1]], axis=1)
    rise = curve - np.maximum(from_left, from_right[::-1])
    high = (rise > _BAND * means.noise * np.sqrt(means.grid.sizes)).any()
    if not high or ((excess > DIP * means.tolerance).any() and any_clear):
        return np.empty((0, 2), int)
    return true_runs(rise > _BAND_FOOT * rise.max()).reshape(1, -1)[:, [0, -1]]
