"""Peak areas within windows, above a straight line between their ends."""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import load, splat, total
from .memory import empty, zeroed
from .search import count_below

_LIKE = (0.0,) * 8


def window_areas(
    values: Array,
    offsets: Array,
    mz: Array,
    starts: Array,
    lows: Array,
    highs: Array,
    lines: Array,
    by_index: bool,
    spacings: Array | float = 0.0,
    feet: Array | float = 0.0,
) -> tuple[Array, Array]:
    """``(spectra, windows)`` areas, and the most points that each window held. Axes must rise.

    ``lines`` says in which windows a line is subtracted. ``feet`` is how far beyond each end of its
    window that line is anchored, in the unit of the axis. With ``spacings``, the zeros that were
    dropped from a profile are put back at that spacing in each window. A gap gives NaN.
    """
    areas = np.empty((len(starts), len(lows)))
    steps, feet = np.zeros(len(lows)) + spacings, np.zeros(len(lows)) + feet
    return areas, _areas(
        values, offsets, mz, starts, lows, highs, lines, by_index, steps, feet, areas
    )


@kernel
def _areas(
    values: Array,
    offsets: Array,
    mz: Array,
    starts: Array,
    lows: Array,
    highs: Array,
    lines: Array,
    by_index: bool,
    spacings: Array,
    feet: Array,
    areas: Array,
) -> Array:
    most, known = zeroed(len(lows), np.int64), (-1, -1)
    # For each window: the start and stop of its points, and then those of the span of its line.
    spans = empty((len(lows), 4), np.int64)
    restores = False
    for w in range(len(lows)):
        restores |= spacings[w] != 0 and lines[w]
    for row in range(len(starts)):
        y = values[offsets[row] : offsets[row + 1]]
        x = mz[starts[row] : starts[row] + len(y)]
        if known != (starts[row], len(y)):
            known = starts[row], len(y)
            _find_spans(x, lows, highs, feet, spans, most)
        _of_stored_points(x, y, spans, (lows, highs, spacings), lines, by_index, areas[row])
        for w in range(len(lows) if restores else 0):
            if spacings[w] and lines[w] and spans[w, 1] > spans[w, 0]:
                own, wide = slice(spans[w, 0], spans[w, 1]), slice(spans[w, 2], spans[w, 3])
                low, high = lows[w] - feet[w], highs[w] + feet[w]
                wide_x, wide_y = _with_zeros(x[wide], y[wide], low, high, spacings[w])
                line = _line(wide_x, wide_y, 0, len(wide_x) - 1, True)
                own_x, own_y = _with_zeros(x[own], y[own], lows[w], highs[w], spacings[w])
                areas[row, w] = _clamped(_area(own_x, own_y, 0, len(own_x) - 1, line, by_index))
    return most


@loop
def _find_spans(
    x: Array, lows: Array, highs: Array, feet: Array, spans: Array, most: Array
) -> None:
    first = 0
    for w in range(len(lows)):
        spans[w, 0] = spans[w, 2] = first = count_below(x, lows[w], False, first)
        spans[w, 1] = spans[w, 3] = stop = count_below(x, highs[w], True, first)
        most[w] = max(most[w], stop - first)
        if feet[w] and stop > first:
            spans[w, 2] = count_below(x, lows[w] - feet[w], False, first)
            spans[w, 3] = count_below(x, highs[w] + feet[w], True, stop)


@loop
def _of_stored_points(
    x: Array,
    y: Array,
    spans: Array,
    windows: tuple[Array, Array, Array],
    lines: Array,
    by_index: bool,
    areas: Array,
) -> None:
    """One spectrum's areas. A window whose line needs the dropped zeros gets zero for now."""
    lows, highs, spacings = windows
    for w in range(len(lows)):
        area, first, stop = 0.0, spans[w, 0], spans[w, 1]
        if spacings[w] and not lines[w]:
            area = _sparse_area(x, y, first, stop, (lows[w], highs[w], spacings[w]), by_index)
        elif stop > first and not spacings[w]:
            line = _line(x, y, spans[w, 2], spans[w, 3] - 1, lines[w])
            area = _area(x, y, first, stop - 1, line, by_index)
        areas[w] = _clamped(area)


@inline
def _clamped(area: float) -> float:
    return max(area, 0.0) if np.isfinite(area) else np.nan


@loop
def _sparse_area(
    x: Array, y: Array, first: int, stop: int, window: tuple[float, float, float], by_index: bool
) -> float:
    """The trapezoid area as if the zeros were there: each point counts for a step on each side."""
    low, high, step = window
    twice = 0.0
    for i in range(first, stop + (stop > first)):
        if i in (first, stop):
            spacing = step * ((x[i] - low if i == first else high - x[i - 1]) >= step)
        else:
            spacing = (x[i] - x[i - 1]) / max(int((x[i] - x[i - 1]) / step + 0.3), 1)
        sides = (np.float64(y[i - 1]) if i > first else 0.0) + (y[i] if i < stop else 0.0)
        twice += sides * (np.float64(spacing > 0) if by_index else spacing)
    return twice / 2


@inline
def _with_zeros(x: Array, y: Array, low: float, high: float, step: float) -> tuple[Array, Array]:
    """A window's points, with as many zeros at each end of each hole as the line looks at."""
    whole_x, whole_y, count = (empty(7 * len(x) + 6), zeroed(7 * len(x) + 6), 0)
    for i in range(len(x) + 1):
        # Grid points lie from ``origin`` on, and ``missing`` of them are absent.
        if i == 0:
            missing = int((x[0] - low) / step)
            origin, spacing = x[0] - (missing + 1) * step, step
        elif i == len(x):
            missing, origin, spacing = int((high - x[-1]) / step), x[-1], step
        else:
            missing = max(int((x[i] - x[i - 1]) / step + 0.3) - 1, 0)
            origin, spacing = x[i - 1], (x[i] - x[i - 1]) / (missing + 1)
        for k in range(min(missing, 6)):
            whole_x[count] = origin + spacing * (k + 1 if k < 3 else k + 1 + max(missing - 6, 0))
            count += 1
        if i < len(x):
            whole_x[count], whole_y[count], count = x[i], y[i], count + 1
    return whole_x[:count], whole_y[:count]


@loop
def _line(x: Array, y: Array, first: int, last: int, wanted: bool) -> tuple[float, float, float]:
    """The line's first m/z, its level there, and its slope. Under six points it is zero."""
    level = slope = 0.0
    if wanted and last - first >= 5:
        level = (np.float64(y[first]) + y[first + 1] + y[first + 2]) / 3
        rise = (np.float64(y[last - 2]) + y[last - 1] + y[last]) / 3 - level
        slope = rise / (x[last] - x[first]) if x[last] > x[first] else 0.0
    return np.float64(x[first]), level, slope


@loop
def _area(
    x: Array, y: Array, first: int, last: int, line: tuple[float, float, float], by_index: bool
) -> float:
    start, level, slope = line
    level += slope * (x[first] - start)
    # The line comes off each point before summing, so a tall background cannot cancel the peak.
    origin, done, twice = x[first], first, 0.0
    if last - first >= len(_LIKE):
        sums = splat(_LIKE, 0.0)
        while done + len(_LIKE) <= last:
            left, right = load(_LIKE, x, done), load(_LIKE, x, done + 1)
            sides = load(_LIKE, y, done) - (level + slope * (left - origin))
            sides += load(_LIKE, y, done + 1) - (level + slope * (right - origin))
            sums += sides if by_index else sides * (right - left)
            done += len(_LIKE)
        twice = total(sums)
    before = y[done] - (level + slope * (x[done] - origin))
    twice += 0.0 * before  # a lone gap gives NaN too
    for i in range(done + 1, last + 1):
        at = np.uintp(i)
        here = y[at] - (level + slope * (x[at] - origin))
        twice += (before + here) * (1.0 if by_index else x[at] - x[np.uintp(i - 1)])
        before = here
    return twice / 2
