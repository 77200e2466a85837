"""Asymmetric least squares.

One sweep recovers a solution and, in the same direction, eliminates for the next, so each
iteration passes over memory once. A lane is copied out as soon as its own weights settle.

The problem is convex, so weights that settle give the same curve from any start. A warm start
usually finds them, and one solve confirms them. But where ``niter`` cuts the iteration short, that
curve is the result: a spectrum whose warm start comes near ``niter`` starts from even weights.
The few spectra that need more than one solve are regrouped, so that no settled lane waits for them.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .interleaving import deinterleave, group, in_lanes, interleave, stretch
from .lanes import Vector, bits, from_bits, load, splat, store, where
from .memory import empty
from .warm_start import guess_weights, piece_length
from .whittaker import eliminate, hold_cost, hold_line, minimum, no_cost, recover

_MARGIN = 2  # solves by which the iteration may outlast its warm start
_CONFIRMATIONS = 3  # a guess that takes more solves was no likeness of the iteration
_COLD = _CONFIRMATIONS  # the stage after them


def asls(values: Array, offsets: Array, lam: float, p: float, niter: int) -> Array:
    return in_lanes(_asls, values, offsets, lam, p, niter, piece_length(lam, p, niter))


@kernel
def _asls(
    like: Vector,
    values: Array,
    offsets: Array,
    rows: Array,
    out: Array,
    lam: float,
    p: float,
    niter: int,
    piece: int,
) -> None:
    width, longest = len(like), offsets[rows[0] + 1] - offsets[rows[0]]
    y, z = empty(longest * width, values.dtype), empty(longest * width, values.dtype)
    factors, above = empty(3 * longest * width), empty(longest, np.uint16)
    even, uneven = (1 / lam, 1 / lam), (p / lam, (1 - p) / lam)
    work = y, z, factors, above
    stages, queue = empty(len(offsets), np.intp), empty(len(rows), np.intp)
    for row in rows:
        stages[row] = 0 if piece else _COLD
    for stage in range(_COLD + 1):
        count, cold = 0, stage == _COLD
        for row in rows:
            if stages[row] == stage:
                queue[count], count = row, count + 1
        for first in range(0, count, width):
            starts, lengths, active = group(offsets, queue, first, count, width)
            for again in range(2 if 0 < stage < _COLD else 1):
                interleave(like, out if again else values, starts, lengths, z if again else y)
            unlike, cost = 0, no_cost(like)
            if stage == 0:
                unlike = ~guess_weights(like, y, lengths[0], piece, lam, p, niter - _MARGIN, above)
            elif not cold:
                for i in range(lengths[0]):
                    above[i] = bits(load(like, y, i * width) > load(like, z, i * width))
            cost, _ = _sweep(cost, work, lengths, even if cold else uneven, True, False, True)
            changed = 0
            for solve in range(niter if cold else 1):
                # A guess is mostly right, so nothing is eliminated in advance.
                cost, changed = _sweep(cost, work, lengths, uneven, solve % 2 == 1, True, cold)
                going = (changed if solve else active) if cold and solve < niter - 1 else 0
                if active & ~going:
                    deinterleave(like, z, starts, lengths, out, active & ~going)
                active &= going
                if not active:
                    break
            for j in range(min(width, count - first)):
                stages[queue[first + j]] = _COLD if unlike >> j & 1 else stage + (changed >> j & 1)


@loop
def _sweep(
    cost: Vector,
    work: Vector,
    lengths: Array,
    weights: tuple[float, float],
    forward: bool,
    recovers: bool,
    eliminates: bool,
) -> tuple[Vector, int]:
    """The new cost, and the lanes in which a point changed sides."""
    width, line, cost, changed = len(cost[0]), minimum(cost), no_cost(cost[0]), 0
    for j in range(width):
        start, stop, moving = stretch(cost[0], lengths, width - 1 - j if forward else j)
        if start == stop:
            continue
        new_line, new_cost, flips = line, cost, 0
        if not recovers:
            new_cost = _weigh(cost, work, weights, start, stop)
        elif not eliminates:
            new_line, flips = _check(line, work, start, stop)
        else:
            first, step = (start, 1) if forward else (stop - 1, -1)
            new_line, new_cost, flips = _iterate(
                line, cost, work, weights, first, step, stop - start
            )
        line, cost = hold_line(moving, new_line, line), hold_cost(moving, new_cost, cost)
        changed |= flips
    return cost, changed


@loop
def _weigh(cost: Vector, work: Vector, weights: Vector, start: int, stop: int) -> Vector:
    y, _, factors, was_above = work
    for i in range(start, stop):
        cost = _eliminate(cost, from_bits(cost[0], was_above[np.uintp(i)]), weights, y, factors, i)
    return cost


@loop
def _check(line: Vector, work: Vector, start: int, stop: int) -> Vector:
    changed = 0
    for i in range(stop - 1, start - 1, -1):
        line, _, flips = _recover(line, work, i)
        changed |= flips
    return line, changed


@loop
def _iterate(
    line: Vector, cost: Vector, work: Vector, weights: Vector, i: int, step: int, count: int
) -> Vector:
    changed = 0
    for _ in range(count):
        line, above, flips = _recover(line, work, i)
        cost = _eliminate(cost, above, weights, work[0], work[2], i)
        changed |= flips
        i += step
    return line, cost, changed


@inline
def _eliminate(
    cost: Vector, above: Vector, weights: Vector, y: Array, factors: Array, i: int
) -> Vector:
    weight, at = where(above, splat(cost[0], weights[0]), weights[1]), i * len(above)
    return eliminate(cost, weight, load(weight, y, at), factors, at)


@inline
def _recover(line: Vector, work: Vector, i: int) -> Vector:
    y, z, factors, was_above = work
    at = i * len(line[0])
    line = recover(line, factors, at)
    store(z, at, line[0])
    above = load(line[0], y, at) > line[0]
    flips = bits(above) ^ was_above[np.uintp(i)]
    was_above[np.uintp(i)] = bits(above)
    return line, above, flips
