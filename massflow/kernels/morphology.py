"""Morphological opening, at a cost that the window does not change (van Herk 1992)."""

import numpy as np

from .compiler import Array, inline, kernel


@kernel
def opening(values: Array, offsets: Array, half: int) -> Array:
    out = np.empty_like(values)
    for row in range(len(offsets) - 1):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        m = min(half, len(y))
        padded = np.empty((len(y) // (2 * m + 1) + 2) * (2 * m + 1), values.dtype)
        behind = np.empty_like(padded)
        _negated_minimum(y, m, padded, behind, z)
        _negated_minimum(z, m, padded, behind, z)  # so this one is the running maximum
    return out


@kernel
def moving_mean(values: Array, offsets: Array, half: int) -> Array:
    out = np.empty_like(values)
    for row in range(len(offsets) - 1):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        _moving_mean(y, min(half, len(y) - 1), z)
    return out


@inline
def _moving_mean(y: Array, m: int, out: Array) -> None:
    n, window = len(y), 0.0
    for i in range(m):
        window += y[i]
    for i in range(m + 1):
        if i + m < n:
            window += y[i + m]
        out[i] = window / min(i + m + 1, n)
    entering, inner, share = y[2 * m + 1 :], out[m + 1 :], 1 / (2 * m + 1)
    for i in range(len(entering)):
        window += np.float64(entering[i]) - y[i]
        inner[i] = window * share
    for i in range(m + 1 + len(entering), n):
        window -= y[i - m - 1]
        out[i] = window / (n - i + m)


@inline
def _negated_minimum(y: Array, m: int, padded: Array, behind: Array, out: Array) -> None:
    """A window spans two tiles of its own size: the end of one and the start of the next."""
    size, inner = 2 * m + 1, padded[m:]
    padded[:m] = inner[len(y) :] = np.inf
    for i in range(len(y)):
        inner[i] = y[i]
    for first in range(0, len(padded), size):
        tile, ends = padded[first : first + size], behind[first : first + size]
        rising, falling = tile[0], tile[size - 1]
        for i in range(size):
            ends[np.uintp(size - 1 - i)] = falling = min(tile[np.uintp(size - 1 - i)], falling)
        for i in range(size):
            tile[i] = rising = min(tile[i], rising)
    ahead = padded[2 * m :]
    for i in range(len(y)):
        out[i] = -min(behind[i], ahead[i])
