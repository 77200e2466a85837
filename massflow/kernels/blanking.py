"""Subtracting one spectrum from many."""

import numpy as np

from .compiler import Array, kernel


@kernel
def subtract_blank(values: Array, blank: Array, clip: bool, out: Array) -> None:
    """Every spectrum is as long as ``blank``. Gaps become NaN; an all-zero spectrum stays so."""
    zero, gap, n = blank.dtype.type(0), blank.dtype.type(np.nan), len(blank)
    for start in range(0, len(values), max(n, 1)):
        y, z = values[start : start + n], out[start : start + n]
        first = 0
        while first < n and not 0 < abs(y[first]) < np.inf:
            first += 1
        share = blank.dtype.type(first < n)
        for i in range(n):
            left = y[i] - share * blank[i]
            left = zero if clip & (left < zero) else left
            z[i] = left if abs(y[i]) < np.inf else gap
