"""Medians: of a whole spectrum, and of a window that runs along it."""

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import Vector, load, splat, store, where
from .memory import empty


@kernel
def median_of(scratch: Array) -> float:
    """The median of finite values, which are overwritten. Quickselect without branches."""
    n, rank = len(scratch), (len(scratch) - 1) // 2
    pair, above, state = n % 2 == 0, np.inf, np.uint64(n)
    while True:
        part = scratch[:n]
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        at = np.intp(state >> np.uint64(33)) % n
        a, b, c = part[at], part[(at + n // 3) % n], part[(at + 2 * n // 3) % n]
        pivot, less, most = max(min(a, b), min(max(a, b), c)), 0, 0
        for i in range(n):
            less += part[i] < pivot
            most += part[i] <= pivot
        if less <= rank < most:
            if not pair or rank + 1 < most:
                return np.float64(pivot)
            for i in range(n):
                above = min(above, part[i] if part[i] > pivot else np.inf)
            return 0.5 * pivot + 0.5 * above
        n, sign = 0, part.dtype.type(1 if rank < less else -1)
        for value in part:
            scratch[np.uintp(n)] = value
            n += sign * value < sign * pivot
        if rank < less:
            above = pivot
        else:
            rank -= most


def running_median(values: Array, offsets: Array, halves: Array) -> Array:
    """Windows of ``2 * halves[row] + 1`` points, at most the spectrum; its ends are mirrored."""
    out = np.empty_like(values)
    _running_median((values.dtype.type(0),) * (64 // values.itemsize), values, offsets, halves, out)
    return out


@kernel
def _running_median(like: Vector, values: Array, offsets: Array, halves: Array, out: Array) -> None:
    """Each lane takes a stretch of the spectrum and keeps its window in sorted order."""
    width = len(like)
    for row in range(len(halves)):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        n, m = len(y), halves[row]
        stretch, size = -(-n // width), 2 * m + 1
        lanes = empty((stretch + 2 * m) * width, values.dtype)
        for j in range(width):
            for i in range(stretch + 2 * m):
                at = j * stretch + i - m
                at = max(at, -1 - at) if at < n else max(2 * n - 1 - at, 0)
                lanes[np.uintp(i * width + j)] = y[np.uintp(at)]
        window = empty((size + 1) * width, values.dtype)
        window[:] = np.inf
        for i in range(stretch + 2 * m):
            old = load(like, lanes, (i - size) * width) if i >= size else splat(like, np.inf)
            _replace(window, min(i + 1, size), old, load(like, lanes, i * width))
            if i >= 2 * m:
                for j in range(width):
                    place = j * stretch + i - 2 * m
                    if place < n:
                        z[np.uintp(place)] = window[np.uintp(m * width + j)]


@inline
def _replace(window: Array, size: int, old: Vector, new: Vector) -> None:
    here, last = load(old, window, 0), splat(old, -np.inf)
    for k in range(size):
        after = load(old, window, (k + 1) * len(old))
        kept = where(here < old, here, after)
        store(window, k * len(old), max(last, min(kept, new)))
        here, last = after, kept
