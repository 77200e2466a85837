"""A warm start for ASLS: its iteration on a coarse basis, to guess the weights that it ends with.

A stiff baseline is very nearly a cubic over a few dozen points. So here it is a chain of such
pieces, in float32: a point costs no division, and only a piece is eliminated. The guess decides
nothing: the exact solver takes it as its start, and must confirm it.

A piece is ``c0 + c1 t + c2 t^2 + c3 t^3`` for ``t`` from 0 to 1. All later points cost what
``whittaker`` describes, in the level and slope at its end. Its own points enter through their
moments, the sums of ``w t^k`` and of ``w y t^k`` up to ``k = 3``. These are most of the work, so
where the spectra do not fill a register, a run of their pieces does.
"""

import math

import numpy as np

from .compiler import Array, has_avx512, inline, loop
from .lanes import Vector, bits, fma, load, partner, single, splat, store, where
from .memory import empty
from .whittaker import joined, minimum, no_cost

# The registers of a run in scratch: its last two cubics, the factors that give c2 and c3, the
# moments of all its points at full weight, those at their present weights, and a checksum of these.
_FACTORS, _ALL, _WEIGHTED, _CHECKSUM, _SIZE = 8, 15, 23, 31, 32
_LANES = 16 if has_avx512() else 8
_RUN = (np.float32(0),) * _LANES
_COUNTS = (np.int32(0),) * _LANES
_LONGEST, _SPLIT = 64, 12  # points to a piece; the bits that hold the lower of two packed sums
_SHARES = np.array(
    [[math.comb(j + k, k) + (math.comb(j + 3 - k, j) << _SPLIT) for k in (0, 1)]
     for j in range(_LONGEST)],
    np.int32,
)  # fmt: skip
_TINY = 1e-20  # keeps a curve over zeros from fading into subnormal numbers, which are slow


def piece_length(lam: float, p: float, niter: int) -> int:
    """Points to a piece, or 0 where a warm start would not pay. Longer pieces are quicker, until
    their guesses need so many more solves; the rule follows the best times on real spectra."""
    length = min(int(3.3 * lam**0.15), _LONGEST)
    return length if length >= 12 and p <= 0.5 and niter >= 8 else 0


@inline
def guess_weights(
    like: Vector, y: Array, n: int, length: int, lam: float, p: float, most: int, above: Array
) -> int:
    """The lanes whose weights settle within ``most`` solves, as bits. ``above`` gets the same for
    the lanes in which each point ends up above the curve. ``y`` is padded with NaN."""
    zero, width = single(splat(like, 0.0)), len(like)
    runs = (n * width + length * _LANES - 1) // (length * _LANES)
    pieces, places = empty(runs * _SIZE * _LANES, np.float32), empty(length, np.float32)
    for j in range(length):
        places[j] = (j + 1) / length
    points = _in_runs(zero, y, n, length, runs)
    stiffness, going = lam / (length * length * length), zero < 1.0
    latest, last = 0, splat(like, -1.0)
    before_last = last
    for solve in range(most + 1):
        cost, checksum = _eliminated(like, pieces, latest, points, places, stiffness, p, solve == 0)
        # A half's first piece starts at the other half's first point.
        line, checksum = minimum(joined(cost, -1 / length)), checksum + partner(checksum)
        for piece in range(runs * (_LANES // width)):
            line = _recover(line, pieces, _place(piece, width, _SIZE), latest, going)
        latest ^= 4 * _LANES
        # Rounding can leave a point that touches the curve changing sides for ever.
        going &= (abs(checksum - last) > 0.5) & (abs(checksum - before_last) > 0.5)
        if not bits(going):
            break
        if solve:
            last, before_last = checksum, last
    for piece in range((n + length - 1) // length):
        curve, first = _four(zero, pieces, _place(piece, width, _SIZE) + latest), piece * length
        for j in range(min(length, n - first)):
            z = _value(curve, places[np.uintp(j)])
            above[np.uintp(first + j)] = bits(load(zero, y, (first + j) * width) > z)
    return ~bits(going)


@loop
def _eliminated(
    like: Vector,
    pieces: Array,
    latest: int,
    points: Array,
    places: Array,
    stiffness: float,
    p: float,
    evenly: bool,
) -> Vector:
    """The cost of all pieces, and a checksum of their weights."""
    checksum = splat(like, 0.0)
    zero = single(checksum)
    cost = no_cost(zero)
    for run in range(len(pieces) // (_SIZE * _LANES) - 1, -1, -1):
        _weigh(pieces, run, latest, points, places, p, evenly)
        for part in range(_LANES // len(like) - 1, -1, -1):
            at = run * _SIZE * _LANES + part * len(like)
            checksum += load(zero, pieces, at + _CHECKSUM * _LANES)
            w = _four(zero, pieces, at + _WEIGHTED * _LANES)
            wy = _four(zero, pieces, at + (_WEIGHTED + 4) * _LANES)
            cost = _eliminate(cost, w, wy, stiffness, pieces, at + _FACTORS * _LANES)
    return cost, checksum


@inline
def _place(piece: int, width: int, registers: int) -> int:
    """Where a piece's lanes begin, if each run has so many registers."""
    return (piece * width & -_LANES) * registers + (piece * width & _LANES - 1)


@inline
def _in_runs(like: Vector, y: Array, n: int, length: int, runs: int) -> Array:
    """The points in float32, with the pieces of each run side by side."""
    points, width = empty(runs * length * _LANES, np.float32), len(like)
    for piece in range(runs * (_LANES // width)):
        at, first = _place(piece, width, length), piece * length
        for j in range(length):
            value = load(like, y, (first + j) * width) if first + j < n else like + np.nan
            store(points, at + j * _LANES, value)
    return points


@inline
def _weigh(
    pieces: Array, run: int, latest: int, points: Array, places: Array, p: float, evenly: bool
) -> None:
    """Store the moments of a run's points, with the weights that its latest cubics give them."""
    zero, at, step = splat(_RUN, 0.0), run * _SIZE * _LANES, 1 / len(places)
    curve = (zero + np.inf, zero, zero, zero) if evenly else _four(zero, pieces, at + latest)
    w, wy = _sums_below(curve, points, run * len(places), places)
    store(pieces, at + _CHECKSUM * _LANES, w[0] + w[1])
    w, wy = _moments(w, step), _moments(wy, step)
    if evenly:
        _put(pieces, at + _ALL * _LANES, w)
        _put(pieces, at + (_ALL + 4) * _LANES, wy)
    else:
        w = _weighted(w, pieces, at + _ALL * _LANES, p)
        wy = _weighted(wy, pieces, at + (_ALL + 4) * _LANES, p)
    _put(pieces, at + _WEIGHTED * _LANES, w)
    _put(pieces, at + (_WEIGHTED + 4) * _LANES, wy)


@inline
def _four(like: Vector, array: Array, at: int) -> Vector:
    c0, c1 = load(like, array, at), load(like, array, at + _LANES)
    return c0, c1, load(like, array, at + 2 * _LANES), load(like, array, at + 3 * _LANES)


@inline
def _put(array: Array, at: int, four: Vector) -> None:
    for k in range(4):
        store(array, at + k * _LANES, four[k])


@inline
def _value(c: Vector, t: float) -> Vector:
    return fma(fma(fma(c[3], t, c[2]), t, c[1]), t, c[0])


@inline
def _sums_below(curve: Vector, y: Array, first: int, places: Array) -> Vector:
    """Running sums of running sums, which need fewer registers than the moments would.

    Those of the weights are whole numbers that depend on a point's place alone, so two of them
    are packed into each of its ``_SHARES``. The longest piece just fits 32 bits.
    """
    y0 = y1 = y2 = y3 = zero = splat(_RUN, 0.0)
    outer = inner = splat(_COUNTS, 0)
    for j in range(len(places) - 1, -1, -1):
        value = load(zero, y, (first + j) * len(zero))
        below = value < _value(curve, places[np.uintp(j)])
        outer = where(below, outer + _SHARES[np.uintp(j), 0], outer)
        inner = where(below, inner + _SHARES[np.uintp(j), 1], inner)
        y0 = where(below, y0 + value, y0)
        y1 += y0
        y2 += y1
        y3 += y2
    low = (1 << _SPLIT) - 1
    w0, w1 = single(outer & low), single(inner & low)
    return (w0, w1, single(inner >> _SPLIT), single(outer >> _SPLIT)), (y0, y1, y2, y3)


@inline
def _moments(sums: Vector, step: float) -> Vector:
    s0, s1, s2, s3 = sums
    return (
        s0,
        s1 * step,
        fma(s2, 2.0, -s1) * (step * step),
        fma(s3 - s2, 6.0, s1) * (step * step * step),
    )


@inline
def _weighted(below: Vector, pieces: Array, at: int, p: float) -> Vector:
    every, more = _four(below[0], pieces, at), 1 - 2 * p
    m0, m1 = fma(below[0], more, every[0] * p), fma(below[1], more, every[1] * p)
    return m0, m1, fma(below[2], more, every[2] * p), fma(below[3], more, every[3] * p)


@inline
def _next_moment(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """From the four before it, taking ``(t - 1/2)^4`` for zero: stiffness dwarfs what that adds."""
    return fma(d, 2.0, fma(c, -1.5, fma(b, 0.5, a * -0.0625)))


@inline
def _eliminate(
    cost: Vector, w: Vector, wy: Vector, stiffness: float, factors: Array, at: int
) -> Vector:
    """The cost at a piece's start: its normal equations, with ``c3`` and then ``c2`` taken out."""
    a, b, c, g, h = cost
    a00, a01, a02, a03 = w[0] + a, w[1] + a + b, fma(b, 2.0, w[2] + a), fma(b, 3.0, w[3] + a)
    r0 = fma(w[0], _TINY, wy[0]) + g
    r1, r2, r3 = wy[1] + g + h, fma(h, 2.0, wy[2] + g), fma(h, 3.0, wy[3] + g)
    m4 = _next_moment(w[0], w[1], w[2], w[3])
    m5 = _next_moment(w[1], w[2], w[3], m4)
    m6 = _next_moment(w[2], w[3], m4, m5)
    m4, m5, m6 = fma(b, 4.0, m4 + a), fma(b, 5.0, m5 + a), fma(b, 6.0, m6 + a)
    a11, a12, a13, bend = a02 + c, fma(c, 2.0, a03), fma(c, 3.0, m4), c + stiffness
    a22, a23, a33 = fma(bend, 4.0, m4), fma(bend, 6.0, m5), fma(c, 9.0, m6 + 12 * stiffness)
    inverse = -1.0 / a33
    f0, f1, f2, f3 = a03 * inverse, a13 * inverse, a23 * inverse, r3 * inverse
    a02, a12, r2 = fma(f0, a23, a02), fma(f1, a23, a12), fma(f2, r3, r2)
    inverse = -1.0 / fma(f2, a23, a22)
    e0, e1 = a02 * inverse, a12 * inverse
    _put(factors, at, (f0, f1, f2, f3))
    _put(factors, at + 3 * _LANES, (f3, e0, e1, r2 * inverse))
    a, b = fma(e0, a02, fma(f0, a03, a00)), fma(e0, a12, fma(f0, a13, a01))
    g, h = fma(e0, r2, fma(f0, r3, r0)), fma(e1, r2, fma(f1, r3, r1))
    return a, b, fma(e1, a12, fma(f1, a13, a11)), g, h


@inline
def _recover(line: Vector, pieces: Array, at: int, latest: int, going: Vector) -> Vector:
    """Level and slope at a piece's end, from those at its start. Settled lanes keep their cubic."""
    c0, c1 = line
    f0, f1, f2, f3 = _four(c0, pieces, at + _FACTORS * _LANES)
    _, e0, e1, e2 = _four(c0, pieces, at + (_FACTORS + 3) * _LANES)
    c2 = fma(e0, c0, fma(e1, c1, -e2))
    c3 = fma(f2, c2, fma(f0, c0, fma(f1, c1, -f3)))
    # Stored where it was loaded, this would become a masked store, which is slow on AMD.
    old = _four(c0, pieces, at + latest)
    c0, c1 = where(going, c0, old[0]), where(going, c1, old[1])
    c2, c3 = where(going, c2, old[2]), where(going, c3, old[3])
    _put(pieces, at + (latest ^ 4 * _LANES), (c0, c1, c2, c3))
    return c0 + (c1 + c2 + c3), fma(c3, 3.0, fma(c2, 2.0, c1))
