"""Asymmetric least squares.

The problem is convex, so weights that settle give the same curve from any start. A warm start
usually finds them, and one solve confirms them. But where ``niter`` cuts the iteration short, that
curve is the result: a spectrum whose warm start comes near ``niter`` starts from even weights.
The few spectra that need more than one solve are regrouped, so that no settled lane waits for them.
"""

import numpy as np

from .compiler import Array, kernel, loop
from .interleaving import deinterleave, either_half, halves, in_lanes, interleave, stretch
from .lanes import Vector, bits, from_bits, load, splat, store, where
from .memory import empty
from .warm_start import guess_weights, piece_length
from .whittaker import eliminate, joined, minimum, no_cost, only, recover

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
    width, longest = len(like), (offsets[rows[0] + 1] - offsets[rows[0]] + 1) // 2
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
        for first in range(0, count, width // 2):
            starts, lengths, active = halves(offsets, queue, first, count, width)
            for again in range(2 if 0 < stage < _COLD else 1):
                interleave(like, out if again else values, starts, lengths, z if again else y, True)
            unlike, changed = 0, 0
            if stage == 0:
                unlike = ~guess_weights(like, y, lengths[0], piece, lam, p, niter - _MARGIN, above)
            elif not cold:
                for i in range(lengths[0]):
                    above[i] = bits(load(like, y, i * width) > load(like, z, i * width))
            for solve in range(niter if cold else 1):
                cost, stop = no_cost(like), lengths[0]
                while stop:
                    start, begun = stretch(like, lengths, stop)
                    weights = even if cold and not solve else uneven
                    cost, stop = only(begun, _eliminate(cost, work, weights, start, stop)), start
                changed = either_half(_recover(minimum(joined(cost, 1.0)), work, lengths[0]))
                going = (changed if solve else active) if cold and solve < niter - 1 else 0
                if active & ~going:
                    deinterleave(like, z, starts, lengths, out, active & ~going, True)
                active &= going
                if not active:
                    break
            for j in range(min(width // 2, count - first)):
                next_stage = stage + (changed >> 2 * j & 1)
                stages[queue[first + j]] = _COLD if unlike >> 2 * j & 1 else next_stage


@loop
def _eliminate(cost: Vector, work: Vector, weights: Vector, start: int, stop: int) -> Vector:
    (y, _, factors, above), like = work, cost[0]
    for i in range(stop - 1, start - 1, -1):
        weight = where(from_bits(like, above[np.uintp(i)]), splat(like, weights[0]), weights[1])
        cost = eliminate(cost, weight, load(like, y, i * len(like)), factors, i * len(like))
    return cost


@loop
def _recover(line: Vector, work: Vector, stop: int) -> int:
    """Store the solution. Return the lanes in which a point changed sides."""
    (y, z, factors, was_above), changed = work, 0
    for i in range(stop):
        at = i * len(line[0])
        line = recover(line, factors, at)
        store(z, at, line[0])
        above = bits(load(line[0], y, at) > line[0])
        changed |= above ^ was_above[np.uintp(i)]
        was_above[np.uintp(i)] = above
    return changed
