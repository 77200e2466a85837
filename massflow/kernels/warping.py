"""Taking a mass shift out of spectra. Pixel ``p`` reads ``knots[k]`` as ``factors[p, k]`` times it.

Between the knots the factor is linear, and beyond them constant.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import bits, count_bits, load
from .memory import empty

_LIKE = (0.0,) * 8


@kernel
def moved_axes(mz: Array, offsets: Array, knots: Array, factors: Array) -> Array:
    """The true m/z of every point, in any order."""
    out, last = empty(len(mz)), len(knots) - 2
    for row in range(len(factors)):
        f, k = factors[row], 0
        for i in range(offsets[row], offsets[row + 1]):
            while k < last and mz[i] > knots[k + 1] * f[k + 1]:
                k += 1
            while k and mz[i] < knots[k] * f[k]:
                k -= 1
            share = (mz[i] - knots[k] * f[k]) / (knots[k + 1] * f[k + 1] - knots[k] * f[k])
            out[i] = mz[i] / (f[k] + min(max(share, 0.0), 1.0) * (f[k + 1] - f[k]))
    return out


@kernel
def warp_profiles(
    values: Array,
    offsets: Array,
    axes: Array,
    starts: Array,
    knots: Array,
    factors: Array,
    out: Array,
) -> None:
    """Each point gets the area that lay between the borders of its cell, as the pixel read them.

    Within a cell the profile is a parabola (Colella and Woodward 1984), so peaks keep their height
    too. What moves in past an end repeats the last point.
    """
    longest = 0
    for row in range(len(starts)):
        longest = max(longest, offsets[row + 1] - offsets[row])
    room = longest + 1 + len(_LIKE)  # a vector may reach past the last border
    borders, widths, per_width = (empty(room), empty(longest), empty(longest))
    targets, padded, parts = (empty(room), empty(longest + 4), empty(longest + 1))
    known = (-1, -1)
    for row in range(len(starts)):
        y, z = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        n, f, still = len(y), factors[row], True
        for factor in f:
            still &= factor == 1
        if still or n < 4:
            for i in range(n):
                z[i] = y[i]
            continue
        if known != (starts[row], n):
            known = (starts[row], n)
            _cells(axes[starts[row] : starts[row] + n], borders, widths, per_width)
        _as_read(borders, n + 1, knots, f, targets)
        _warp(y, (borders, widths, per_width), targets, padded, parts, z)


@loop
def _warp(
    y: Array,
    cells: tuple[Array, Array, Array],
    targets: Array,
    padded: Array,
    parts: Array,
    z: Array,
) -> None:
    """One spectrum, whose cells' borders were read at the ``targets``."""
    (borders, widths, per_width), n = cells, len(y)
    for i in range(np.uintp(n)):
        padded[i + np.uintp(2)] = y[i]
    padded[0] = padded[1] = padded[n + 2] = padded[n + 3] = np.nan  # as beside a gap
    first, cell = 0, 0
    while first <= n:  # runs of borders that fall in successive cells, which vectorise
        area = -parts[first - 1] if first else 0.0
        while cell < n - 1 and borders[cell + 1] <= targets[first]:
            area += y[cell] * widths[cell]
            cell += 1
        count = _run(targets, borders, first, cell, min(n + 1 - first, n - cell))
        a, c, one = np.uintp(first), np.uintp(cell), np.uintp(1)
        for j in range(np.uintp(count)):
            share = (targets[a + j] - borders[c + j]) * per_width[c + j]
            parts[a + j] = widths[c + j] * _part(padded, c + j, share)
        for j in range(np.uintp(count - 1)):
            rest = y[c + j] * widths[c + j] - parts[a + j]
            z[a + j] = (rest + parts[a + j + one]) * per_width[a + j]
        if first:
            value = (area + parts[first]) * per_width[first - 1]
            # Rounding must not make a point negative between points that are not.
            tiny = 0 > value > -1e-12 * (abs(y[cell]) + abs(y[max(cell - 1, 0)]))
            z[first - 1] = 0.0 if tiny else value
        first, cell = first + count, cell + count - 1


@inline
def _cells(x: Array, borders: Array, widths: Array, per_width: Array) -> None:
    n = len(x)
    borders[0], borders[n] = 1.5 * x[0] - 0.5 * x[1], 1.5 * x[n - 1] - 0.5 * x[n - 2]
    for i in range(n - 1):
        borders[np.uintp(i + 1)] = 0.5 * (x[i] + x[np.uintp(i + 1)])
    for i in range(n):
        widths[i] = borders[np.uintp(i + 1)] - borders[i]
        per_width[i] = 1 / widths[i] if widths[i] > 0 else 0.0


@loop
def _as_read(mz: Array, count: int, knots: Array, f: Array, out: Array) -> None:
    """Where a pixel with the factors ``f`` reads the first so many of these rising values."""
    first = 0
    for k in range(len(knots) + 1):
        level, slope = f[min(k, len(knots) - 1)], 0.0
        stop = _past(mz, count, knots[k]) if k < len(knots) else count
        if 0 < k < len(knots):
            slope = (f[k] - f[k - 1]) / (knots[k] - knots[k - 1])
            level = f[k - 1] - slope * knots[k - 1]
        for i in range(np.uintp(first), np.uintp(stop)):
            out[i] = mz[i] * (level + slope * mz[i])
        first = stop


@inline
def _past(rising: Array, count: int, value: float) -> int:
    """By bisection, how many of the first so many do not exceed the value."""
    low = 0
    while count:
        half = count // 2
        if rising[low + half] > value:
            count = half
        else:
            low, count = low + half + 1, count - half - 1
    return low


@inline
def _run(targets: Array, borders: Array, first: int, cell: int, most: int) -> int:
    """How many targets from the first lie in one cell after another."""
    count = 1
    while count < most:
        at = load(_LIKE, targets, first + count)
        below = bits(at < load(_LIKE, borders, cell + count))
        inside = bits(at < load(_LIKE, borders, cell + count + 1)) & ~below
        run = count_bits(inside & ~(inside + 1))
        if run < len(_LIKE):
            return min(count + run, most)
        count += len(_LIKE)
    return most


@inline
def _part(padded: Array, cell: np.uintp, share: float) -> float:
    """The area of a cell of width 1, from its left border to this share of it."""
    a, b, mean = padded[cell], padded[cell + np.uintp(1)], padded[cell + np.uintp(2)]
    d, e = padded[cell + np.uintp(3)], padded[cell + np.uintp(4)]
    left = (27 * b - 3 * a + 2 * e - 13 * (mean + d)) * (1 / 60)  # the borders, less the mean
    right = (27 * d - 3 * e + 2 * a - 13 * (mean + b)) * (1 / 60)
    part = share * (mean + (1 - share) * ((1 - share) * left - share * right))
    bounded = part if part < mean else mean
    bounded = bounded if bounded > 0 else 0.0
    beside_gap = not abs(part) < np.inf
    part = bounded if (b >= 0) & (mean >= 0) & (d >= 0) else part
    return share * mean if beside_gap else part
