"""Spectra to the means of m/z bins and back."""

import numpy as np

from .compiler import Array, inline, kernel
from .memory import empty

_STRIDE = 16  # points that a search skips at a time


@inline
def _locate(x: Array, cuts: Array, found: Array) -> None:
    """``searchsorted`` for rising cuts."""
    at = 0
    for k in range(len(cuts)):
        while at + _STRIDE < len(x) and x[np.uintp(at + _STRIDE)] < cuts[k]:
            at += _STRIDE
        while at < len(x) and x[np.uintp(at)] < cuts[k]:
            at += 1
        found[k] = at


@kernel
def bin_means(
    values: Array,
    offsets: Array,
    axes: Array,
    starts: Array,
    rows: Array,
    cuts: Array,
    owners: Array,
    means: Array,
    counts: Array,
) -> None:
    """Fill in the mean and the count of each ``(row, bin)``, which start as zeros.

    The points from ``cuts[k]`` to ``cuts[k + 1]`` go to bin ``owners[k]``, or nowhere if that is
    negative. NaN is left out.
    """
    at = empty(len(cuts), np.uintp)
    for place in range(len(rows)):
        row, mean, count = rows[place], means[place], counts[place]
        y = values[offsets[row] : offsets[row + 1]]
        if place == 0 or starts[row] != starts[rows[place - 1]]:
            _locate(axes[starts[row] : starts[row] + len(y)], cuts, at)
        for k in range(len(owners)):
            if owners[k] >= 0:
                total, points = 0.0, 1.0 * (at[k + 1] - at[k])
                for i in range(at[k], at[k + 1]):
                    total += y[i]
                if total != total:
                    total = points = 0.0
                    for i in range(at[k], at[k + 1]):
                        if y[i] == y[i]:
                            total, points = total + y[i], points + 1
                mean[np.uintp(owners[k])] += total
                count[np.uintp(owners[k])] += points
        for j in range(len(mean)):
            mean[j] /= max(count[j], 1.0)


@kernel
def unbin(
    levels: Array, knots: Array, offsets: Array, axes: Array, starts: Array, out: Array
) -> None:
    """Lines between each spectrum's levels at two or more knots, carried on past the ends."""
    at = empty(len(knots), np.uintp)
    for row in range(len(starts)):
        z, level = out[offsets[row] : offsets[row + 1]], levels[row]
        x = axes[starts[row] : starts[row] + len(z)]
        if row == 0 or starts[row] != starts[row - 1]:
            _locate(x, knots, at)
            at[0], at[-1] = 0, len(z)
        for k in range(len(knots) - 1):
            first, knot = level[k], knots[k]
            slope = (level[k + 1] - first) / (knots[k + 1] - knot)
            for i in range(at[k], at[k + 1]):
                z[i] = first + slope * (x[i] - knot)
