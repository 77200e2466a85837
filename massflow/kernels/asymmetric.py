"""Asymmetric least squares.

One sweep recovers a solution and, in the same direction, eliminates for the next, so each
iteration passes over memory once. A lane is copied out as soon as its own weights settle.
"""

import numpy as np

from .compiler import Array, inline, kernel
from .interleaving import deinterleave, group, in_lanes, interleave
from .lanes import Vector, aligned, bits, load, splat, store, where
from .whittaker import eliminate, hold_cost, hold_line, minimum, no_cost, recover


def asls(values: Array, offsets: Array, lam: float, p: float, niter: int) -> Array:
    return in_lanes(_asls, values, offsets, lam, p, niter)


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
) -> None:
    width = len(like)
    size = (offsets[rows[0] + 1] - offsets[rows[0]]) * width
    y, z = aligned(size, values.dtype), aligned(size, values.dtype)
    factors, was_above = aligned(3 * size, np.float64), np.zeros(size // width, np.uint16)
    for first in range(0, len(rows), width):
        starts, lengths = group(offsets, rows, first, width)
        interleave(like, values, starts, lengths, y)
        n, shortest = lengths[0], lengths[-1]
        ends = load(like, lengths.astype(np.float64), 0)
        cost, even = no_cost(like), splat(like, 1 / lam)
        for i in range(shortest):
            cost = eliminate(cost, even, load(like, y, i * width), factors, i * width)
        for i in range(shortest, n):
            new = eliminate(cost, even, load(like, y, i * width), factors, i * width)
            cost = hold_cost(ends > i, new, cost)

        work = y, z, factors, was_above, ends, splat(like, p / lam), splat(like, (1 - p) / lam)
        active = (1 << min(width, len(rows) - first)) - 1
        for sweep in range(niter):
            state = minimum(cost), no_cost(like), 0
            step = 1 if sweep % 2 else -1
            if step < 0:
                state = _sweep(state, work, n - 1, step, n - shortest, True)
            state = _sweep(state, work, 0 if step > 0 else shortest - 1, step, shortest, False)
            if step > 0:
                state = _sweep(state, work, shortest, step, n - shortest, True)
            _, cost, changed = state
            going = 0 if sweep == niter - 1 else active & changed if sweep else active
            if going != active:
                deinterleave(like, z, starts, lengths, out, active & ~going)
            active = going
            if not active:
                break


@inline
def _sweep(state: Vector, work: Vector, i: int, step: int, count: int, ragged: bool) -> Vector:
    line, cost, changed = state
    y, z, factors, was_above, ends, w_above, w_below = work
    for _ in range(count):
        at = i * len(ends)
        value = load(ends, y, at)
        new_line = recover(line, factors, at)
        store(z, at, new_line[0])
        above = value > new_line[0]
        new_cost = eliminate(cost, where(above, w_above, w_below), value, factors, at)
        if ragged:
            moving = ends > i
            line, cost = hold_line(moving, new_line, line), hold_cost(moving, new_cost, cost)
            now = bits(above & moving)
        else:
            line, cost, now = new_line, new_cost, bits(above)
        changed |= now ^ was_above[np.uintp(i)]
        was_above[np.uintp(i)] = now
        i += step
    return line, cost, changed
