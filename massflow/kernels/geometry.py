"""Baselines that depend on the m/z values: the lower convex hull, and polynomials.

Spectrum ``r`` has its axis at ``axes[starts[r]:]``.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import Vector, fma, load, splat, store, total
from .memory import empty

_LIKE = (0.0,) * 16
_TILE = 256  # points whose part of the basis stays in L1 between two uses


@kernel
def lower_hull(values: Array, offsets: Array, axes: Array, starts: Array) -> Array:
    out = np.empty_like(values)
    for row in range(len(starts)):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        x, corners = axes[starts[row] : starts[row] + len(y)], np.empty(len(y), np.intp)
        lowest = _descend(x, y, z, corners, 0, len(y), 1)
        _descend(x, y, z, corners, len(y) - 1, lowest - 1, -1)
    return out


@inline
def _descend(x: Array, y: Array, z: Array, corners: Array, first: int, stop: int, step: int) -> int:
    """Draw the hull from one end down to the lowest point. Only a new low can be a corner."""
    top, low = 0, y[first]
    corners[0] = first
    for i in range(first + step, stop, step):
        if y[np.uintp(i)] < low:
            low = y[i]
            while top >= 0:
                a, b = corners[max(top - 1, 0)], corners[top]
                rise, fall = np.float64(y[b]) - y[a], np.float64(low) - y[a]
                convex = a == b or step * (fall * (x[b] - x[a]) - rise * (x[i] - x[a])) > 0
                if convex and x[b] != x[i]:
                    break
                top -= 1
            top += 1
            corners[top] = i
    for i in range(first, corners[0], step):  # the same m/z as the first corner
        z[i] = y[corners[0]]
    for k in range(top):
        a, b = min(corners[k], corners[k + 1]), max(corners[k], corners[k + 1])
        level, origin, across, line = np.float64(y[a]), x[a], x[a:b], z[a:b]
        slope = (y[b] - level) / (x[b] - origin)
        for i in range(len(line)):  # a signed index would be gathered and scattered with AVX-512
            line[np.uintp(i)] = level + slope * (across[np.uintp(i)] - origin)
        z[b] = y[b]
    for i in range(corners[top], stop, step):
        z[np.uintp(i)] = low
    return corners[top]


@kernel
def polynomial(
    values: Array, offsets: Array, axes: Array, starts: Array, degree: int, regions: Array
) -> Array:
    """Zero where the ``(low, high)`` regions hold too few distinct points for the degree."""
    out, basis, fitted = np.empty_like(values), np.empty((0, 0)), np.empty((0, 0))
    for row in range(len(starts)):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        if row == 0 or starts[row] != starts[row - 1]:
            basis, fitted = _orthonormal(axes[starts[row] : starts[row] + len(y)], degree, regions)
        terms = np.empty(len(basis))
        for k in range(len(basis)):
            terms[k] = dot(fitted[k], y)
        _draw(basis, terms, z)
    return out


@inline
def _draw(basis: Array, terms: Array, z: Array) -> None:
    whole = len(z) // len(_LIKE) * len(_LIKE) if len(terms) else 0
    for i in range(0, whole, len(_LIKE)):
        store(z, i, _fit_at(basis, terms, i))
    for i in range(whole, len(z)):
        z[i] = _fit_of_point(basis, terms, i)


@inline
def _fit_at(basis: Array, terms: Array, i: int) -> Vector:
    fit = splat(_LIKE, basis[0, 0] * terms[0])  # the first polynomial is a constant
    for k in range(1, len(terms)):
        fit = fma(load(_LIKE, basis, k * basis.shape[1] + i), terms[k], fit)
    return fit


@inline
def _fit_of_point(basis: Array, terms: Array, i: int) -> float:
    fit = 0.0
    for k in range(len(terms)):
        fit += basis[k, i] * terms[k]
    return fit


@kernel
def modified_polynomial(
    values: Array, offsets: Array, axes: Array, starts: Array, degree: int, niter: int, tol: float
) -> Array:
    """Fit, lower the spectrum to the fit, and fit again."""
    out, basis, everywhere = np.empty_like(values), np.empty((0, 0)), np.full((1, 2), np.inf)
    everywhere[0, 0] = -np.inf
    for row in range(len(starts)):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        if row == 0 or starts[row] != starts[row - 1]:
            basis, _ = _orthonormal(axes[starts[row] : starts[row] + len(y)], degree, everywhere)
        lowered, terms = y.astype(np.float64), np.empty(len(basis))
        for k in range(len(basis)):
            terms[k] = dot(basis[k], lowered)
        changes, falls = np.empty(len(basis)), empty(_TILE)
        for _ in range(niter if len(basis) else 0):
            _lower_to_fit(lowered, basis, terms, falls, changes)
            size = dot(terms, terms)  # on an orthonormal basis, a curve has its terms' norm
            add_multiple(terms, 1.0, changes)
            if dot(changes, changes) <= tol * tol * size:
                break
        _draw(basis, terms, z)
    return out


@loop
def _lower_to_fit(y: Array, basis: Array, terms: Array, falls: Array, changes: Array) -> None:
    """In one pass, also find the ``changes`` that this makes to the terms of the next fit."""
    n, width = len(y), len(_LIKE)
    whole = n // width * width
    for k in range(len(terms)):
        changes[k] = 0.0
    for first in range(0, whole, _TILE):
        stop, fallen = min(first + _TILE, whole), splat(_LIKE, 0.0)
        for i in range(first, stop, width):
            fit, before = _fit_at(basis, terms, i), load(_LIKE, y, i)
            store(y, i, min(before, fit))
            fall = min(before, fit) - before
            store(falls, i - first, fall)
            fallen += fall
        changes[0] += basis[0, 0] * total(fallen)
        for k in range(1, len(terms)):
            sums = splat(_LIKE, 0.0)
            for i in range(first, stop, width):
                sums = fma(load(_LIKE, basis, k * n + i), load(_LIKE, falls, i - first), sums)
            changes[k] += total(sums)
    for i in range(whole, n):
        last = _fit_of_point(basis, terms, i)
        for k in range(len(terms)):
            changes[k] += basis[k, i] * min(last - y[i], 0.0)
        y[i] = min(y[i], last)


@kernel
def _orthonormal(x: Array, degree: int, regions: Array) -> tuple[Array, Array]:
    """Polynomials orthonormal over the regions (Arnoldi), and the same zeroed outside them."""
    n, inside, low, high = len(x), np.zeros(len(x)), np.inf, -np.inf
    for k in range(len(regions)):
        first, stop = np.searchsorted(x, regions[k, 0]), np.searchsorted(x, regions[k, 1], "right")
        if first < stop:
            inside[first:stop] = 1
            low, high = min(low, x[first]), max(high, x[stop - 1])
    basis, fitted = np.empty((degree + 1, n)), np.empty((degree + 1, n))
    middle, scale = (low + high) / 2, 2 / (high - low)
    for k in range(degree + 1):
        column, masked, last = basis[k], fitted[k], basis[k - 1]
        for i in range(n):
            column[i] = (x[i] - middle) * scale * last[i] if k else 1.0
        for _ in range(2 if degree > 5 else 1):  # a second round removes what rounding left
            for j in range(k):
                add_multiple(column, -dot(fitted[j], column), basis[j])
        for i in range(n):
            masked[i] = column[i] * inside[i]
        norm = np.sqrt(dot(masked, masked))
        if not norm > 1e-10:
            return basis[:0], fitted[:0]
        for i in range(n):
            column[i] *= 1 / norm
            masked[i] *= 1 / norm
    return basis, fitted


@inline
def dot(a: Array, b: Array) -> float:
    sums, whole = splat(_LIKE, 0.0), len(a) // len(_LIKE) * len(_LIKE)
    for i in range(0, whole, len(_LIKE)):
        sums = fma(load(_LIKE, a, i), load(_LIKE, b, i), sums)
    result = total(sums)
    for i in range(whole, len(a)):
        result += a[i] * b[i]
    return result


@inline
def add_multiple(target: Array, factor: float, term: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * term[i]
