"""The solver behind every penalised method: ``(W + lam D'D) z = W y`` for several spectra at once.

Forming that matrix adds ``w`` to ``6 lam``, which rounds the weights away at large ``lam``.
The same banded elimination is done here in terms of level and slope, where no such sum
occurs. With weights divided by ``lam``, the points passed so far cost

    a z^2 + 2 b z s + c s^2 - 2 g z - 2 h s

for level ``z`` and slope ``s`` at the next point. ``eliminate`` moves that cost on by one
point and leaves three factors, from which ``recover`` walks the solution back.

The recurrence is a chain of divisions, so spectra run side by side in ``(point, lane)`` order.
Past the end of a shorter spectrum its lane computes nonsense, and is then put back as it was.
"""

from .compiler import Array, inline
from .lanes import Vector, fma, load, splat, store, where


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
    z = z - s
    k = load(z, factors, 3 * at)
    bk = load(z, factors, 3 * at + len(z))
    hk = load(z, factors, 3 * at + 2 * len(z))
    return z, fma(-bk, z, fma(k, s, hk))


@inline
def hold_cost(moving: Vector, new: Vector, old: Vector) -> Vector:
    a, b = hold_line(moving, new[:2], old[:2])
    c, g = hold_line(moving, new[2:4], old[2:4])
    return a, b, c, g, where(moving, new[4], old[4])


@inline
def hold_line(moving: Vector, new: Vector, old: Vector) -> Vector:
    return where(moving, new[0], old[0]), where(moving, new[1], old[1])
