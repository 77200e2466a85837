"""The ions of one slide, each with the window that fits its peaks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.block import Array
from ..peaks.columns import Columns
from ..peaks.consensus import APART, REACH, Ions, Pool, columns_as_ions, find_ions
from ..peaks.peak_lists import PPM, PeakLists, mz_of
from ..peaks.peak_shape import PeakShape
from ..peaks.scatter import FWHM, STEP_SIGMA, Scatter, rounding_of, wider_scatter
from .split_ions import PEAK_WIDTH, Neighbours

_LEAST_REACH = 2.5  # units of the scatter, which hold 99% of the weakest peaks
_LOST = 0.05  # clusters that leave out more than this share of the ions' peaks are too narrow
_REPAIRS = 3  # the most times that the search is repeated on a wider scale
_PULL = 2.0  # units by which one peak can widen a window, at the most
_MARGIN = 0.1  # units between a peak and the end of its window, which is rounded later


@dataclass(frozen=True)
class SlideIons:
    """The ions of one slide. All lengths are in ppm."""

    log_mz: Array  # rising
    halves: Array  # of the windows; for profiles, the widths of the peaks at half height
    apart: Array  # how far another ion must lie from each
    counts: Array  # of the peaks
    scores: Array

    @classmethod
    def of_profiles(cls, peaks: PeakLists, shape: PeakShape, fewest: float) -> Self:
        """The ions that have at least ``fewest`` peaks."""
        # With no peak to learn from, a hump of the baseline is taken for one.
        if not len(peaks.log_mz) or shape.width.min() > 0.1 * np.ptp(shape.mz):
            return cls(*np.empty((5, 0)))
        ions = find_ions(pool := Pool.of(peaks, scatter := Scatter.of(peaks, shape)), fewest)
        log_mz = scatter.from_units(ions.units)
        unit = scatter.unit * scatter.trend(log_mz)
        at, owners = pool.members(ions.units, APART)
        usual = PPM * shape.width_at(mz := mz_of(log_mz)) / mz
        halves = unit * _widths(pool, ions, at, owners, usual / unit, shape.sparse)
        counts = np.bincount(owners, minlength=len(log_mz))
        return cls(log_mz, halves, APART * unit, counts, ions.scores)

    @classmethod
    def of_centroids(cls, peaks: PeakLists, places: Array, step: float, fewest: float) -> Self:
        """The ions of centroids, from pixels at these ``places``.

        ``step`` is that of a grid on which the m/z values may lie.
        """
        if not len(peaks.log_mz):
            return cls(*np.empty((5, 0)))

        if columns := Columns.of(peaks):
            pool = Pool.of(peaks, Scatter.of_columns(peaks))
            found = Neighbours(pool, columns_as_ions(pool, columns, fewest), places)
        else:
            found = _clusters(peaks, places, max(step, rounding_of(peaks)), fewest)
        pool, ions, firsts = found.pool, found.ions, found.firsts()
        if not len(counts := found.counts):
            return cls(*np.empty((5, 0)))
        # An ion of several parts lies at their mean, and its window holds each of theirs.
        sums = np.add.reduceat(counts, firsts)
        centres = np.add.reduceat(np.maximum(counts, 1) * ions.units, firsts)
        centres /= np.add.reduceat(np.maximum(counts, 1), firsts)
        offsets = np.abs(ions.units - np.repeat(centres, np.diff(firsts, append=len(counts))))
        reaches = np.maximum.reduceat(offsets + _reaches(ions, counts), firsts)
        apart = np.maximum.reduceat(offsets, firsts) + APART
        if not columns:
            reaches = _widened(pool, centres, reaches, np.minimum.reduceat(ions.strays, firsts))
        log_mz = pool.scatter.from_units(centres)
        unit = pool.scatter.unit * pool.scatter.trend(log_mz)
        scores = np.maximum.reduceat(ions.scores, firsts)
        return cls(log_mz, unit * reaches, unit * apart, sums, scores)


def _clusters(peaks: PeakLists, places: Array, step: float, fewest: float) -> Neighbours:
    """Of centroids, on a scale that fits all of their ions.

    The scatter is read from the sharpest heap of peaks. That may be one tooth of a comb, or an ion
    on which the alignment has put each pixel. The peaks that the clusters leave out then recur on
    a wider scale, and the search is repeated with that.
    """

    def found_with(step: float) -> Neighbours:
        pool = Pool.of(peaks, Scatter.of(peaks, None, step))
        return Neighbours(pool, find_ions(pool, fewest), places)

    def explained(found: Neighbours) -> float:
        return float(np.sum(found.counts - 2 * APART * found.ions.strays))

    found = found_with(step)
    for _ in range(_REPAIRS):
        if comb := found.comb_step():
            found = found_with(comb)
            continue
        pool, left_out = found.pool, np.ones(len(peaks.log_mz), bool)
        left_out[pool.order[pool.members(found.ions.units, REACH)[0]]] = False
        if left_out.sum() < _LOST * explained(found):
            break
        if not (sigma := wider_scatter(peaks, left_out, pool.scatter)):
            break
        if explained(again := found_with(sigma / STEP_SIGMA)) < (1 + _LOST) * explained(found):
            break
        found = again
    return found


def _widths(pool: Pool, ions: Ions, at: Array, owners: Array, usual: Array, sparse: bool) -> Array:
    """The width of each ion's mean peak, which is its width in a pixel widened by the scatter."""
    assert pool.peaks.widths is not None
    ratios = np.minimum(pool.peaks.widths[pool.order[at]], 6)
    heights = np.exp2(np.minimum(pool.peaks.log_snr[pool.order[at]], 30))

    def mean(values: Array) -> Array:
        sums = np.bincount(owners, heights, len(usual))
        return np.bincount(owners, heights * values, len(usual)) / np.maximum(sums, 1e-300)

    # The filter of the dense picker hides a third of a peak's difference from the usual width.
    own = np.sqrt(mean(ratios**2)) if sparse else 1 + 1.5 * (mean(ratios) - 1)
    scattered = FWHM * np.sqrt(mean((pool.units[at] - ions.units[owners]) ** 2))
    return np.maximum(np.hypot(usual * np.maximum(own, 0), scattered), usual)


def _reaches(ions: Ions, counts: Array) -> Array:
    """How far each window reaches: to where a peak is as likely a stray as the ion's."""
    odds = counts / np.sqrt(2 * np.pi) / np.maximum(ions.strays, 1e-300)
    return np.clip(np.sqrt(2 * np.log(np.maximum(odds, 1))), _LEAST_REACH, REACH)


def _widened(pool: Pool, centres: Array, reaches: Array, strays: Array) -> Array:
    """The reaches, widened for the ions' own peaks that lie beyond them, up to a peak's width.

    Errors have longer tails than a normal curve, and a few peaks give their size only roughly. An
    ion has one peak in a pixel, so a peak outside the window counts for widening if its pixel has
    none nearer, and against it otherwise. Each stray that is expected counts twice against it.
    """
    inner, outer = reaches - _MARGIN, np.maximum(reaches, PEAK_WIDTH)
    sides = pool.between(centres, -outer, -inner), pool.between(centres, inner, outer)
    at, owners = np.hstack(sides)
    misses = pool.units[at] - centres[owners]
    order = np.lexsort((np.abs(misses), owners))
    own, owners, misses = pool.order[at[order]], owners[order], misses[order]
    # The peaks of a pixel rise, so a nearer one would be the next towards the centre.
    peaks, beyond = pool.peaks, np.abs(misses) - inner[owners]
    other = np.clip(own - np.sign(misses).astype(int), 0, len(peaks.log_mz) - 1)
    nearer = np.abs(pool.scatter.in_units(peaks.log_mz[other]) - centres[owners]) < np.abs(misses)
    votes = np.cumsum(np.where(nearer & (peaks.pixels[other] == peaks.pixels[own]), -1, 1))
    votes = votes - np.append(0, votes)[np.searchsorted(owners, owners)]
    expected = 2 * beyond * strays[owners]
    gains, best = votes - np.maximum(2 * expected, beyond / _PULL), np.zeros(len(centres))
    np.maximum.at(best, owners, gains)
    chosen, widened = (gains > 0) & (gains == best[owners]), reaches.copy()
    widened[owners[chosen]] += beyond[chosen]
    return widened
