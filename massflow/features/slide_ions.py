"""The ions of one slide, each with the window that fits its peaks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.block import Array
from ..errors import warn
from ..peaks.consensus import APART, REACH, Ions, Pool, find_ions
from ..peaks.peak_lists import PPM, PeakLists, mz_of
from ..peaks.peak_shape import PeakShape
from ..peaks.scatter import FWHM, Scatter, rounding_of

_BRIGHTER = np.log2(30)  # of one ion over another that may be the same, pushed by space charge
_PUSHED = 20.0  # ppm, at the most


@dataclass(frozen=True)
class SlideIons:
    """Lengths are in ppm."""

    log_mz: Array  # rising
    halves: Array  # of the windows; for profiles, the widths of the peaks at half height
    apart: Array  # how far another ion must lie from each
    counts: Array  # of the peaks
    scores: Array

    @classmethod
    def of(cls, peaks: PeakLists, shape: PeakShape | None, step: float, fewest: float) -> Self:
        """Those with at least so many peaks. Centroids may lie on a grid with this ``step``."""
        # With no peak to learn from, a hump of the baseline is taken for one.
        if not len(peaks.log_mz) or (shape and shape.width.min() > 0.1 * np.ptp(shape.mz)):
            return cls(*np.empty((5, 0)))
        scatter = Scatter.of(peaks, shape, 0.0 if shape else max(step, rounding_of(peaks)))
        ions = find_ions(pool := Pool.of(peaks, scatter), fewest)
        log_mz = scatter.from_units(ions.units)
        unit = scatter.unit * scatter.trend(log_mz)
        at, owners = pool.members(ions.units, APART)
        counts = np.bincount(owners, minlength=len(log_mz))
        if shape:
            usual = PPM * shape.width_at(mz := mz_of(log_mz)) / mz
            halves = unit * _widths(pool, ions, at, owners, usual / unit, shape.sparse)
        else:
            halves = unit * _reaches(ions, counts)
            _warn_of_pushed(pool, log_mz, at, owners)
        return cls(log_mz, halves, APART * unit, counts, ions.scores)


def _widths(pool: Pool, ions: Ions, at: Array, owners: Array, usual: Array, sparse: bool) -> Array:
    """Of each ion's peak in the mean spectrum: that in a pixel, widened by the scatter."""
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
    """A window of centroids ends where a peak is as likely to be a stray as to be the ion's."""
    odds = counts / np.sqrt(2 * np.pi) / np.maximum(ions.strays, 1e-300)
    return np.clip(np.sqrt(2 * np.log(np.maximum(odds, 1))), 2.5, REACH)


def _warn_of_pushed(pool: Pool, log_mz: Array, at: Array, owners: Array) -> None:
    """Of close ions that no pixel shows together, and of which one is far brighter."""
    counts = np.bincount(owners, minlength=len(log_mz))
    sums = np.bincount(owners, pool.peaks.log_snr[pool.order[at]], len(log_mz))
    unlike = np.abs(np.diff(sums / np.maximum(counts, 1))) > _BRIGHTER
    pixels, ends, named = pool.peaks.pixels[pool.order[at]], np.append(0, np.cumsum(counts)), []
    for k in np.flatnonzero(unlike & (np.diff(log_mz) < _PUSHED)):
        both = pixels[ends[k] : ends[k + 2]]
        # Two ions may each keep to a region, but would hardly fill the slide between them.
        if len(np.unique(both)) == len(both) >= 0.9 * np.count_nonzero(pool.peaks.counts):
            named.append("{:.7g} and {:.7g}".format(*mz_of(log_mz[k : k + 2])))
    if named:
        warn(
            f"The features at m/z {'; '.join(named[:8])} may be one ion whose m/z shifts where it "
            "is bright: no pixel has both. To measure them as one, list it with a wider window."
        )
