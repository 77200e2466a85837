"""SNIP: repeated clipping to the mean of two neighbours."""

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import Vector, aligned, load, splat, store, total

_TILE_BYTES = 8192  # of each buffer: both stay in L1 through all the passes


def snip(values: Array, offsets: Array, windows: Array, decreasing: bool, epsilon: float) -> Array:
    """``windows`` holds each spectrum's largest half-window, at most ``(n - 1) // 2``."""
    out = np.empty_like(values)
    like = (values.dtype.type(0),) * (64 // values.itemsize)
    _snip(like, values, offsets, windows, decreasing, epsilon, out)
    return out


@kernel
def _snip(
    like: Vector,
    values: Array,
    offsets: Array,
    windows: Array,
    decreasing: bool,
    epsilon: float,
    out: Array,
) -> None:
    longest = 0
    for row in range(len(windows)):
        longest = max(longest, offsets[row + 1] - offsets[row])
    # An odd half page between the buffers keeps loads from aliasing earlier stores.
    stride = (longest // 1024 + 1) * 1024 + 2048 // values.itemsize
    both = aligned(2 * stride, values.dtype)
    for row in range(len(windows)):
        y = values[offsets[row] : offsets[row + 1]]
        for i in range(len(y)):
            both[i] = both[np.uintp(stride + i)] = y[i]
        if epsilon > 0:
            passes = _until_settled(like, both, stride, len(y), windows[row], decreasing, epsilon)
        else:
            passes = _tiled(like, both, stride, len(y), windows[row], decreasing)
        z, result = out[offsets[row] : offsets[row + 1]], both[passes % 2 * stride :]
        for i in range(len(z)):
            z[i] = result[i]


@inline
def _clip(
    like: Vector, both: Array, old: int, new: int, k: int, start: int, stop: int
) -> tuple[float, float]:
    """One pass over ``start:stop``, from the buffer at ``old`` to that at ``new``.

    Returns the summed fall and the summed magnitude, which cost nothing where they are unused.
    """
    width = len(like)
    fall = size = splat(like, 0.0)
    if stop - start < width:
        few_fall = few_size = 0.0
        for i in range(start, stop):
            value = both[old + i]
            both[new + i] = min(value, (both[old + i - k] + both[old + i + k]) * 0.5)
            few_fall += value - both[new + i]
            few_size += abs(value)
        return few_fall, few_size
    # Whole vectors cover the ragged ends too; a point computed twice gets the same value.
    first, last = (start + width - 1) // width * width, stop // width * width
    for i in (start, stop - width):
        store(both, new + i, _clipped(like, both, old + i, k))
    for i in range(first, last, width):
        before, after = load(like, both, old + i), _clipped(like, both, old + i, k)
        store(both, new + i, after)
        fall += before - after
        size += abs(before)
    all_fall, all_size = total(fall), total(size)
    for low, high in ((start, first), (last, stop)):
        for i in range(low, high):
            all_fall += both[np.uintp(old + i)] - both[np.uintp(new + i)]
            all_size += abs(both[np.uintp(old + i)])
    return all_fall, all_size


@inline
def _clipped(like: Vector, both: Array, at: int, k: int) -> Vector:
    mean = (load(like, both, at - k) + load(like, both, at + k)) * 0.5
    return min(mean, load(like, both, at))


@inline
def _until_settled(
    like: Vector, both: Array, stride: int, n: int, m: int, decreasing: bool, epsilon: float
) -> int:
    for done in range(m):
        k = m - done if decreasing else done + 1
        old, new = done % 2 * stride, (done + 1) % 2 * stride
        # A growing window leaves behind one point at each end that the last pass changed.
        both[new + k - 1], both[new + n - k] = both[old + k - 1], both[old + n - k]
        fall, size = _clip(like, both, old, new, k, k, n - k)
        if fall / (size + 1e-12 * (n - 2 * k)) < epsilon:
            return done + 1
    return m


@inline
def _tiled(like: Vector, both: Array, stride: int, n: int, m: int, decreasing: bool) -> int:
    """All passes over one tile before the next, each pass lagging the last by its reach."""
    width, tile = len(like), _TILE_BYTES // both.itemsize
    for edge in range(0, n + m * (m + width), tile):
        start = edge
        for done in range(m):
            k = m - done if decreasing else done + 1
            old, new = done % 2 * stride, (done + 1) % 2 * stride
            for end in (k - 1, n - k):
                if start <= end < start + tile:
                    both[new + end] = both[old + end]
            _clip(like, both, old, new, k, max(start, k), min(start + tile, n - k))
            start -= (k + width) // width * width
            if start + tile <= 0:
                break
    return m
