"""Penalised smoothing with given weights, and with those of arPLS and airPLS."""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .exponential import NEGLIGIBLE, exp
from .interleaving import deinterleave, halves, in_lanes, interleave, stretch
from .lanes import Vector, bits, fma, load, partner, single, splat, sqrt, store, where
from .memory import empty
from .whittaker import eliminate, joined, minimum, no_cost, only, recover

_TILE = 256  # points whose squares are summed in float32
_AHEAD = 8  # points, by which each stage of arPLS's weights leads the next
_LEAST = 1e-30  # of the residuals' size, so that its inverse fits float32
_LAST_STEEPENING = 50  # airPLS raises its weights with each solve, up to this one
Settings = tuple[float, int, float]  # lam, niter and tol


def smooth(values: Array, offsets: Array, weights: Array) -> Array:
    """``weights`` are float64, divided by ``lam`` and laid out like ``values``."""
    return in_lanes(_smooth, values, offsets, weights)


@kernel
def _smooth(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, weights: Array
) -> None:
    width, (z, work) = len(like), _scratch(like, values, offsets, rows, np.float64)
    w = work[2]  # the residuals overwrite them, once they are not needed
    for first in range(0, len(rows), width // 2):
        starts, lengths, taken = halves(offsets, rows, first, len(rows), width)
        interleave(like, values, starts, lengths, work[0], True)
        interleave(like, weights, starts, lengths, w, True)
        cost = _eliminated(like, work[0], w, 1.0, work[3], lengths)
        _recovered(cost, work, z, splat(like, 1.0), lengths)
        deinterleave(like, z, starts, lengths, out, taken, True)


def arpls(values: Array, offsets: Array, lam: float, niter: int, tol: float) -> Array:
    return in_lanes(_arpls, values, offsets, (lam, niter, tol))


@kernel
def _arpls(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, settings: Settings
) -> None:
    (lam, niter, tol), width = settings, len(like)
    z, work = _scratch(like, values, offsets, rows, np.float32)
    for first in range(0, len(rows), width // 2):
        starts, lengths, active = halves(offsets, rows, first, len(rows), width)
        interleave(like, values, starts, lengths, work[0], True)
        # In this unit, any residual fits float32.
        unit = 1.0 / max(_begin(like, work, lengths), 1e-300)
        norm = _both(load(like, lengths, 0))
        cost = _eliminated(like, work[0], work[1], 1 / lam, work[3], lengths)
        for solve in range(niter):
            count, mean, deviation = _recovered(cost, work, z, unit, lengths)
            going = 0
            if solve < niter - 1:
                steepness, before = 2.0 / max(deviation * unit, _LEAST), norm
                curve = single(steepness), single((mean - 2.0 * deviation) * unit * steepness)
                cost, change, norm = _reweighted(like, work, curve, 1 / lam, lengths)
                going = active & bits(count > 1.0) & ~bits(sqrt(change / before) < tol)
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going, True)
            active = going
            if not active:
                break


@inline
def _reweighted(
    like: Vector, work: Vector, curve: Vector, softness: float, lengths: Array
) -> Vector:
    """The cost under the logistic weights; the sums of their squared changes, and of their squares.

    Weights are made while the solver waits for its divisions. They run ahead in two stages, since
    a point's whole chain of operations would be too long for several points to overlap.
    """
    cost, zero = no_cost(like), splat(like, 0.0)
    change, norm, sums = zero, zero, (single(zero), single(zero))
    stop = lengths[0]
    for i in range(1, 2 * _AHEAD + 1):
        _exponentiate(work[2], curve, stop - i)
    for i in range(1, _AHEAD + 1):
        sums = _weigh(work[1], work[2], sums, stop - i)
    while stop:
        start, begun = stretch(like, lengths, stop)
        start = max(start, (stop - 1) // _TILE * _TILE)
        cost, sums = _weigh_and_eliminate(cost, sums, work, curve, softness, start, stop)
        cost, stop = only(begun, cost), start
        if stop % _TILE == 0:
            change, norm, sums = change + sums[0], norm + sums[1], (single(zero), single(zero))
    return cost, _both(change), _both(norm)


@inline
def _both(sums: Vector) -> Vector:
    """Of a spectrum's two halves."""
    return sums + partner(sums)


@loop
def _weigh_and_eliminate(
    cost: Vector, sums: Vector, work: Vector, curve: Vector, softness: float, start: int, stop: int
) -> Vector:
    (y, w, residuals, factors), like = work, cost[0]
    for i in range(stop - 1, start - 1, -1):
        _exponentiate(residuals, curve, i - 2 * _AHEAD)
        sums, at = _weigh(w, residuals, sums, i - _AHEAD), i * len(like)
        cost = eliminate(cost, load(like, w, at) * softness, load(like, y, at), factors, at)
    return cost, sums


@inline
def _exponentiate(residuals: Array, curve: Vector, i: int) -> None:
    at = i * len(curve[0])
    t = fma(load(curve[0], residuals, at), curve[0], curve[1])
    store(residuals, at, exp(max(min(t, NEGLIGIBLE), -NEGLIGIBLE)))


@inline
def _weigh(w: Array, exponentials: Array, sums: Vector, i: int) -> Vector:
    (steps, squares), at = sums, i * len(sums[0])
    weight = 1.0 / (1.0 + load(steps, exponentials, at))
    step = weight - load(steps, w, at)
    store(w, at, weight)
    return fma(step, step, steps), fma(weight, weight, squares)


def airpls(values: Array, offsets: Array, lam: float, niter: int, tol: float) -> Array:
    return in_lanes(_airpls, values, offsets, (lam, niter, tol))


@kernel
def _airpls(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, settings: Settings
) -> None:
    (lam, niter, tol), width = settings, len(like)
    z, work = _scratch(like, values, offsets, rows, np.float64)
    y, w, residuals, factors = work
    for first in range(0, len(rows), width // 2):
        starts, lengths, active = halves(offsets, rows, first, len(rows), width)
        interleave(like, values, starts, lengths, y, True)
        norm = _begin(like, work, lengths)
        for solve in range(1, niter + 1):
            cost = _eliminated(like, y, w, 1 / lam, factors, lengths)
            count, mean, _ = _recovered(cost, work, z, splat(like, 1.0), lengths)
            going, shortfall = 0, count * mean
            if solve < niter:
                going = active & bits(count > 1.0) & ~bits(-shortfall / norm < tol)
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going, True)
            active = going
            if not active:
                break
            steepness = min(solve, _LAST_STEEPENING) / shortfall
            for at in range(0, lengths[0] * width, width):
                residual = load(like, residuals, at)
                weight = exp(max(single(residual * steepness), 0.0))
                store(w, at, where(residual < 0.0, weight, 0.0))


@inline
def _scratch(
    like: Vector, values: Array, offsets: Array, rows: Array, residual_type: type
) -> tuple[Array, Vector]:
    """For the solution; and for the spectra, their weights, residuals and factors.

    Weights and residuals have room before their start, for the stages that run ahead.
    """
    size = (offsets[rows[0] + 1] - offsets[rows[0]] + 1) // 2 * len(like)
    y, z, room = empty(size, values.dtype), empty(size, values.dtype), 2 * _AHEAD * len(like)
    w, residuals = empty(room + size, np.float32), empty(room + size, residual_type)
    return z, (y, w[room:], residuals[room:], empty(3 * size))


@inline
def _begin(like: Vector, work: Vector, lengths: Array) -> Vector:
    """Set even weights, and return each spectrum's summed magnitude."""
    (y, w, residuals, _), width = work, len(like)
    norm, ends = splat(like, 0.0), load(like, lengths, 0)
    for i in range(lengths[0]):
        norm += max(abs(load(like, y, i * width)), 0.0)  # which leaves out the padding
        store(w, i * width, where(ends > i, splat(like, 1.0), 0.0))
    for i in range(-2 * _AHEAD, 0):
        store(w, i * width, splat(like, 0.0))
        store(residuals, i * width, splat(like, np.nan))
    return _both(norm)


@inline
def _eliminated(
    like: Vector, y: Array, w: Array, softness: float, factors: Array, lengths: Array
) -> Vector:
    cost, stop = no_cost(like), lengths[0]
    while stop:
        start, begun = stretch(like, lengths, stop)
        cost, stop = only(begun, _eliminate(cost, y, w, softness, factors, start, stop)), start
    return cost


@inline
def _recovered(cost: Vector, work: Vector, z: Array, unit: Vector, lengths: Array) -> Vector:
    """Store the solution, and the residuals times ``unit``. Return the count, mean and deviation
    of the negative ones."""
    sums = _recover(minimum(joined(cost, 1.0)), work, z, unit, lengths[0])
    count, first, second = _both(sums[0]), _both(sums[1]), _both(sums[2])
    mean = first / count
    return count, mean, sqrt(max(second - first * mean, 0.0) / (count - 1.0))


@loop
def _eliminate(
    cost: Vector, y: Array, w: Array, softness: float, factors: Array, start: int, stop: int
) -> Vector:
    like = cost[0]
    for i in range(stop - 1, start - 1, -1):
        at = i * len(like)
        cost = eliminate(cost, load(like, w, at) * softness, load(like, y, at), factors, at)
    return cost


@loop
def _recover(line: Vector, work: Vector, z: Array, unit: Vector, stop: int) -> Vector:
    y, _, residuals, factors = work
    count = first = second = splat(unit, 0.0)
    for i in range(stop):
        at = i * len(count)
        line = recover(line, factors, at)
        residual = load(count, y, at) - line[0]
        store(z, at, line[0])
        store(residuals, at, residual * unit)
        below = min(residual, 0.0)  # 0 at the padding too
        count += where(below < 0.0, splat(count, 1.0), 0.0)
        first, second = first + below, fma(below, below, second)
    return count, first, second
