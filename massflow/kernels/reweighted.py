"""Penalised smoothing with given weights, and with those of arPLS and airPLS."""

import math

import numpy as np

from .compiler import Array, inline, kernel
from .interleaving import deinterleave, group, in_lanes, interleave
from .lanes import Vector, aligned, bits, fma, load, low_bits_as_exponent, splat, sqrt, store, where
from .whittaker import eliminate, hold_cost, hold_line, minimum, no_cost, recover

_TAYLOR = tuple(1 / math.factorial(k) for k in range(11, -1, -1))  # to 1e-14 within ±ln(2)/2
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased whole number in the low bits
_TILE = 32
_LAST_STEEPENING = 50  # airPLS raises its weights with each solve, up to this one
_STEEPEST = 150.0  # a weight of exp(-150) is as good as none, and keeps products normal


def smooth(values: Array, offsets: Array, weights: Array) -> Array:
    """``weights`` are float64, divided by ``lam`` and laid out like ``values``."""
    return in_lanes(_smooth, values, offsets, weights)


@kernel
def _smooth(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, weights: Array
) -> None:
    width = len(like)
    size = (offsets[rows[0] + 1] - offsets[rows[0]]) * width
    y, w = aligned(size, values.dtype), aligned(size, np.float64)
    factors = aligned(3 * size, np.float64)
    for first in range(0, len(rows), width):
        starts, lengths = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        interleave(like, weights, starts, lengths, w)
        ends, cost = load(like, lengths.astype(np.float64), 0), no_cost(like)
        for i in range(lengths[0]):
            at = i * width
            new = eliminate(cost, load(like, w, at), load(like, y, at), factors, at)
            cost = hold_cost(ends > i, new, cost)
        line = minimum(cost)
        for i in range(lengths[0] - 1, -1, -1):
            line = hold_line(ends > i, recover(line, factors, i * width), line)
            store(y, i * width, line[0])
        deinterleave(like, y, starts, lengths, out, (1 << width) - 1)


def arpls(values: Array, offsets: Array, lam: float, niter: int, tol: float) -> Array:
    return in_lanes(_arpls, values, offsets, lam, niter, tol)


@kernel
def _arpls(
    like: Vector,
    values: Array,
    offsets: Array,
    rows: Array,
    out: Array,
    lam: float,
    niter: int,
    tol: float,
) -> None:
    width = len(like)
    size = (offsets[rows[0] + 1] - offsets[rows[0]]) * width
    y, z = aligned(size, values.dtype), aligned(size, np.float64)
    w, factors = aligned(size, np.float64), aligned(3 * size, np.float64)
    zero, softness = splat(like, 0.0), splat(like, 1 / lam)
    for first in range(0, len(rows), width):
        starts, lengths = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        n, ends, cost = lengths[0], load(like, lengths.astype(np.float64), 0), no_cost(like)
        for i in range(n):
            new = eliminate(cost, softness, load(like, y, i * width), factors, i * width)
            cost = hold_cost(ends > i, new, cost)
            store(w, i * width, where(ends > i, zero + 1.0, 0.0))
        norm, active = ends, (1 << min(width, len(rows) - first)) - 1
        for solve in range(niter):
            count, mean, deviation = _recover_and_tally(minimum(cost), y, z, factors, ends, n)
            going = 0
            if solve < niter - 1:
                steepness = 2.0 / max(deviation, 1e-150)
                middle, change, before = 2.0 * deviation - mean, zero, norm
                cost, norm = no_cost(like), zero
                # In one loop, the exponential would push the recurrence out of the registers.
                for tile in range(0, n, _TILE):
                    for i in range(tile, min(tile + _TILE, n)):
                        at = i * width
                        t = (load(like, y, at) - load(like, z, at) - middle) * steepness
                        weight = where(ends > i, 1.0 / (1.0 + _exp(t)), 0.0)
                        step = weight - load(like, w, at)
                        change, norm = fma(step, step, change), fma(weight, weight, norm)
                        store(w, at, weight)
                    for i in range(tile, min(tile + _TILE, n)):
                        at = i * width
                        weight = load(like, w, at) * softness
                        new = eliminate(cost, weight, load(like, y, at), factors, at)
                        cost = hold_cost(ends > i, new, cost)
                going = active & bits(count > 1.0) & ~bits(sqrt(change / before) < tol)
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going)
            active = going
            if not active:
                break


def airpls(values: Array, offsets: Array, lam: float, niter: int, tol: float) -> Array:
    return in_lanes(_airpls, values, offsets, lam, niter, tol)


@kernel
def _airpls(
    like: Vector,
    values: Array,
    offsets: Array,
    rows: Array,
    out: Array,
    lam: float,
    niter: int,
    tol: float,
) -> None:
    width = len(like)
    size = (offsets[rows[0] + 1] - offsets[rows[0]]) * width
    y, z = aligned(size, values.dtype), aligned(size, np.float64)
    factors, softness = aligned(3 * size, np.float64), splat(like, 1 / lam)
    for first in range(0, len(rows), width):
        starts, lengths = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        n, ends, cost = lengths[0], load(like, lengths.astype(np.float64), 0), no_cost(like)
        norm, active = splat(like, 0.0), (1 << min(width, len(rows) - first)) - 1
        for i in range(n):
            value = load(like, y, i * width)
            cost = hold_cost(ends > i, eliminate(cost, softness, value, factors, i * width), cost)
            norm += abs(value)
        for solve in range(1, niter + 1):
            count, mean, _ = _recover_and_tally(minimum(cost), y, z, factors, ends, n)
            going, shortfall = 0, count * mean
            if solve < niter:
                going = active & bits(count > 1.0) & ~bits(-shortfall / norm < tol)
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going)
            active = going
            if not active:
                break
            steepness, cost = min(solve, _LAST_STEEPENING) / shortfall, no_cost(like)
            for tile in range(0, n, _TILE):
                for at in range(tile * width, min(tile + _TILE, n) * width, width):
                    residual = load(like, y, at) - load(like, z, at)
                    store(z, at, where(residual < 0.0, _exp(residual * steepness) * softness, 0.0))
                for i in range(tile, min(tile + _TILE, n)):
                    at = i * width
                    new = eliminate(cost, load(like, z, at), load(like, y, at), factors, at)
                    cost = hold_cost(ends > i, new, cost)


@inline
def _recover_and_tally(
    line: Vector, y: Array, z: Array, factors: Array, ends: Vector, n: int
) -> Vector:
    """Store the solution; return the count, mean and deviation of the negative residuals."""
    count = first = second = splat(ends, 0.0)
    for i in range(n - 1, -1, -1):
        at, moving = i * len(ends), ends > i
        line = hold_line(moving, recover(line, factors, at), line)
        store(z, at, line[0])
        below = where(moving, min(load(ends, y, at) - line[0], 0.0), 0.0)
        count = where(below < 0.0, count + 1.0, count)
        first, second = first + below, fma(below, below, second)
    mean = first / count
    return count, mean, sqrt(max(second - first * mean, 0.0) / (count - 1.0))


@inline
def _exp(t: Vector) -> Vector:
    t = max(min(t, _STEEPEST), -_STEEPEST)
    shifted = fma(t, 1 / math.log(2), _ROUNDER)
    rest = fma(shifted - _ROUNDER, -math.log(2), t)
    square, odd, even = rest * rest, splat(t, _TAYLOR[0]), splat(t, _TAYLOR[1])
    for k in range(2, len(_TAYLOR), 2):  # two short chains are quicker than one long one
        odd, even = fma(odd, square, _TAYLOR[k]), fma(even, square, _TAYLOR[k + 1])
    return fma(odd, rest, even) * low_bits_as_exponent(shifted)
