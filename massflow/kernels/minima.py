"""Lines through a spectrum's local minima."""

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import fma, load, store

_WIDTH = 8
_LIKE = (0.0,) * _WIDTH
_STEPS = np.arange(float(_WIDTH))


@kernel
def through_minima(values: Array, offsets: Array) -> Array:
    out = np.empty_like(values)
    for row in range(len(offsets) - 1):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        knots = _knots(y)
        if len(knots) < 4:
            z[:] = y.min()
            continue
        # Lines are a few points long, so each is drawn as whole vectors, and the next overwrites
        # the excess: a loop over its points would mispredict its end every time.
        steps, safe = load(_LIKE, _STEPS, 0), len(y) - _WIDTH
        for k in range(len(knots) - 1):
            a, b = knots[k], knots[k + 1]
            level = np.float64(y[np.uintp(a)])
            slope, i = (y[np.uintp(b)] - level) / (b - a), a
            while i < min(b, safe):
                store(z, i, fma(steps + (i - a), slope, level))
                i += _WIDTH
            for j in range(i, b):
                z[j] = level + slope * (j - a)
        z[-1] = y[-1]
    return out


@inline
def _knots(y: Array) -> Array:
    """Both ends, and each point below the two before it and not above the two after it."""
    lowest, knots, count = np.empty(max(len(y) - 4, 0), np.uint8), np.empty(len(y), np.intp), 1
    for i in range(len(lowest)):
        here = y[i + 2]
        lowest[i] = (here < y[i]) & (here < y[i + 1]) & (here <= y[i + 3]) & (here <= y[i + 4])
    for i in range(len(lowest)):
        knots[np.uintp(count)] = i + 2
        count += lowest[i]
    knots[0], knots[count] = 0, len(y) - 1
    return knots[: count + 1]
