"""The cubic smoothing spline, with its smoothness chosen by generalised cross-validation.

As in ``whittaker``, the points on one side of a knot cost ``a z^2 + 2 b z s + c s^2 - 2 g z
- 2 e s`` for its level ``z`` and slope ``s``. The costs from both sides give the fit and its
leverage, in a form that holds at any smoothness. Each lane tries another smoothness.
"""

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import Vector, lane, load, splat, store
from .memory import empty
from .whittaker import no_cost

_WIDTH = 8
_LIKE = (0.0,) * _WIDTH
_ZOOMS = 4  # each narrows the search 4.5 times: to under 1% of the smoothness


@kernel
def splines_through(values: Array, offsets: Array, chosen: Array, shifts: Array) -> Array:
    """Splines through the chosen points, which include both ends, plus each spectrum's shift."""
    out = np.empty_like(values)
    for row in range(len(shifts)):
        span = slice(offsets[row], offsets[row + 1])
        z, knots, origin = out[span], np.flatnonzero(chosen[span]), np.float64(values[span][0])
        y = np.empty(len(knots))
        for k in range(len(knots)):
            y[k] = values[offsets[row] + knots[k]] - origin
        _, levels, slopes = best_spline(knots, y)
        origin += shifts[row]
        for k in range(len(knots) - 1):
            gap = knots[k + 1] - knots[k]
            chord = (levels[k + 1] - levels[k]) / gap
            bend, twist = slopes[k] - chord, slopes[k] + slopes[k + 1] - 2 * chord
            for j in range(gap + 1):
                t = j / gap
                z[knots[k] + j] = origin + levels[k] + j * (chord + (1 - t) * (bend - t * twist))
    return out


@kernel
def best_spline(x: Array, y: Array) -> tuple[float, Array, Array]:
    """The weight of the integrated squared curvature, and the level and slope at each knot."""
    sides, scores = empty(5 * _WIDTH * len(x)), np.empty(_WIDTH)
    levels, slopes, softness = np.empty(len(x)), np.empty(len(x)), np.empty(_WIDTH)
    # From near interpolation to near a straight line, in decades.
    spacing = (4 * np.log10(x[-1] - x[0]) + 4) / (2 * _WIDTH - 1)
    best, least, first = -3.0, np.inf, -3.0
    for trial in range(2 + _ZOOMS + 1):
        if trial >= 2:
            spacing *= 2 / (_WIDTH + 1)
            first = best if trial == 2 + _ZOOMS else best - spacing * (_WIDTH - 1) / 2
        for j in range(_WIDTH):
            softness[j] = 10.0 ** -(first + j * spacing)
        store(scores, 0, _fit(x, y, load(_LIKE, softness, 0), sides, levels, slopes))
        for j in range(_WIDTH if trial < 2 + _ZOOMS else 0):
            if scores[j] < least:
                best, least = first + j * spacing, scores[j]
        first += _WIDTH * spacing
    return 10.0**best, levels, slopes


@inline
def _fit(
    x: Array, y: Array, softness: Vector, sides: Array, levels: Array, slopes: Array
) -> Vector:
    """Each lane's score. ``levels`` and ``slopes`` get the first lane's fit."""
    n, cost = len(x), no_cost(_LIKE)
    for k in range(n):
        for j in range(5):
            store(sides, (5 * k + j) * _WIDTH, cost[j])
        cost = _moved(cost, y[k], float(x[min(k + 1, n - 1)] - x[k]), softness)
    squares = freedom = splat(_LIKE, 0.0)
    cost = no_cost(_LIKE)
    for k in range(n - 1, -1, -1):
        at = 5 * k * _WIDTH  # the slope changes sign with the direction
        a, b = load(_LIKE, sides, at) + cost[0], load(_LIKE, sides, at + _WIDTH) - cost[1]
        per_c = 1.0 / (load(_LIKE, sides, at + 2 * _WIDTH) + cost[2])
        g = load(_LIKE, sides, at + 3 * _WIDTH) + cost[3]
        e = load(_LIKE, sides, at + 4 * _WIDTH) - cost[4]
        others = a - b * b * per_c  # the weight of all the other points on this level
        leverage = 1.0 / (others + 1.0)
        residual = (others * y[k] - g + b * e * per_c) * leverage
        squares, freedom = squares + residual * residual, freedom + others * leverage
        levels[k], slopes[k] = (
            y[k] - lane(residual, 0),
            lane((e - b * (y[k] - residual)) * per_c, 0),
        )
        cost = _moved(cost, y[k], float(x[k] - x[max(k - 1, 0)]), softness)
    return squares / (freedom * freedom)


@inline
def _moved(cost: Vector, y: float, h: float, softness: Vector) -> Vector:
    """Take in a point, then move on by ``h``, along which the curve may bend."""
    a, b, c, g, e = cost
    a, g = a + 1.0, g + y
    det = a * c - b * b
    b, c, e = b - h * a, c - h * (b + b - h * a), e - h * g
    zz, zs, ss = softness * (h**3 / 3), softness * (h * h / 2), softness * h
    scale = 1.0 / (1.0 + a * zz + 2.0 * b * zs + c * ss + det * zz * ss * 0.25)
    u, v = c * g - b * e, a * e - b * g
    return (
        (a + det * ss) * scale,
        (b - det * zs) * scale,
        (c + det * zz) * scale,
        (g + ss * u - zs * v) * scale,
        (e - zs * u + zz * v) * scale,
    )
