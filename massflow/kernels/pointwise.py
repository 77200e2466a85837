"""Single passes that come before and after every estimate."""

from typing import Any

import numpy as np

from .compiler import Array, kernel


def largest_magnitudes(values: Array, offsets: Array) -> Array:
    """Per spectrum; not finite where the spectrum has a gap."""
    # Without their sign, floats order as integers do, and an integer maximum vectorises.
    integer = np.int32 if values.itemsize == 4 else np.int64
    mask = integer(2 ** (8 * values.itemsize - 1) - 1)
    out = np.zeros(len(offsets) - 1, integer)
    _largest_bits(values.view(integer), offsets, mask, out)
    return out.view(values.dtype)


@kernel
def _largest_bits(bits: Array, offsets: Array, mask: Any, out: Array) -> None:
    for row in range(len(out)):
        largest = out[row]
        for i in range(offsets[row], offsets[row + 1]):
            size = bits.dtype.type(bits[np.uintp(i)] & mask)
            largest = size if size > largest else largest
        out[row] = largest


@kernel
def bridge_gaps(values: Array, offsets: Array) -> Array:
    """A copy with lines across gaps, level ends, and zeros where nothing is finite."""
    out = values.copy()
    for row in range(len(offsets) - 1):
        y, last = out[offsets[row] : offsets[row + 1]], -1
        for i in range(len(y)):
            if np.isfinite(y[i]):
                for j in range(last + 1, i):
                    share = (j - last) / (i - last)
                    y[j] = y[i] if last < 0 else (1 - share) * y[last] + share * y[i]
                last = i
        y[last + 1 :] = y[last] if last >= 0 else 0
    return out


def subtract(values: Array, estimate: Array, scale: float, clip: bool) -> Array:
    """Scale ``estimate`` in place and return what is left of ``values``. NaN stays NaN."""
    # NumPy asks for huge pages and Numba does not; small ones cost more than the arithmetic.
    return _subtract(values, estimate, scale, clip, np.empty_like(estimate))


@kernel
def _subtract(values: Array, estimate: Array, scale: float, clip: bool, out: Array) -> Array:
    zero = estimate.dtype.type(0)
    for i in range(len(values)):
        estimate[i] *= scale
        left = values[i] - estimate[i]
        out[i] = zero if clip & (left < zero) else left
    return out
