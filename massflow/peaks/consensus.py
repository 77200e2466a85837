"""Which of many pixels' peaks are one ion, and which only lie together by chance.

An ion is a maximum of the density of the pooled peaks that passes a Poisson test against the
stray peaks around it, which are noise peaks that belong to no recurring ion. Tall peaks are both
rarer and more precise, so the test is made for each class of height together with those above it.
Positions are in the units of a ``Scatter``: about one standard deviation of a weak peak's m/z.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import kernels
from ..core.block import Array, spans_of
from .columns import Columns
from .peak_lists import PeakLists
from .scatter import Scatter

REACH = 4.4  # units, beyond which one peak in 100,000 lies from its ion
APART = 3.0  # units between two ions, at the least: closer ones have no valley between them
_GRID = 0.25  # units, of the density
_BELL = np.exp(-0.5 * (np.arange(-2.5, 2.6, _GRID) / 0.8) ** 2)
_VALLEY = 80  # cells on each side of a maximum, in which its valleys are looked for
_NEIGHBOURHOODS = 40, 300  # units on each side, in which the stray peaks are counted
_LEAST_SPAN = 6e4  # units, over which strays could have lain though there are only a few peaks
FEW_PIXELS = 32  # with fewer, the test has little power, so an ion in half of them also passes
_FALSE_IONS = 0.1  # the expected number of false ions in a slide that the test allows


@dataclass(frozen=True)
class Pool:
    """The peaks of many pixels in one rising list."""

    units: Array
    classes: Array
    order: Array  # where each is in ``peaks``
    peaks: PeakLists
    scatter: Scatter

    @classmethod
    def of(cls, peaks: PeakLists, scatter: Scatter) -> Self:
        order = np.argsort(units := scatter.in_units(peaks.log_mz))
        return cls(units[order], scatter.classes(peaks.log_snr)[order], order, peaks, scatter)

    def members(self, centres: Array, reach: Array | float) -> tuple[Array, Array]:
        """The peaks within reach of rising centres, and the nearest centre of each."""
        return self.between(centres, -reach, reach)

    def between(
        self, centres: Array, low: Array | float, high: Array | float
    ) -> tuple[Array, Array]:
        """As ``members``, for the peaks from ``low`` to ``high`` units above their centre."""
        middles = np.concatenate([[-np.inf], (centres[1:] + centres[:-1]) / 2, [np.inf]])
        firsts = np.searchsorted(self.units, np.maximum(centres + low, middles[:-1]))
        stops = np.searchsorted(self.units, np.minimum(centres + high, middles[1:]))
        sizes = np.maximum(stops - firsts, 0)
        return spans_of(firsts, sizes), np.repeat(np.arange(len(centres)), sizes)


@dataclass(frozen=True)
class Ions:
    units: Array  # the position of each, rising
    scores: Array  # -log10 of how many such clusters chance would make in the slide
    strays: Array  # of all classes, for each unit beside it


def pixels_within(peaks: PeakLists, lows: Array, highs: Array) -> Array:
    """How many pixels have a peak in each of these rising windows of log_mz."""
    window = np.searchsorted(lows, peaks.log_mz, "right") - 1
    inside = (window >= 0) & (peaks.log_mz <= highs[window])
    window, pixels = window[inside], peaks.pixels[inside]
    first = (np.diff(window, prepend=-1) != 0) | (np.diff(pixels, prepend=-1) != 0)
    return np.bincount(window[first], minlength=len(lows))


def find_ions(pool: Pool, fewest: float) -> Ions:
    """The ions that pass the test and have at least ``fewest`` peaks."""
    scatter, pixels = pool.scatter, int(np.count_nonzero(pool.peaks.counts))
    sigmas = scatter.sigmas / scatter.unit
    centres, scores = np.empty(0), np.empty(0)
    # The upper fifth of the heights spans the most, so it is tested in finer steps.
    log_snr, cuts = pool.peaks.log_snr[pool.order], scatter.cuts
    cuts = np.sort(np.concatenate([[-np.inf], cuts, (cuts[2:3] + cuts[3:4]) / 2]))
    for level, cut in reversed(list(enumerate(cuts))):
        if not len(units := pool.units.compress(log_snr > cut)):
            continue
        sigma = max(sigmas[np.count_nonzero(scatter.cuts <= cut)], 0.3)
        tops = _centred(units, _maxima(units, min(fewest, 3) if level else fewest), sigma)
        found = _scores(units, tops, 2 * sigma, len(cuts))
        # Among a few pixels nothing is beyond chance, so there a majority has to do.
        most = (2 * _count(units, tops, APART) >= pixels) & (level == 0) & (pixels < FEW_PIXELS)
        kept = (found > -np.log10(_FALSE_IONS)) | most
        centres, scores = _merged(centres, scores, tops[kept], found[kept])
    centres = _refined(pool, centres)
    kept = _count(pool.units, centres, REACH) >= fewest
    return Ions(centres[kept], scores[kept], _stray_rate(pool.units, centres[kept]))


def columns_as_ions(pool: Pool, columns: Columns, fewest: float) -> Ions:
    """The columns with at least ``fewest`` peaks. A table has no strays, so none is tested."""
    kept = columns.counts >= fewest
    # The score is that of as many peaks at one spot, where strays would lie anywhere in the range.
    chance = np.log10(max(np.ptp(pool.units), _LEAST_SPAN) / (2 * REACH))
    scores = np.minimum((columns.counts[kept] - 1) * chance, 300)
    return Ions(pool.scatter.in_units(columns.log_mz[kept]), scores, np.zeros(len(scores)))


def _ranks(units: Array, centres: Array, *shifts: float) -> Array:
    return kernels.ranks_around(units, centres, np.array(shifts, float))


def _count(units: Array, centres: Array, half: float) -> Array:
    first, stop = _ranks(units, centres, -half, half)
    return stop - first


def _maxima(units: Array, fewest: float) -> Array:
    """The maxima of the density of the peaks.

    To keep the grid small, empty stretches are shortened, and clumps too small for an ion are left
    out. Each clump begins at the start of a cell, so that no clump affects another.
    """
    firsts = np.append(0, np.flatnonzero(np.diff(units) > 2 * REACH) + 1)
    sizes = np.diff(firsts, append=len(units))
    if not (kept := sizes >= fewest).any():
        return np.empty(0)
    lows, highs = units[firsts[kept]], units[(firsts + sizes - 1)[kept]]
    gap = np.ceil(2 * REACH / _GRID)
    origins = np.cumsum(np.append(gap, np.ceil((highs - lows) / _GRID) + gap))
    units = units[np.repeat(kept, sizes)]
    packed = np.repeat(origins[:-1] - lows / _GRID, sizes[kept]) + units / _GRID
    grid = kernels.linear_bins(packed, int(origins[-1]))
    tops = _prominent(np.convolve(grid, _BELL, "same"), 0.3 * fewest)
    clumps = np.searchsorted(origins - gap / 2, tops) - 1
    return lows[clumps] + (tops - origins[clumps]) * _GRID


def _prominent(density: Array, least: float) -> Array:
    """The maxima that rise from nearly zero, or above their valleys by more than counting noise."""
    padded, near = np.pad(density, _VALLEY), round(APART / _GRID)
    before, after = padded[_VALLEY - 1 : -_VALLEY - 1], padded[_VALLEY + 1 : -_VALLEY + 1]
    tops = np.flatnonzero((density >= least) & (density > before) & (density >= after)) + _VALLEY
    heights, alone = padded[tops], np.ones(len(tops), bool)
    for k in range(1, near // 2):  # no more maxima fit within ``near``
        close, higher = tops[k:] - tops[:-k] < near, heights[k:] > heights[:-k]
        alone[:-k] &= ~(close & higher)
        alone[k:] &= ~(close & ~higher)
    tops, heights = tops[alone], heights[alone]
    rises = kernels.prominences(padded, tops, _VALLEY)
    kept = (rises > 0.8 * heights) | (rises > np.maximum(0.3 * heights, 2 * np.sqrt(heights)))
    left, top, right = (padded[tops[kept] + k] for k in (-1, 0, 1))  # a parabola's vertex
    return tops[kept] - _VALLEY + 0.5 * (left - right) / ((left - top) + (right - top))


def _centred(units: Array, centres: Array, sigma: float) -> Array:
    """Moves each centre to the mean of the peaks around it."""
    for half in (max(1.5 * sigma, 1), 2 * sigma):
        centres = kernels.means_between(units, _ranks(units, centres, -half, half), centres)
    return centres


def _flanks(units: Array, centres: Array) -> Array:
    """For each centre, the number of peaks in three cells beside it, each five units wide."""
    cells = np.diff(_ranks(units, centres, -13, -8, -3, 3, 8, 13), axis=0)
    cells = np.sort(cells[[0, 1, 3, 4]], axis=0)
    # Of four cells one may lie in the hole beside a tall ion, and two may hold a neighbour.
    most = cells[1] + 2 * np.sqrt(cells[1] + 1)
    return np.where(cells > 4 * most, cells[1], np.minimum(cells, most))[1:].sum(axis=0)


def _stray_rate(units: Array, centres: Array) -> Array:
    return np.maximum(_flanks(units, centres) / 15, _wide_rate(units, centres)[0])


def _wide_rate(units: Array, centres: Array) -> tuple[Array, float]:
    """The stray peaks per unit around each centre, and the length that all the peaks cover."""
    # Of stretches 4 units long, exp(-4 rate) are empty. An ion fills few, however many its peaks.
    covered = kernels.capped_gaps(units, 4.0)

    def within(reach: float) -> Array:
        first, stop = covered[_ranks(units, centres, -reach, reach)]
        return stop - first

    share, own = covered[-1] / max(units[-1] - units[0], _LEAST_SPAN), within(REACH)
    for reach in _NEIGHBOURHOODS:
        share = np.maximum(share, (within(reach) - own) / (2 * (reach - REACH)))
    return -np.log1p(-np.minimum(share, 0.99)) / 4, covered[-1]


def _scores(units: Array, centres: Array, half: float, tests: int) -> Array:
    """For each cluster, -log10 of how many like it the stray peaks would form by chance."""
    from scipy.special import betainc, gammainc

    # Any stray peak may be the first of a cluster, and the others must join it.
    others, flanks = _count(units, centres, half) - 1, _flanks(units, centres)
    (rate, covered), some = _wide_rate(units, centres), np.maximum(others, 1e-9)
    joined = gammainc(some, 2 * half * rate)
    # The flanks give the rate only roughly, which a negative binomial allows for.
    joined = np.maximum(joined, betainc(some, flanks + 1e-300, half / (half + 7.5)) * (flanks > 0))
    span = max(units[-1] - units[0], 4)
    strays = np.clip(-np.log1p(-min((covered - 4) / span, 0.99)) / 4 * span, 1, len(units))
    return -np.log10(np.maximum(tests * strays * joined, 1e-300))


def nearest(rising: Array, values: Array) -> Array:
    """For each value, the index of the nearest element of ``rising``."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def _merged(centres: Array, scores: Array, more: Array, their_scores: Array) -> tuple[Array, Array]:
    """Add the new centres to the known ones. A centre that is in both keeps its better score."""
    if len(centres):
        known = np.abs(centres[near := nearest(centres, more)] - more) < APART
        np.maximum.at(scores, near[known], their_scores[known])
        more, their_scores = more[~known], their_scores[~known]
    order = np.argsort(centres := np.append(centres, more))
    return centres[order], np.append(scores, their_scores)[order]


def _refined(pool: Pool, centres: Array) -> Array:
    """Moves each centre to a robust mean of its peaks, weighted by their precision."""
    at, owners = pool.members(centres, APART)
    misses = pool.units[at] - centres[owners]
    variances = (pool.scatter.sigmas / pool.scatter.unit)[pool.classes[at]] ** 2
    moves = np.zeros(len(centres))
    for slack in (0.5, 0.1):
        spread, left = variances + slack**2, misses - moves[owners]
        weights = np.maximum(1 - left**2 / (20 * spread), 0) ** 2 / spread
        sums = np.bincount(owners, weights, len(centres))
        moves += np.bincount(owners, weights * left, len(centres)) / np.maximum(sums, 1e-300)
    return centres + moves
