"""Whether the line between a window's ends cuts into its peak.

The line's mean level is compared with that of the lines of wider windows about the same m/z. A
straight background gives all of them the same level, whatever its slope.
"""

import numpy as np

from ..core.block import Array

WIDTHS = np.array([1.0, 1.5, 2.0, 3.0, 4.5])  # of the compared windows, over the given one
_THREE = np.arange(3)
_LEAST_LOSS = 0.05  # of the area
_FEW = 8  # with fewer pixels than this, their scatter is no estimate of the noise
_LEAST_SCORE = 6.0  # standard errors


def line_levels(mz: Array, y: Array, lefts: Array, rights: Array, steps: Array | None) -> Array:
    """Of one spectrum: a row of levels for each width, then two rows of their variance.

    With ``steps``, zeros were dropped from a grid of that spacing.
    """
    if not len(mz) or not len(lefts):
        return np.zeros((len(WIDTHS) + 2, len(lefts)))
    more = (WIDTHS[:, None] - 1) * (rights - lefts) / 2
    lows, highs = (lefts - more)[..., None], (rights + more)[..., None]
    if steps is None:
        at = mz.searchsorted(lows) + _THREE, mz.searchsorted(highs, "right") - 1 - _THREE
        ends = y.take(at, mode="clip").astype(float)
        ends[:, ((lows < mz[0]) | (highs > mz[-1]))[..., 0]] = np.nan
    else:
        step = steps[:, None]
        cells = np.array([lows + _THREE * step, highs - (_THREE + 1) * step])
        first = mz.searchsorted(cells)
        ends = np.where(first < mz.searchsorted(cells + step), y.take(first, mode="clip"), 0.0)
    with np.errstate(all="ignore"):
        return np.vstack([ends.mean(axis=(0, 3)), _variance(np.nan_to_num(ends))])


def _variance(ends: Array) -> Array:
    """The variance of the difference of two levels: for white noise, and for smoothed noise."""
    white = (np.diff(ends[:, 1:], 2)[..., 0] ** 2).mean(axis=(0, 1)) / 6 / 3
    # Smoothed noise has small second differences, but it tilts the line, which a peak does not.
    rises, widths = (ends[1] - ends[0]).mean(axis=-1), WIDTHS[:, None]
    misses = np.abs(rises - np.median(rises / widths, axis=0) * widths)
    return np.array([white, np.sort(misses, axis=0)[-2] ** 2 / 2])  # a neighbour may spoil one


def losses(
    levels: Array,
    heights: Array,
    least_loss: float = _LEAST_LOSS,
    least_score: float = _LEAST_SCORE,
) -> tuple[Array, Array]:
    """For each window: the share of its area that the line takes, or 0, and the score of that.

    ``levels`` has the ``line_levels`` of some pixels, and ``heights`` their areas over the width.
    """
    with np.errstate(all="ignore"):
        lost = levels[:, :1] - levels[:, 1:-2]
        known = np.isfinite(lost + heights[:, None])
        lost, whole = np.where(known, lost, 0), np.where(known, heights[:, None] + lost, 0)
        share = lost.sum(axis=0) / whole.sum(axis=0)
        between = ((lost - share * whole) ** 2).sum(axis=0)
        # Neighbouring peaks pass for smoothed noise, so that is only reckoned among a few pixels.
        variances = np.maximum(levels[:, -2], levels[:, -1] * (len(levels) < _FEW))
        within = (known * variances[:, None]).sum(axis=0)
        floor = (1e-6 * np.where(known, np.abs(levels[:, :1]), 0).sum(axis=0)) ** 2  # rounding
        score = np.nan_to_num(lost.sum(axis=0) / np.sqrt(np.maximum(between, within) + floor))
    least = least_score * (1 + 2 / len(levels))  # as in Student's t, for few pixels
    share = np.where((score >= least) & (share >= least_loss), share, 0)
    return share.max(axis=0), np.take_along_axis(score, share.argmax(axis=0)[None], 0)[0]
