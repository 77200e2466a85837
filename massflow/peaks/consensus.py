"""Which of many pixels' peaks are one ion, and which only lie together by chance."""

from dataclasses import dataclass

import numpy as np

from ..core.block import Array
from .scatter import Scatter

REACH = 4.0  # units, from an ion to its farthest peaks
_APART = 3.5  # units between two ions, at the least
_GRID = 0.5  # units, of the density
_NEIGHBOURHOOD = 300  # units on each side, in which the stray peaks are counted
_FALSE_IONS = 0.1  # that chance may be expected to add in all
_ROUNDS, _SETTLED = 8, 0.97  # of rejecting: at most, and the share kept that ends them


@dataclass(frozen=True)
class Ions:
    units: Array  # the place of each, rising
    counts: Array  # its peaks
    owners: Array  # for each given entry, its ion or -1


def find_ions(
    units: Array, classes: Array, counts: Array, scatter: Scatter, pixels: int, fewest: float
) -> Ions:
    """Entry ``i`` stands for ``counts[i]`` peaks of one class, at places that rise with ``i``."""
    centres = _maxima(units, counts, fewest)
    deviations = scatter.deviations[classes] / scatter.unit
    for slack in (1.0, 0.3, 0.0):  # precise peaks decide, as far as they agree
        owners, misses = _nearest(centres, units)
        variances = deviations**2 + (slack + 0.02) ** 2
        weights = counts / variances * np.maximum(1 - misses**2 / (25 * variances), 0) ** 2
        sums = np.bincount(owners, weights, len(centres))[: len(centres)]
        pulls = np.bincount(owners, weights * misses, len(centres))[: len(centres)]
        centres = np.sort(centres + pulls / np.maximum(sums, 1e-300))
    centres = centres[_members(centres, units, counts)[1] >= fewest]
    owners, totals = _members(centres, units, counts)
    # The peaks of a rejected cluster are strays too, and make others less remarkable.
    for _ in range(_ROUNDS if len(centres) else 0):
        chance = _by_chance(centres, owners, units, classes, counts, scatter)
        # Among a few pixels nothing is beyond chance, so there a majority has to do.
        if (kept := (chance < _FALSE_IONS) | (2 * totals >= pixels)).all():
            break
        owners, totals = _members(centres := centres[kept], units, counts)
        if kept.mean() > _SETTLED or not len(centres):
            break
    return Ions(centres, totals, owners)


def _nearest(centres: Array, units: Array) -> tuple[Array, Array]:
    """For rising places, the nearest centre and the way from it."""
    if not len(centres):
        return np.zeros(len(units), int), np.full(len(units), 1e9)
    ends = np.searchsorted(units, (centres[1:] + centres[:-1]) / 2)
    owners = np.repeat(np.arange(len(centres)), np.diff(ends, prepend=0, append=len(units)))
    return owners, units - centres[owners]


def _members(centres: Array, units: Array, counts: Array) -> tuple[Array, Array]:
    owners, misses = _nearest(centres, units)
    near = np.abs(misses) <= REACH
    return np.where(near, owners, -1), np.bincount(owners[near], counts[near], len(centres))


def _maxima(units: Array, counts: Array, fewest: float) -> Array:
    """Of the density of the peaks. So that the grid stays small, empty stretches are cut short, and
    clumps too small for an ion are left out."""
    from scipy import ndimage, signal

    firsts = np.flatnonzero(np.diff(units, prepend=-np.inf) > 2.5 * REACH)
    sizes = np.diff(firsts, append=len(units))
    enough = np.repeat(np.add.reduceat(counts, firsts) >= fewest, sizes)
    if not len(units := units[enough]):
        return units
    counts = counts[enough]
    packed = np.cumsum(np.minimum(np.diff(units, prepend=-np.inf), 2.5 * REACH)) / _GRID
    cells, size = packed.astype(np.intp), int(packed[-1] + 2.5 * REACH / _GRID)
    upper = counts * (packed - cells)
    grid = np.bincount(cells, counts - upper, size) + np.bincount(cells + 1, upper, size)
    density = ndimage.convolve1d(grid, np.exp(-0.5 * np.arange(-3, 3.1, _GRID) ** 2))
    tops, about = signal.find_peaks(
        density, height=0.35 * fewest, distance=_APART / _GRID, prominence=0, wlen=81
    )
    heights, rises = about["peak_heights"], about["prominences"]
    parted = (rises > 0.8 * heights) | ((rises > 0.4 * heights) & (rises > 2 * np.sqrt(heights)))
    tops = tops[parted]
    entry = np.minimum(np.searchsorted(packed, tops), len(units) - 1)
    entry -= (entry > 0) & (tops - packed[entry - 1] < packed[entry] - tops)
    return units[entry] + (tops - packed[entry]) * _GRID


def _by_chance(
    centres: Array, owners: Array, units: Array, classes: Array, counts: Array, scatter: Scatter
) -> Array:
    """How many clusters as dense as each the stray peaks around it would make on the whole axis.

    Strong peaks are both rarer and more precise, so each class is tried with those above it.
    """
    from scipy.special import gammainc

    levels, stray = len(scatter.deviations), owners < 0
    halves = np.clip(2.5 * scatter.deviations / scatter.unit, 0.25, REACH)
    around = centres + np.array([[-_NEIGHBOURHOOD], [_NEIGHBOURHOOD]])
    free = 2 * _NEIGHBOURHOOD - 2 * REACH * np.diff(np.searchsorted(centres, around), axis=0)[0]
    free, span = np.maximum(free, _NEIGHBOURHOOD / 2), max(np.ptp(units), 2 * _NEIGHBOURHOOD)
    first, last = np.searchsorted(units[stray], around)
    own, misses = owners[~stray], np.abs(units[~stray] - centres[owners[~stray]])
    strays, members = (classes[stray], counts[stray]), (classes[~stray], counts[~stray])
    least = np.full(len(centres), np.inf)
    for level, half in enumerate(halves):
        running = np.append(0, np.cumsum(strays[1] * (strays[0] >= level)))
        density = np.maximum((running[last] - running[first]) / free, (running[-1] + 1) / span)
        inside = np.bincount(
            own, members[1] * ((members[0] >= level) & (misses <= half)), len(centres)
        )
        # Any stray peak may be the first of a cluster, and the others must join it.
        joined = gammainc(np.maximum(inside - 1, 1e-9), 2 * half * density)
        least = np.minimum(least, np.where(inside > 1, density * span * joined, np.inf))
    return least * levels / 2
