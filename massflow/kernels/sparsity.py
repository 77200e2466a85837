"""What zeros in a profile stand for: no background at all, or points that were not measured."""

import numpy as np

from .compiler import Array, kernel

_CLEAR = 32  # points off zero on both sides; low counts have zeros closer together
_LONGEST_PEAK = 256  # points above zero in a row; more are a background


def has_background(values: Array, offsets: Array) -> Array:
    """Whether each spectrum is off zero at half of its points, or along one long stretch."""
    found = np.empty(len(offsets) - 1, bool)
    _find_backgrounds(values, offsets, found)
    return found


@kernel
def _find_backgrounds(values: Array, offsets: Array, found: Array) -> None:
    for row in range(len(found)):
        y, count = values[offsets[row] : offsets[row + 1]], 0
        for i in range(len(y)):
            count += y[i] != 0
        found[row] = 2 * count >= len(y)
        if not found[row]:
            least, run = 0.0, 0  # the far tails of computed peaks do not count
            for i in range(len(y)):
                least = max(least, 1e-6 * abs(y[i]))
            for i in range(len(y)):
                run = run + 1 if abs(y[i]) > least else 0
                if run >= _LONGEST_PEAK and run >= len(y) // 10:
                    found[row] = True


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
