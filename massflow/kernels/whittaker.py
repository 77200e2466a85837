"""The solver behind every penalised method: ``(W + lam D'D) z = W y`` for several spectra at once.

Forming that matrix adds ``w`` to ``6 lam``, which rounds the weights away at large ``lam``.
The same banded elimination is done here in terms of level and slope, where no such sum
occurs. With weights divided by ``lam``, the points passed so far cost

    a z^2 + 2 b z s + c s^2 - 2 g z - 2 h s

for level ``z`` and slope ``s`` at the next point. ``eliminate`` moves that cost on by one
point and leaves three factors, from which ``recover`` walks the solution back.

The recurrence is a chain of divisions, so spectra run side by side in ``(point, lane)`` order.
Each is folded at its middle into two lanes, which halves the chain: both halves are eliminated from
their outer ends inwards, ``joined``, and recovered outwards. Beyond the end of a shorter half its
lane computes nonsense, which ``only`` throws away.
"""

from .compiler import Array, inline
from .lanes import Vector, fma, load, partner, splat, store, where


@inline
def no_cost(like: Vector) -> Vector:
    zero = splat(like, 0.0)
    return zero, zero, zero, zero, zero


@inline
def eliminate(cost: Vector, w: Vector, y: Vector, factors: Array, at: int) -> Vector:
    """Take in one point, and store its factors at ``factors[3 * at:]``."""
    a, b, c, g, h = cost
    k = 1.0 / (c + 1.0)
    bk, hk = b * k, h * k
    store(factors, 3 * at, k)
    store(factors, 3 * at + len(k), bk)
    store(factors, 3 * at + 2 * len(k), hk)
    # Grouped so that the next division waits for one multiply-add only.
    a, u = a + w, fma(b, b, b)
    g = fma(-b, hk, fma(w, y, g))
    return fma(-b, bk, a), fma(u, k, -a), fma(c - b - u, k, a), g, hk - g


@inline
def joined(cost: Vector, step: float) -> Vector:
    """The cost of both halves. The other's level is ``z - step * s``, and its slope is ``-s``."""
    a, b, c, g, h = cost
    pa, pb, pc, pg, ph = partner(a), partner(b), partner(c), partner(g), partner(h)
    pull = fma(pa, step, pb)
    return a + pa, b - pull, c + fma(pull + pb, step, pc), g + pg, h - fma(pg, step, ph)


@inline
def minimum(cost: Vector) -> Vector:
    """Level and slope one step past the last point."""
    a, b, c, g, h = cost
    ratio = b / a
    slope = (h - ratio * g) / (c - ratio * b)
    return g / a - ratio * slope, slope


@inline
def recover(line: Vector, factors: Array, at: int) -> Vector:
    """Level and slope one point further back."""
    z, s = line
    k = load(z, factors, 3 * at)
    bk = load(z, factors, 3 * at + len(z))
    hk = load(z, factors, 3 * at + 2 * len(z))
    return z - s, fma(k + bk, s, fma(-bk, z, hk))  # grouped so that neither waits for the other


@inline
def only(begun: Vector, cost: Vector) -> Vector:
    """No cost in the lanes whose points are yet to come."""
    a, b, c = where(begun, cost[0], 0.0), where(begun, cost[1], 0.0), where(begun, cost[2], 0.0)
    return a, b, c, where(begun, cost[3], 0.0), where(begun, cost[4], 0.0)
