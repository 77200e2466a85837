"""Spectra to the means of m/z bins and back."""

import numpy as np

from .compiler import Array, inline, kernel


@inline
def _positions(x: Array, cuts: Array) -> Array:
    """``searchsorted`` for rising cuts."""
    found, at = np.empty(len(cuts), np.uintp), 0
    for k in range(len(cuts)):
        while at < len(x) and x[np.uintp(at)] < cuts[k]:
            at += 1
        found[k] = at
    return found


@kernel
def bin_means(
    values: Array, offsets: Array, axes: Array, starts: Array, cuts: Array, owners: Array, bins: int
) -> tuple[Array, Array]:
    """The mean and the count of each ``(spectrum, bin)``; zeros in an empty one.

    The points from ``cuts[k]`` to ``cuts[k + 1]`` go to bin ``owners[k]``, or nowhere if that is
    negative. NaN is left out.
    """
    means, counts = np.zeros((len(starts), bins)), np.zeros((len(starts), bins))
    at, used = np.empty(0, np.uintp), np.flatnonzero(owners >= 0)
    for row in range(len(starts)):
        y, mean, count = values[offsets[row] : offsets[row + 1]], means[row], counts[row]
        if row == 0 or starts[row] != starts[row - 1]:
            at = _positions(axes[starts[row] : starts[row] + len(y)], cuts)
        for k in used:
            first, stop, total = at[np.uintp(k)], at[np.uintp(k + 1)], 0.0
            for i in range(first, stop):
                total += y[i]
            used_points = float(stop - first)
            if np.isnan(total):
                total, used_points = np.nansum(y[first:stop]), np.sum(~np.isnan(y[first:stop]))
            mean[np.uintp(owners[np.uintp(k)])] += total
            count[np.uintp(owners[np.uintp(k)])] += used_points
        for j in range(bins):
            mean[j] /= max(count[j], 1.0)
    return means, counts


@kernel
def unbin(
    levels: Array, knots: Array, offsets: Array, axes: Array, starts: Array, out: Array
) -> None:
    """Lines between each spectrum's levels at two or more knots, carried on past the ends."""
    at, per_step = np.empty(0, np.uintp), 1 / (knots[1:] - knots[:-1])
    for row in range(len(starts)):
        z, level = out[offsets[row] : offsets[row + 1]], levels[row]
        x = axes[starts[row] : starts[row] + len(z)]
        if row == 0 or starts[row] != starts[row - 1]:
            at = _positions(x, knots)
            at[0], at[-1] = 0, len(z)
        for k in range(len(per_step)):
            first, knot, slope = level[k], knots[k], (level[k + 1] - level[k]) * per_step[k]
            for i in range(at[k], at[k + 1]):
                z[i] = first + slope * (x[i] - knot)
