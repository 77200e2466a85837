"""Taking a mass shift out of spectra. Pixel ``p`` reads ``knots[k]`` as ``factors[p, k]`` times it.

Between the knots the factor is linear, and beyond them constant.
"""

import numpy as np

from .compiler import Array, inline, kernel


@kernel
def moved_axes(mz: Array, offsets: Array, knots: Array, factors: Array) -> Array:
    """The true m/z of every point, in any order."""
    out, last = np.empty(len(mz)), len(knots) - 2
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
    borders, widths, per_width, known = np.empty(0), np.empty(0), np.empty(0), (-1, -1)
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
            known, x = (starts[row], n), axes[starts[row] : starts[row] + n]
            borders, widths, per_width = np.empty(n + 1), np.empty(n), np.empty(n)
            borders[0], borders[n] = 1.5 * x[0] - 0.5 * x[1], 1.5 * x[n - 1] - 0.5 * x[n - 2]
            for i in range(1, n):
                borders[i] = 0.5 * (x[i - 1] + x[i])
            for i in range(n):
                widths[i] = borders[i + 1] - borders[i]
                per_width[i] = 1 / widths[i] if widths[i] > 0 else 0.0
        k, cell, before, end, level, slope = -1, 0, 0.0, knots[0], f[0], 0.0
        for i in range(n + 1):
            border = borders[np.uintp(i)]
            while border > end:
                k += 1
                level, slope, end = f[-1], 0.0, np.inf
                if k < len(knots) - 1:
                    slope, end = (f[k + 1] - f[k]) / (knots[k + 1] - knots[k]), knots[k + 1]
                    level = f[k] - slope * knots[k]
            target, area = border * (level + slope * border), -before
            while cell < n - 1 and borders[np.uintp(cell + 1)] <= target:
                area += y[np.uintp(cell)] * widths[np.uintp(cell)]
                cell += 1
            at = np.uintp(cell)
            before = widths[at] * _part(y, cell, (target - borders[at]) * per_width[at])
            if i:
                value = (area + before) * per_width[np.uintp(i - 1)]
                # Rounding must not make a point negative between points that are not.
                tiny = value < 0 and value > -1e-12 * abs(y[at]) - 1e-12 * abs(y[max(cell - 1, 0)])
                z[np.uintp(i - 1)] = 0.0 if tiny else value


@inline
def _part(y: Array, cell: int, share: float) -> float:
    """The area of a cell of width 1, from its left border to this share of it."""
    mean = np.float64(y[np.uintp(cell)])
    if not 2 <= cell < len(y) - 2:
        return share * mean
    a, b = np.float64(y[np.uintp(cell - 2)]), np.float64(y[np.uintp(cell - 1)])
    d, e = np.float64(y[np.uintp(cell + 1)]), np.float64(y[np.uintp(cell + 2)])
    left = (-3 * a + 27 * b + 47 * mean - 13 * d + 2 * e) * (1 / 60)
    right = (2 * a - 13 * b + 47 * mean + 27 * d - 3 * e) * (1 / 60)
    part = share * (mean + (1 - share) * ((1 - share) * (left - mean) - share * (right - mean)))
    if not abs(part) < np.inf:  # a gap beside it
        return share * mean
    return min(max(part, 0.0), mean) if min(b, mean, d) >= 0 else part
