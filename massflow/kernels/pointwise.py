"""Single passes that come before and after every estimate."""

from typing import Any

import numpy as np

from .compiler import Array, kernel
from .lanes import load, splat, store, where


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


@kernel
def subtract(
    values: Array, estimate: Array, scale: float, floor: float, left: Array, baseline: Array
) -> None:
    """Store the scaled ``estimate`` in ``baseline``, which may be the same array, and the rest of
    ``values`` in ``left``, but no less than ``floor``. NaN stays NaN."""
    zero = estimate.dtype.type(0)
    like = splat((zero, zero, zero, zero, zero, zero, zero, zero), floor)
    whole = len(values) // len(like) * len(like)
    for i in range(0, whole, len(like)):
        scaled = load(like, estimate, i) * scale
        rest = load(like, values, i) - scaled
        store(baseline, i, scaled)
        store(left, i, where(rest < like, like, rest))
    for i in range(whole, len(values)):
        baseline[i] = estimate[i] * scale
        last = values[i] - baseline[i]
        left[i] = floor if last < floor else last
