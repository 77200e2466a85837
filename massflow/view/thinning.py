"""What is drawn of a spectrum: few enough points, without losing a peak or closing a gap."""

from collections.abc import Sequence

import numpy as np

from ..core.block import Array, Block, true_runs
from ..core.curves import as_drawn
from ..core.kind import Kind
from ..core.selection import Range

Curve = tuple[Array, Array]  # m/z and intensities
COLUMNS = 2000
_ROOM = 0.8  # over the baseline, as a share of its size: enough for a signal 1 / 0.6 times as high
_SPREADS = 4  # of the signal around the baseline, which keeps the noise in view


def checked_range(mz_range: Range | None) -> Range | None:
    if mz_range is None:
        return None
    ends = np.asarray(mz_range, float)
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError(f"mz_range must be a lower and a higher m/z, not {mz_range!r}.")
    return float(ends[0]), float(ends[1])


def _plain(values: Array) -> Array:
    """In float64, with NaN for every gap."""
    plain: Array = np.ma.filled(values.astype(float), np.nan)
    plain[np.isinf(plain)] = np.nan
    return plain


def _around_gaps(x: Array, y: Array, most: int) -> Array:
    """For each of the widest runs of NaN: its first point, and the points on either side."""
    first, after = true_runs(np.isnan(y)).T
    around = np.clip([first - 1, first, after], 0, len(x) - 1)
    return around[:, np.argsort(x[around[0]] - x[around[2]], kind="stable")[:most]].ravel()


def thinned(
    mz: Array, values: Array, mz_range: Range | None = None, columns: int = COLUMNS
) -> Curve:
    """The lowest and highest point of each of ``columns`` equal steps of m/z, in rising m/z.

    With the points beside gaps and long steps, these draw the same picture as all points would.
    """
    if (mz[1:] < mz[:-1]).any():
        order = np.argsort(mz, kind="stable")
        mz, values = mz[order], values[order]
    if mz_range is not None:
        inside = slice(np.searchsorted(mz, mz_range[0]), np.searchsorted(mz, mz_range[1], "right"))
        mz, values = mz[inside], values[inside]
    x, y = mz.astype(float), _plain(values)
    if len(x) <= 2 * columns:
        return x, y
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], columns, endpoint=False)))
    long = np.flatnonzero(np.diff(x) > (x[-1] - x[0]) / columns)
    lengths, kept = np.diff(starts, append=len(x)), [np.array([0, len(x) - 1]), long, long + 1]
    if np.isnan(y).any():
        # With a break in every column, nothing would be left of the line.
        kept.append(_around_gaps(x, y, columns // 4))
    for extreme in (np.fmin, np.fmax):
        best = extreme.reduceat(y, starts)
        hits = np.flatnonzero(y == np.repeat(best, lengths))
        kept += [hits[np.searchsorted(hits, starts[~np.isnan(best)])], starts[np.isnan(best)]]
    at = np.unique(np.concatenate(kept))
    return x[at], y[at]


def tallest(mz: Array, values: Array, mz_range: Range | None, columns: int) -> Curve:
    """The tallest positive and negative centroid in each of ``columns`` steps of m/z."""
    x, y = thinned(mz, values, mz_range, columns)
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    if len(x) > columns and x[-1] > x[0]:
        groups = 2 * np.floor((x - x[0]) / (x[-1] - x[0]) * columns) + (y < 0)
        order = np.lexsort((-np.abs(y), groups))
        longest = np.sort(order[np.diff(groups[order], prepend=-1) > 0])
        x, y = x[longest], y[longest]
    return x, y


def outline(
    mz: Array, values: Array, kind: Kind, mz_range: Range | None = None, columns: int = COLUMNS
) -> Curve:
    """The corners of one thinned line that shows a spectrum of this kind; NaN breaks it."""
    if kind.centroids:
        x, y = tallest(mz, values, mz_range, columns)
        x, y = np.repeat(x, 3), np.outer(y, [0, 1, 0]).ravel()
        holes = np.searchsorted(x, kind.range_holes.mean(axis=1))
        holes = holes[(holes > 0) & (holes < len(x))]
        return np.insert(x, holes, x[holes - 1]), np.insert(y, holes, np.nan)
    return thinned(*as_drawn(mz, _plain(values), kind), mz_range, columns)


def correction_outlines(
    raw: Block, after: Block, kind: Kind, mz_range: Range | None, columns: int
) -> list[Curve]:
    """The outlines of one spectrum: raw, corrected, and its baseline."""
    assert after.baseline is not None
    curves = raw.values, after.values, after.baseline
    return [outline(raw.axis, values, kind, mz_range, columns) for values in curves]


def baseline_limits(curves: Sequence[Curve]) -> Range | None:
    """The intensities to show so that the baseline can be judged, however tall the peaks are.

    ``curves`` are the outlines of raw, corrected and baseline. None if no peak need be cut off.
    """
    raw, corrected, baseline = ((x[np.isfinite(y)], y[np.isfinite(y)]) for x, y in curves)
    if not len(baseline[1]) or not (signal := raw[1] != 0).any():
        return None
    low, high = min(baseline[1].min(), 0), max(baseline[1].max(), 0)
    apart = np.abs(raw[1] - np.interp(raw[0], *baseline))[signal]
    # Half of a thinned line's points are the tops of the noise, so this is past the median.
    near, usual = np.quantile(apart, [0.1, 0.6])
    room = max(_ROOM * (high - low), usual + _SPREADS * (usual - near))
    every = np.concatenate([raw[1], corrected[1], [low, high]])
    if not room or (every.min() >= low - room and every.max() <= high + room):
        return None
    return float(max(low - room, every.min())), float(min(high + room, every.max()))
