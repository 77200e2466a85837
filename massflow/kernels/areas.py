"""Peak areas within windows, above a straight line between their ends."""

import numpy as np

from .compiler import Array, inline, kernel
from .sparsity import dropped_points


@kernel
def window_areas(
    values: Array,
    offsets: Array,
    mz: Array,
    starts: Array,
    lows: Array,
    highs: Array,
    lines: Array,
    by_index: bool,
    summed: bool,
    restore: bool,
) -> tuple[Array, Array]:
    """``(spectra, windows)`` areas, and the most points that each window held. Axes must rise.

    ``lines`` says where a line is subtracted. ``summed`` adds up the points, as centroids need.
    ``restore`` puts back zeros that were dropped from a profile. A gap in a window gives NaN.
    """
    areas, most = np.empty((len(starts), len(lows))), np.zeros(len(lows), np.int64)
    firsts, ends, known, sparse = most.copy(), most.copy(), (-1, -1), False
    for row in range(len(starts)):
        y = values[offsets[row] : offsets[row + 1]]
        x = mz[starts[row] : starts[row] + len(y)]
        if known != (starts[row], len(y)):
            known, sparse = (starts[row], len(y)), restore and dropped_points(x) > 0
            for w in range(len(lows)):
                firsts[w], ends[w] = (
                    _count_below(x, lows[w], False),
                    _count_below(x, highs[w], True),
                )
                most[w] = max(most[w], ends[w] - firsts[w])
        for w in range(len(lows)):
            area = 0.0
            if summed:
                for i in range(firsts[w], ends[w]):
                    area += y[np.uintp(i)]
            elif sparse and ends[w] > firsts[w]:
                whole_x, whole_y = _with_zeros(x, y, firsts[w], ends[w], lows[w], highs[w])
                area = _area(whole_x, whole_y, 0, len(whole_x) - 1, lines[w], by_index)
            elif ends[w] > firsts[w]:
                area = _area(x, y, firsts[w], ends[w] - 1, lines[w], by_index)
            areas[row, w] = max(area, 0.0) if np.isfinite(area) else np.nan
    return areas, most


@inline
def _count_below(x: Array, limit: float, or_equal: bool) -> int:
    low, high = 0, len(x)
    while low < high:
        middle = (low + high) // 2
        if x[middle] < limit or (or_equal and x[middle] == limit):
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _with_zeros(
    x: Array, y: Array, first: int, end: int, low: float, high: float
) -> tuple[Array, Array]:
    """A window's points, with zeros beside each hole and as far out as the line looks."""
    step = np.inf
    for i in range(max(first, 1), min(end + 1, len(x))):
        step = min(step, x[i] - x[i - 1]) if x[i] > x[i - 1] else step
    whole_x, whole_y, count = np.empty(3 * (end - first) + 6), np.zeros(3 * (end - first) + 6), 0
    for k in range(int(min((x[first] - low) / step, 3)), 0, -1):
        whole_x[count], count = x[first] - k * step, count + 1
    for i in range(first, end):
        if i > first and x[i] - x[i - 1] > 2.5 * step:
            whole_x[count], whole_x[count + 1], count = x[i - 1] + step, x[i] - step, count + 2
        whole_x[count], whole_y[count], count = x[i], y[i], count + 1
    for k in range(int(min((high - x[end - 1]) / step, 3))):
        whole_x[count], count = x[end - 1] + (k + 1) * step, count + 1
    return whole_x[:count], whole_y[:count]


@inline
def _area(x: Array, y: Array, first: int, last: int, line: bool, by_index: bool) -> float:
    level = slope = 0.0
    if line and last - first >= 5:
        level = (np.float64(y[first]) + y[first + 1] + y[first + 2]) / 3
        rise = (np.float64(y[last - 2]) + y[last - 1] + y[last]) / 3 - level
        slope = rise / (x[last] - x[first]) if x[last] > x[first] else 0.0
    # The line comes off each point before summing, so a tall background cannot cancel the peak.
    before = y[first] - level
    twice = 0.0 * before
    for i in range(first + 1, last + 1):
        at = np.uintp(i)
        here = y[at] - (level + slope * (x[at] - x[first]))
        twice += (before + here) * (1.0 if by_index else x[at] - x[np.uintp(i - 1)])
        before = here
    return twice / 2
