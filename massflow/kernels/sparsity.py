"""Profiles that are mostly zero, whether those zeros are stored or were dropped."""

import numpy as np

from .compiler import Array, inline, kernel

_CLEAR = 32  # points off zero on both sides; low counts have zeros closer together
_LONGEST_PEAK = 256  # points above zero in a row; more are a background


@inline
def dropped_points(x: Array) -> float:
    """The points missing from an axis that comes in short, evenly sampled runs; else 0."""
    holes, missing = 0, 0.0
    for i in range(2, len(x) - 3):
        at = np.uintp(i)
        gap, step = x[np.uintp(i + 1)] - x[at], x[at] - x[np.uintp(i - 1)]
        if gap > 3.5 * step > 0:
            before, after = x[i - 1] - x[i - 2], x[i + 2] - x[i + 1]
            if max(abs(before / step - 1), abs((x[i + 3] - x[i + 2]) / after - 1)) < 0.2:
                holes, missing = holes + 1, missing + 2 * gap / (step + after) - 1
    # Steps that are even by chance, as between centroids, are rare beside the uneven ones.
    uneven = 0
    for i in range(1, len(x) - 1 if holes else 0):
        uneven += not 0.8 < (x[i + 1] - x[i]) / (x[i] - x[i - 1]) < 1.25
    return missing if holes >= max(2, len(x) // _LONGEST_PEAK, uneven // 8) else 0.0


@kernel
def has_background(values: Array, offsets: Array, axes: Array, starts: Array) -> Array:
    """Whether each spectrum is off zero at half of its points, or along one long stretch."""
    found, dropped = np.empty(len(starts), np.bool_), 0.0
    for row in range(len(starts)):
        y, count = values[offsets[row] : offsets[row + 1]], 0
        # An empty spectrum starts where the next one does, without sharing its axis.
        if row == 0 or starts[row] != starts[row - 1] or offsets[row] == offsets[row - 1]:
            dropped = dropped_points(axes[starts[row] : starts[row] + len(y)])
        for i in range(len(y)):
            count += y[i] != 0
        found[row] = 2 * count >= len(y) + dropped or (
            not dropped and _longest_run(y) >= max(len(y) // 10, _LONGEST_PEAK)
        )
    return found


@inline
def _longest_run(y: Array) -> int:
    """Of points off zero; the far tails of computed peaks do not count."""
    least, run, longest = 1e-6 * np.abs(y).max(), 0, 0
    for i in range(len(y)):
        run = run + 1 if abs(y[i]) > least else 0
        longest = max(longest, run)
    return longest


@kernel
def without_dropouts(values: Array, offsets: Array) -> Array:
    """A copy with NaN for zeros amid a background, as padding leaves them, and one point beside."""
    out = values.copy()
    for row in range(len(offsets) - 1):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        stop, last = 0, -_CLEAR
        for first in range(len(y)):
            if first >= stop and y[first] == 0:
                stop = first
                while stop < len(y) and y[stop] == 0:
                    stop += 1
                long = stop - first >= 3 or first == 0 or stop == len(y)
                if long and first - last >= _CLEAR and y[stop : stop + _CLEAR].all():
                    z[max(first - 1, 0) : stop + 1] = np.nan
                last = stop
    return out
