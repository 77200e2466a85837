"""Whether a list's windows lie beside their peaks, all by the same distance."""

from typing import NamedTuple

import numpy as np

from ..core.block import Array, offsets_of, spans_of

_MOST_WINDOWS, _DECOYS = 64, 64
_REACH_PPM, _REACH_HALVES = 50, 4  # a peak is looked for within the larger of these
_BELOW_AN_ISOTOPE = 0.45  # m/z
_STEADY = 1 / 6  # a real apex scatters by less than this share of the search range
_SEEN = 0.1  # a window has its own peak if this share of the pixels show one beside a taller
_LEAST_SCORE = 1.3  # chance makes one such offset in twenty lists


class Offset(NamedTuple):
    size: float  # of the peaks from the windows: in ppm, or in the unit of another axis
    score: float  # -log10 of how many such offsets chance would make
    beside: int  # windows with a peak at that distance
    checked: int


class Surroundings:
    """The m/z ranges in which the tallest point is looked for.

    They are, in order: the surroundings of some windows, decoy ranges that show how common peaks
    are by chance, and those windows themselves.
    """

    def __init__(self, lefts: Array, rights: Array, is_mz: bool, centroids: bool) -> None:
        self.centroids = centroids
        middles, halves = (lefts + rights) / 2, (rights - lefts) / 2
        order = np.argsort(middles)
        chosen = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_WINDOWS)).astype(int)]
        middles, self.halves = middles[chosen], halves[chosen]
        self.units, self.reach = np.ones(len(chosen)), _REACH_HALVES * self.halves
        if is_mz:
            self.units = 1e-6 * np.maximum(np.abs(middles), 1)
            most = np.maximum(_BELOW_AN_ISOTOPE, 2 * self.halves)
            self.reach = np.minimum(np.maximum(self.reach, _REACH_PPM * self.units), most)
        turn = np.arange(_DECOYS)
        of = turn * len(chosen) // _DECOYS
        away = 2 * (1 + np.arange(_DECOYS) - of.searchsorted(of)) * (-1) ** turn
        self._middles = np.concatenate([middles, middles[of] + away * self.reach[of], middles])
        self._reach = np.concatenate([self.reach, self.reach[of], self.halves])

    def apexes(self, mz: Array, y: Array) -> Array:
        """Of one spectrum: how far from each middle the tallest point lies, and its height."""
        first, stop = mz.searchsorted([self._middles - self._reach, self._middles + self._reach])
        found = np.zeros((2, len(first)), np.float32)
        if not len(filled := np.flatnonzero(stop > first)):
            return found
        starts = offsets_of(lengths := (stop - first)[filled])
        at = spans_of(first[filled], lengths)
        values = np.fmin(np.fmax(y[at], 0), np.finfo(np.float32).max)
        tops = np.maximum.reduceat(values, starts[:-1])
        hits = np.flatnonzero(values == np.repeat(tops, lengths))
        # The middle of a level top, so that a flat spectrum shows no offset.
        ends = hits.searchsorted(starts)
        top = at[hits[(ends[:-1] + ends[1:] - 1) // 2]]
        if not self.centroids:  # the flank of a peak further out is no peak
            tops[np.maximum(y.take(top - 1, mode="clip"), y.take(top + 1, mode="clip")) > tops] = 0
        found[:, filled] = mz[top] - self._middles[filled], tops
        return found

    def offset(self, apexes: Array) -> Offset | None:
        """The offset that the windows share, judged from the ``apexes`` of some pixels."""
        distances, heights = apexes.transpose(1, 0, 2).astype(float)
        peaks = _weighted_medians(distances, heights)
        scatter = _weighted_medians(np.abs(distances - peaks), heights)
        count, seen = len(self.halves), (heights > 0).sum(axis=0)
        # On a slope, the tallest point is always near the end of the reach.
        amid = (np.abs(peaks) < 0.9 * self._reach) & (seen > 0)
        steady = amid & (scatter < _STEADY * self._reach)
        strays = (peaks / self._reach)[count:-count][steady[count:-count]]
        # A window may hold its own peak beside a taller one, as a 15N isotopologue's does.
        second = ((heights[:, -count:] > 0) & (heights[:, -count:] < heights[:, :count])).sum(0)
        own = (scatter[-count:] < 2 * _STEADY * self.halves) & (second > _SEEN * seen[:count])
        own &= np.abs(peaks[-count:]) < self.halves / 2
        peaks, steady = peaks[:count], steady[:count]
        inside = own | steady & (np.abs(peaks) <= self.halves)
        if not (beside := steady & ~inside).any():
            return None
        sizes = (peaks / self.units)[beside]
        # Peaks scatter about a common offset even where the windows are far too narrow for that.
        slack = np.maximum(self.halves, self.reach / 25)
        agree = np.abs(sizes - sizes[:, None]) <= (slack / self.units)[beside]
        best, narrow = agree[agree.sum(axis=1).argmax()], float(np.mean(slack / self.reach))
        if best.sum() <= max(inside.sum(), steady.sum() / 3):
            return None
        from scipy.special import bdtrc

        # Stray peaks lie anywhere within the reach, unless a slope gathers them on one side.
        there = np.sum(np.abs(strays - np.median((peaks / self.reach)[beside][best])) <= narrow)
        rate = max((len(strays) + 1) * narrow, there + np.sqrt(there)) / (_DECOYS + 1)
        chance = bdtrc(best.sum() - 1, (~inside).sum(), min(rate, 1)) / narrow
        score = float(-np.log10(max(chance, 1e-99)))
        if score < _LEAST_SCORE:
            return None
        return Offset(float(np.median(sizes[best])), round(score, 1), int(best.sum()), len(peaks))


def _weighted_medians(values: Array, weights: Array) -> Array:
    """The weighted median of each column."""
    order = values.argsort(axis=0)
    below = np.take_along_axis(weights, order, 0).cumsum(axis=0)
    middle = (below >= below[-1] / 2).argmax(axis=0)[None]
    return np.take_along_axis(values, np.take_along_axis(order, middle, 0), 0)[0]
