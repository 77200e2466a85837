"""How far the peaks of one ion lie apart, from pixel to pixel.

It is read from the distances between all pairs of pooled peaks (Ripley's K function): stray
peaks give pairs at every distance alike, and ions add a heap at the shortest ones.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import kernels
from ..core.block import Array
from ..core.dataset import Dataset
from ..core.spectrum_type import is_even
from .columns import coarsest_step
from .peak_lists import PPM, PeakLists, mz_of
from .peak_shape import PeakShape

_QUANTILES = (0.3, 0.55, 0.8, 0.95, 0.99)  # of the heights, between one class and the next
_MIDDLES = np.convolve((0, *_QUANTILES, 1), (0.5, 0.5), "valid")
_SURE = 5.0  # standard errors, by which a heap of pairs must exceed chance
_MOST_PEAKS, _MOST_PROBES = 2**18, 2**16  # that are pooled; and searches for pairs, in one estimate
_DISTANCES = 0.002 * 2 ** (np.arange(46) / 2)  # ppm, up to 1.2%
_FINEST, _UNKNOWN = 0.2, 3.0  # ppm: the least unit; and that where no two pixels share an ion
_FEWEST_PEAKS = 64  # of a class: among fewer, two neighbouring ions can pass for one
_CROWDED = 0.05  # of the gaps within pixels: ions that scattered by more could not be told apart
_PINNED = 10  # ions, that a warp of as many terms can put at the very same m/z in every pixel
PROFILE_UNIT = 0.2  # widths: peaks under three times as far apart have no valley between them
STEP_SIGMA = 0.4  # steps of a grid: the least scatter under which no valley parts its values
FWHM = 2.3548  # sigmas


def _pairs(rising: Array, distances: Array) -> Array:
    """How many pairs lie within each distance, from a sample of their lower peaks."""
    probes = np.linspace(0, len(rising) - 1, _MOST_PROBES // len(distances)).astype(int)
    probes = probes[np.diff(probes, prepend=-1) > 0]
    return kernels.pairs_within(rising, probes, distances) * (len(rising) / len(probes))


def sigma_of(
    log_mz: Array, pixels: Array, least: float, most: float, widest: bool = False
) -> float | None:
    """The standard deviation of a peak's m/z about its ion, in ppm, or None if no ion recurs.

    The peaks must be listed pixel by pixel. It comes from the least distance that holds 68% of a
    significant heap of pairs. Of several heaps it takes the sharpest, unless ``widest`` is set.
    """
    tried = _DISTANCES[max(np.searchsorted(_DISTANCES, np.sqrt(2) * least) - 1, 0) :]
    tried = tried[tried <= 8 * most]
    if len(tried) < 6 or len(pixels) < 2:
        return None
    apart = log_mz + 4 * (np.ptp(log_mz) + 5 * tried[-1]) * pixels
    steps = np.arange(len(tried) - 5)  # each with the distances 2.8 and 5.7 times as long
    pairs = _pairs(np.sort(log_mz), tried) - (own := _pairs(apart, tried))
    inner, outer, beyond = pairs[steps], pairs[steps + 3], pairs[steps + 5] - pairs[steps + 3]
    heap, each = outer - beyond, max(len(pixels) * len(tried) / _MOST_PROBES, 1)
    shares = (inner - beyond / 2**1.5) / np.maximum(heap, 1e-9)
    sure = heap > _SURE * np.sqrt(each * np.maximum(outer + beyond, 0))
    sure |= (beyond <= 0.1 * heap) & (heap >= max(0.25 * len(pixels), 2))  # among a few peaks
    # An ion has one peak in a pixel. A band of the mass defect heaps up a pixel's own peaks too.
    within = float((sizes := np.bincount(pixels)) @ (sizes - 1))
    across = len(pixels) * (len(pixels) - 1.0) - within
    sure &= (2 * own[steps + 3] - own[steps + 5]) * across <= 0.2 * heap * within
    if not len(found := np.flatnonzero(sure & (shares >= 0.683))):
        return None
    k = int(found[np.diff(found, prepend=-2) > 1][-1 if widest else 0])
    back = (shares[k] - 0.683) / (shares[k] - shares[k - 1]) if k and shares[k - 1] < 0.683 else 0
    return float(tried[k] * 2 ** (-back / 2) / np.sqrt(2))  # a distance holds two errors


def rounding_of(peaks: PeakLists) -> float:
    """In ppm, the step to which centroids were rounded; 0 if they were not.

    An ion then takes the same few values again and again, closer than a pixel's peaks ever lie.
    """
    peaks = _few(peaks)
    values, counts = np.unique(peaks.log_mz, return_counts=True)
    steps, within = np.diff(values[counts > 1]), np.diff(peaks.log_mz)
    if counts[counts > 1].sum() < 0.2 * len(peaks.log_mz) or not (within > 0).any():
        return 0.0
    close = steps[steps < np.quantile(within[within > 0], 0.01) / 2]
    return float(np.quantile(close, 0.8)) if len(close) >= max(10, 0.05 * len(steps)) else 0.0


def grid_step(data: Dataset) -> float:
    """The step in ppm of the even grid on which the centroids lie, or 0 if there is none."""
    mz = data.layout.mz
    if mz is None or len(mz) < 64 or not is_even(data.source) or mz.min() <= 0:
        return 0.0
    step = float(np.median(np.abs(np.diff(np.log(mz.astype(float))))) * PPM)
    return step if step < 500 else 0.0


def _few(peaks: PeakLists) -> PeakLists:
    return peaks.some(max(32, _MOST_PEAKS * len(peaks) // max(len(peaks.log_mz), 1)))


@dataclass(frozen=True)
class Scatter:
    """How precise the peaks' m/z values are, by their height and along the axis."""

    cuts: Array  # log_snr between one class and the next
    sigmas: Array  # of each class, in ppm at the pivot
    unit: float  # the scale on which ions are told apart, in the same terms
    pivot: float  # a log_mz
    power: float  # of m/z, by which all of those change
    recurs: bool = False  # whether peaks lie closer to those of other pixels than by chance

    @classmethod
    def of(cls, peaks: PeakLists, shape: PeakShape | None, step: float = 0.0) -> Self:
        """Estimate it from at least one peak. Centroids may be rounded to a ``step``, in ppm."""
        peaks = few if len((few := _few(peaks)).log_mz) else peaks
        cuts, pivot = np.quantile(peaks.log_snr, _QUANTILES), float(np.median(peaks.log_mz))
        scatter = cls(cuts, np.empty(0), 0.0, pivot, 0.0)
        classes, pixels = scatter.classes(peaks.log_snr), peaks.pixels
        least, unknown = max(STEP_SIGMA * step, _FINEST), _UNKNOWN
        most = widest = nearest_gap(peaks, _CROWDED)
        if shape:
            mz = mz_of(np.array([pivot - 1e5, pivot, pivot + 1e5]))
            low, width, high = PPM * shape.width_at(mz) / mz
            power = float(np.log(high / low) / 0.2)
            least = unknown = PROFILE_UNIT * width
            most = width / FWHM  # that of a single ion
        else:
            # Within a class, so that it does not matter where the tall ions happen to lie.
            powers = [
                _power(peaks.where(classes == k), STEP_SIGMA * step, widest) for k in (1, 2, 3)
            ]
            power = float(np.median([one for one in powers if one is not None] or 0))
        scatter = replace(scatter, unit=1.0, power=power)
        level, sigmas = scatter.in_units(peaks.log_mz), np.zeros(len(cuts) + 1)
        heights = np.exp2(np.quantile(peaks.log_snr, _MIDDLES))
        each = np.bincount(classes, minlength=len(sigmas)) / np.count_nonzero(peaks.counts)
        above = len(sigmas)  # the last class that was measured
        for k in reversed(range(len(sigmas))):
            own = (classes >= k) & (classes < above)
            if k and np.count_nonzero(own) < _FEWEST_PEAKS:  # it is measured with the next
                continue
            # Weaker peaks never scatter less, and at worst in inverse proportion to their height:
            # a heap far beyond that is made of neighbouring ions. A few tall ions cannot set that
            # limit, since the alignment may have put every pixel on them.
            limit = 4 * max((sigmas * heights).max() / heights[k], least)
            known = np.count_nonzero(sigmas) > 1 and each[above:].sum() > _PINNED
            bounds = max(sigmas.max(), STEP_SIGMA * step), min(widest, limit) if known else widest
            sigmas[k], above = sigma_of(level[own], pixels[own], *bounds) or 0, k
        if not sigmas.any():
            sigmas[-1] = sigma_of(level, pixels, STEP_SIGMA * step, widest) or 0
        recurs = bool(sigmas.any())
        sigmas = np.maximum.accumulate(sigmas[::-1])[::-1]
        sigmas[sigmas == 0] = sigmas[sigmas > 0].min() if recurs else unknown
        sigmas = np.maximum(np.minimum(sigmas, most), least / 20)
        return replace(scatter, sigmas=sigmas, unit=max(float(sigmas[0]), least), recurs=recurs)

    @classmethod
    def of_columns(cls, peaks: PeakLists) -> Self:
        """The scatter of a peak table, whose m/z values do not scatter at all."""
        cuts, sigmas = np.quantile(peaks.log_snr, _QUANTILES), np.full(len(_MIDDLES), _FINEST)
        return cls(cuts, sigmas, _FINEST, float(peaks.log_mz[0]), 0.0, recurs=True)

    def trend(self, log_mz: Array) -> Array:
        return np.exp(self.power * (log_mz - self.pivot) / PPM)

    def classes(self, log_snr: Array) -> Array:
        return sum((log_snr > cut for cut in self.cuts), np.zeros(len(log_snr), np.int8))

    def in_units(self, log_mz: Array) -> Array:
        """These positions on a scale where the scatter is 1 at every m/z."""
        if abs(self.power) < 1e-3:
            return (log_mz - self.pivot) / self.unit
        return np.expm1(-self.power * (log_mz - self.pivot) / PPM) * (-PPM / self.power / self.unit)

    def from_units(self, units: Array) -> Array:
        if abs(self.power) < 1e-3:
            return self.pivot + units * self.unit
        return self.pivot - PPM / self.power * np.log1p(-self.power * units * self.unit / PPM)


def wider_scatter(peaks: PeakLists, chosen: Array, scatter: Scatter) -> float | None:
    """The scatter in ppm of the chosen peaks alone, or None unless it is over twice the unit."""
    few, least = _few(peaks.where(chosen)), 2 * scatter.unit
    level = scatter.unit * scatter.in_units(few.log_mz)
    coarsest = float(coarsest_step(np.array(scatter.pivot)))
    most = min(nearest_gap(peaks, _CROWDED), STEP_SIGMA * coarsest)
    sigma = sigma_of(level, few.pixels, least / 2, most, widest=True)
    return sigma if sigma and sigma > least else None


def nearest_gap(peaks: PeakLists, share: float) -> float:
    """The given quantile of the gaps between neighbouring peaks of one pixel, in ppm."""
    peaks = _few(peaks)
    steps = np.diff(peaks.log_mz)[np.diff(peaks.pixels) == 0]
    return float(np.quantile(steps[steps > 0], share)) if (steps > 0).any() else np.inf


def _power(peaks: PeakLists, least: float, most: float) -> float | None:
    """The power of m/z by which the scatter grows, from the lowest and the highest third."""
    if len(peaks.log_mz) < 600:
        return None
    ends = np.quantile(peaks.log_mz, [1 / 3, 2 / 3])
    low, high = peaks.log_mz <= ends[0], peaks.log_mz >= ends[1]
    below, above = (sigma_of(peaks.log_mz[p], peaks.pixels[p], least, most) for p in (low, high))
    apart = (np.median(peaks.log_mz[high]) - np.median(peaks.log_mz[low])) / PPM
    if not below or not above or apart < 0.3:
        return None
    return float(np.clip(np.log(above / below) / apart, -1, 1))
