"""Centroids that are a table already: picked or binned onto m/z values that all pixels share.

Their m/z values do not scatter, so there is no drift to learn, and each column is a feature. Values
that were only rounded, or put on a fine grid, repeat too. There an ion takes one of several
neighbouring values in each pixel, so those neighbours never share a pixel. Stray peaks fill
the rest of such a grid, so its values must be tested like any other centroids.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.block import Array
from .peak_lists import PPM, PeakLists, mz_of

_REPEATED = 0.9  # the least share of a table's peaks whose m/z is in another pixel too
_PIXELS = 512  # in which that is counted
ON_A_GRID = 0.05  # the share of the peaks on neighbouring values of one ion, that shows a grid
_EVEN = 0.05  # of a step, by which the next one of a grid may differ
_FILLED = 0.2  # of the values: so many between even steps show a grid that strays have filled
EXCLUSIVE = 0.05  # of the pixels that chance would give two ions in common: so few are as none
# Bins that are wider than both may each hold another nominal mass. No digitiser is as coarse.
_COARSE_DA, _COARSE_PPM = 0.25, 200.0


def coarsest_step(log_mz: Array) -> Array:
    """In ppm, the longest step between two values that may be one ion's."""
    return np.maximum(PPM * _COARSE_DA / mz_of(log_mz), _COARSE_PPM)


def repeats_exactly(peaks: PeakLists) -> bool:
    """Whether nearly every peak has the very m/z of a peak in another pixel."""
    same = np.diff(np.sort(peaks.some(_PIXELS).log_mz), prepend=np.nan, append=np.nan) == 0
    return bool(np.count_nonzero(same[1:] | same[:-1]) > _REPEATED * (len(same) - 1))


@dataclass(frozen=True)
class Columns:
    log_mz: Array  # rising
    counts: Array  # of the pixels that have a peak in each

    @classmethod
    def of(cls, peaks: PeakLists) -> Self | None:
        """The columns of these centroids, or None if they are no peak table.

        There must be a peak.
        """
        if not repeats_exactly(peaks):
            return None
        log_mz, counts = np.unique(peaks.log_mz, return_counts=True)
        steps = np.diff(log_mz)
        fine = steps < coarsest_step(log_mz[1:])
        even = fine[1:] & (np.abs(np.diff(steps)) < _EVEN * steps[1:])
        if even.sum() > _FILLED * len(log_mz):
            return None
        if len(close := np.flatnonzero(fine)):
            column = np.searchsorted(log_mz, peaks.log_mz)
            beside = (np.diff(column) == 1) & (np.diff(peaks.pixels) == 0)
            shared = np.bincount(column[:-1][beside], minlength=len(steps))
            by_chance = counts[:-1] * counts[1:] / np.count_nonzero(peaks.counts)
            held = np.minimum(counts[:-1], counts[1:]) / len(column)
            # Each sum is over all the neighbours up to some distance.
            order = close[np.argsort(steps[close], kind="stable")]
            exclusive = shared[order].cumsum() <= EXCLUSIVE * by_chance[order].cumsum()
            if (exclusive & (held[order].cumsum() >= ON_A_GRID)).any():
                return None
        return cls(log_mz, counts)
