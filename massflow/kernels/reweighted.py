"""Penalised smoothing with given weights, and with those of arPLS and airPLS."""

import math

import numpy as np

from .compiler import Array, inline, kernel, loop
from .interleaving import deinterleave, group, in_lanes, interleave, stretch
from .lanes import (
    Vector,
    aligned,
    bits,
    fma,
    load,
    low_bits_as_exponent,
    single,
    splat,
    sqrt,
    store,
    where,
)
from .whittaker import eliminate, hold_cost, hold_line, minimum, no_cost, recover

_TAYLOR = tuple(1 / math.factorial(k) for k in range(7, -1, -1))  # to 1e-8 within ±ln(2)/2
_ROUNDER = 1.5 * 2.0**23 + 127  # adding it leaves a biased whole number in the low bits
_TILE = 256  # points whose squares are summed in float32
_LAST_STEEPENING = 50  # airPLS raises its weights with each solve, up to this one
_STEEPEST = 40.0  # a weight of exp(-40) is as good as none, and its square is a normal float32
Settings = tuple[float, int, float]  # lam, niter and tol


def smooth(values: Array, offsets: Array, weights: Array) -> Array:
    """``weights`` are float64, divided by ``lam`` and laid out like ``values``."""
    return in_lanes(_smooth, values, offsets, weights)


@kernel
def _smooth(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, weights: Array
) -> None:
    width = len(like)
    size = (offsets[rows[0] + 1] - offsets[rows[0]]) * width
    y, z = aligned(size, values.dtype), aligned(size, np.float64)
    factors = aligned(3 * size, np.float64)
    for first in range(0, len(rows), width):
        starts, lengths, taken = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        interleave(like, weights, starts, lengths, z)
        _solve(like, y, z, 1.0, z, factors, lengths)
        deinterleave(like, z, starts, lengths, out, taken)


def arpls(values: Array, offsets: Array, lam: float, niter: int, tol: float) -> Array:
    return in_lanes(_arpls, values, offsets, (lam, niter, tol))


@kernel
def _arpls(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, settings: Settings
) -> None:
    (lam, niter, tol), width = settings, len(like)
    y, z, w, factors = _scratch(values, (offsets[rows[0] + 1] - offsets[rows[0]]) * width)
    zero, tile = splat(like, 0.0), aligned(_TILE * width, np.float32)
    for first in range(0, len(rows), width):
        starts, lengths, active = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        n, norm = lengths[0], load(like, lengths, 0)
        for i in range(n):
            store(w, i * width, where(norm > i, zero + 1.0, 0.0))
        for solve in range(niter):
            count, mean, deviation = _solve(like, y, w, 1 / lam, z, factors, lengths)
            going = 0
            if solve < niter - 1:
                steepness, before = 2.0 / max(deviation, 1e-150), norm
                change, norm = _logistic(y, z, w, tile, n, steepness, 2.0 * deviation - mean)
                going = active & bits(count > 1.0) & ~bits(sqrt(change / before) < tol)
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going)
            active = going
            if not active:
                break


@loop
def _logistic(
    y: Array, z: Array, w: Array, tile: Array, n: int, steepness: Vector, middle: Vector
) -> Vector:
    """Store the new weights; return the sums of their squared changes and of their squares.

    In one loop, a point's chain of operations would be too long for several to overlap.
    """
    change = norm = splat(middle, 0.0)
    width, shift = len(middle), -middle * steepness
    for first in range(0, n, _TILE):
        steps = squares = single(splat(middle, 0.0))
        start, count = first * width, min(_TILE, n - first)
        for i in range(count):
            residual = load(middle, y, start + i * width) - load(middle, z, start + i * width)
            t = single(fma(residual, steepness, shift))
            store(tile, i * width, max(min(t, _STEEPEST), -_STEEPEST))
        for i in range(count):
            store(tile, i * width, _exp(load(steps, tile, i * width)))
        for i in range(count):
            weight = 1.0 / (1.0 + load(steps, tile, i * width))
            step = weight - load(steps, w, start + i * width)
            steps, squares = fma(step, step, steps), fma(weight, weight, squares)
            store(w, start + i * width, weight)
        change, norm = change + steps, norm + squares
    return change, norm


def airpls(values: Array, offsets: Array, lam: float, niter: int, tol: float) -> Array:
    return in_lanes(_airpls, values, offsets, (lam, niter, tol))


@kernel
def _airpls(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, settings: Settings
) -> None:
    (lam, niter, tol), width = settings, len(like)
    y, z, w, factors = _scratch(values, (offsets[rows[0] + 1] - offsets[rows[0]]) * width)
    for first in range(0, len(rows), width):
        starts, lengths, active = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        n, norm = lengths[0], splat(like, 0.0)
        for at in range(0, n * width, width):
            norm += max(abs(load(like, y, at)), 0.0)  # which leaves out the padding
            store(w, at, splat(like, 1.0))
        for solve in range(1, niter + 1):
            count, mean, _ = _solve(like, y, w, 1 / lam, z, factors, lengths)
            going, shortfall = 0, count * mean
            if solve < niter:
                going = active & bits(count > 1.0) & ~bits(-shortfall / norm < tol)
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going)
            active = going
            if not active:
                break
            steepness = min(solve, _LAST_STEEPENING) / shortfall
            for at in range(0, n * width, width):
                residual = load(like, y, at) - load(like, z, at)
                weight = _exp(max(single(residual * steepness), 0.0))
                store(w, at, where(residual < 0.0, weight, 0.0))


@inline
def _scratch(values: Array, size: int) -> tuple[Array, Array, Array, Array]:
    y, z = aligned(size, values.dtype), aligned(size, np.float64)
    return y, z, aligned(size, np.float32), aligned(3 * size, np.float64)


@inline
def _solve(
    like: Vector, y: Array, w: Array, softness: float, z: Array, factors: Array, lengths: Array
) -> Vector:
    """Store the solution; return the count, mean and deviation of the negative residuals."""
    cost, zero = no_cost(like), splat(like, 0.0)
    for j in range(len(like) - 1, -1, -1):
        start, stop, moving = stretch(like, lengths, j)
        cost = hold_cost(moving, _eliminate(cost, y, w, softness, factors, start, stop), cost)
    line, sums = minimum(cost), (zero, zero, zero)
    for j in range(len(like)):
        start, stop, moving = stretch(like, lengths, j)
        new_line, sums = _recover(line, sums, y, z, factors, start, stop)
        line = hold_line(moving, new_line, line)
    count, first, second = sums
    mean = first / count
    return count, mean, sqrt(max(second - first * mean, 0.0) / (count - 1.0))


@loop
def _eliminate(
    cost: Vector, y: Array, w: Array, softness: float, factors: Array, start: int, stop: int
) -> Vector:
    like = cost[0]
    for i in range(start, stop):
        at = i * len(like)
        cost = eliminate(cost, load(like, w, at) * softness, load(like, y, at), factors, at)
    return cost


@loop
def _recover(
    line: Vector, sums: Vector, y: Array, z: Array, factors: Array, start: int, stop: int
) -> Vector:
    count, first, second = sums
    for i in range(stop - 1, start - 1, -1):
        at = i * len(count)
        line = recover(line, factors, at)
        store(z, at, line[0])
        below = min(load(count, y, at) - line[0], 0.0)  # 0 at the padding too
        count += where(below < 0.0, splat(count, 1.0), 0.0)
        first, second = first + below, fma(below, below, second)
    return line, (count, first, second)


@inline
def _exp(t: Vector) -> Vector:
    """In float32, which is ample for a weight."""
    shifted = fma(t, 1 / math.log(2), _ROUNDER)
    rest = fma(shifted - _ROUNDER, -math.log(2), t)
    square, odd, even = rest * rest, splat(t, _TAYLOR[0]), splat(t, _TAYLOR[1])
    for k in range(2, len(_TAYLOR), 2):  # two short chains are quicker than one long one
        odd, even = fma(odd, square, _TAYLOR[k]), fma(even, square, _TAYLOR[k + 1])
    return fma(odd, rest, even) * low_bits_as_exponent(shifted)
