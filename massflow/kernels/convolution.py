"""Symmetric filters along the spectrum, with mirrored or polynomial ends."""

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import Vector, fma, load, splat, store, total

VECTORS = 4  # at a time: enough independent sums to hide the latency of each


def convolve(values: Array, offsets: Array, weights: Array, basis: Array) -> tuple[Array, Array]:
    """The filtered spectra, and whether each came out finite.

    ``weights`` run from the centre outwards. The ends are mirrored, unless ``basis`` has
    orthonormal rows over one window: then they are fitted by it, and a shorter spectrum is copied.
    """
    out, finite = np.empty_like(values), np.empty(len(offsets) - 1, bool)
    like = (values.dtype.type(0),) * (64 // values.itemsize)
    _convolve(like, values, offsets, weights.astype(values.dtype), basis, out, finite)
    return out, finite


@kernel
def _convolve(
    like: Vector,
    values: Array,
    offsets: Array,
    weights: Array,
    basis: Array,
    out: Array,
    finite: Array,
) -> None:
    half, step = len(weights) - 1, VECTORS * len(like)
    edge, result = np.empty(step + 2 * half, values.dtype), np.empty(step, values.dtype)
    amounts = np.empty(len(basis))
    for row in range(len(finite)):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        n, poison = len(y), splat(like, 0.0)
        if n < basis.shape[1]:
            finite[row] = True
            for i in range(n):
                z[i] = y[i]
                finite[row] &= np.isfinite(y[i])
            continue
        for start in range(0, n, step):
            if half <= start <= n - step - half:
                poison += filter_stretch(like, y, start, weights, z, start)
                continue
            for i in range(len(edge)):
                at = start - half + i
                while not 0 <= at < n:
                    at = -1 - at if at < 0 else 2 * n - 1 - at
                edge[i] = y[np.uintp(at)]
            poison += filter_stretch(like, edge, half, weights, result, 0)
            for i in range(min(step, n - start)):
                z[np.uintp(start + i)] = result[i]
        finite[row] = total(poison) == 0
        if len(basis):
            finite[row] &= _fit(y, 0, basis, amounts, z, 0, half)
            finite[row] &= _fit(y, n - 2 * half - 1, basis, amounts, z, half + 1, 2 * half + 1)


@inline
def filter_stretch(like: Vector, y: Array, at: int, weights: Array, z: Array, to: int) -> Vector:
    """Filter four vectors. Returns zero in each lane, or NaN where a result is not finite."""
    width = len(like)
    a = b = c = d = splat(like, 0.0)
    for k in range(len(weights) - 1, -1, -1):  # small terms first
        weight = weights[k] if k else weights[0] / 2
        a = fma(_pair(like, y, at, k), weight, a)
        b = fma(_pair(like, y, at + width, k), weight, b)
        c = fma(_pair(like, y, at + 2 * width, k), weight, c)
        d = fma(_pair(like, y, at + 3 * width, k), weight, d)
    store(z, to, a)
    store(z, to + width, b)
    store(z, to + 2 * width, c)
    store(z, to + 3 * width, d)
    return fma(a, 0.0, fma(b, 0.0, fma(c, 0.0, d * 0.0)))


@inline
def _pair(like: Vector, y: Array, at: int, k: int) -> Vector:
    return load(like, y, at - k) + load(like, y, at + k)


@inline
def _fit(y: Array, start: int, basis: Array, amounts: Array, z: Array, low: int, high: int) -> bool:
    """Points ``low:high`` of the fit to the window at ``start``; whether they are finite."""
    finite = True
    for j in range(len(basis)):
        amounts[j] = 0.0
        for i in range(basis.shape[1]):
            amounts[j] += basis[j, i] * y[start + i]
    for i in range(low, high):
        value = 0.0
        for j in range(len(basis)):
            value += amounts[j] * basis[j, i]
        z[start + i] = value
        finite &= np.isfinite(z[start + i])
    return finite
