"""Dividing each spectrum by a measure of its size, while it is still in cache."""

import math

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import fma, load, splat, total
from .selection import median_of

_SUM, _RMS, _MEDIAN, _WINDOW = range(4)
_MEASURES = {"sum": _SUM, "rms": _RMS, "median": _MEDIAN, "window": _WINDOW}
_WIDTH = 32  # four registers of float64, or more: independent sums
_LIKE = (0.0,) * _WIDTH
_SAFE = 2.0**100  # a divisor within this factor of 1 fits float32, and its square float64


def divide_by(
    measure: str,
    values: Array,
    offsets: Array,
    zeros: Array,
    mz: Array,
    starts: Array,
    low: float,
    high: float,
) -> tuple[Array, Array]:
    """The divided spectra and their divisors. Both are NaN where no divisor is positive.

    Each spectrum counts as if it had so many more ``zeros``.
    Gaps are left out of a measure and become NaN, and an all-zero spectrum stays so. "window" is
    the sum over ``low <= mz <= high``, which a gap leaves unknown; no other measure reads the axes.
    """
    out = np.empty_like(values)
    return out, _divide_by(_MEASURES[measure], values, offsets, zeros, mz, starts, low, high, out)


@kernel
def _divide_by(
    measure: int,
    values: Array,
    offsets: Array,
    zeros: Array,
    mz: Array,
    starts: Array,
    low: float,
    high: float,
    out: Array,
) -> Array:
    divisors, inside, known = np.empty(len(offsets) - 1), np.empty(0, np.intp), (-1, -1)
    for row in range(len(offsets) - 1):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        if measure == _WINDOW and known != (starts[row], len(y)):
            known, x = (starts[row], len(y)), mz[starts[row] : starts[row] + len(y)]
            inside = np.flatnonzero((x >= low) & (x <= high))
        divisor = _sum(y, measure == _RMS)
        if len(y) and np.isfinite(divisor):  # so there is no gap
            if measure == _RMS:
                divisor = np.sqrt(divisor / (len(y) + zeros[row]))
            elif measure == _MEDIAN:
                for i in range(len(y)):
                    z[i] = y[i]
                divisor = _median_with(z, zeros[row])
            elif measure == _WINDOW:
                divisor = 0.0
                for at in inside:
                    divisor += y[at]
        if 1 / _SAFE < divisor < _SAFE:
            rounded = values.dtype.type(divisor)
            for i in range(len(y)):
                z[i] = y[i] / rounded
            divisors[row] = rounded
        else:
            divisors[row] = _carefully(measure, y, zeros[row], inside, z)
    return divisors


@inline
def _median_with(scratch: Array, zeros: int) -> float:
    if zeros > len(scratch):
        return 0.0
    whole = scratch
    if zeros:
        whole = np.zeros(len(scratch) + zeros, scratch.dtype)
        for i in range(len(scratch)):
            whole[i] = scratch[i]
    return median_of(whole)


@inline
def _sum(y: Array, squares: bool) -> float:
    sums, whole = splat(_LIKE, 0.0), len(y) // _WIDTH * _WIDTH
    for i in range(0, whole, _WIDTH):
        part = load(_LIKE, y, i)
        sums = fma(part, part, sums) if squares else sums + part
    result = total(sums)
    for i in range(whole, len(y)):
        result += np.float64(y[i]) * (y[i] if squares else 1.0)
    return result


@kernel
def _carefully(measure: int, y: Array, zeros: int, inside: Array, z: Array) -> float:
    """For gaps, zeros and extreme magnitudes. Returns the divisor."""
    count, largest = 0, 0.0
    for value in y:
        if np.isfinite(value):
            z[count] = value
            count, largest = count + 1, max(largest, abs(value))
    unit, divisor = math.ldexp(1.0, -max(min(math.frexp(largest)[1], 1000), -1000)), 0.0
    if largest == 0:
        divisor = 1.0
    elif measure == _MEDIAN:
        unit, divisor = 1.0, _median_with(z[:count], zeros)
    elif measure == _WINDOW:
        for at in inside:
            divisor += y[at] * unit
    else:
        for i in range(count):
            scaled = z[i] * unit
            divisor += scaled * scaled if measure == _RMS else scaled
        divisor = np.sqrt(divisor / (count + zeros)) if measure == _RMS else divisor
    usable = 0 < divisor < np.inf
    for i in range(len(y)):
        z[i] = y[i] * unit / divisor if usable and np.isfinite(y[i]) else np.nan
    return divisor / unit if usable else np.nan
