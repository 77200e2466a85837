"""How far the peaks of one ion lie apart, from pixel to pixel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.block import Array
from .peak_lists import PPM, PeakLists
from .peak_shape import PeakShape

# Classes of strength end at these quantiles. Stray peaks are weak, so the weak end is cut finely.
_QUANTILES = (0.15, 0.3, 0.4, 0.5, 0.65, 0.85)
_SURE = 5.0  # deviations by which matches must exceed chance
_AMPLE = 0.25  # matches of distant pixels, as a share of the peaks or of the neighbours' matches
_MOST_PEAKS = 60_000  # that are compared
_FINEST, _UNKNOWN = 0.2, 3.0  # ppm: the least unit; and that where no two pixels share an ion
# In widths. Ions under 0.6 apart are not resolved; and no peak's place is as vague as its width.
_PROFILE_UNIT, VAGUEST = 0.17, 0.22


def distances(peaks: PeakLists, lag: int, shift: float = 0.0) -> Array:
    """From each peak, shifted, to the nearest one of the pixel so many further on."""
    pixels, reach = peaks.pixels, 4 * (np.ptp(peaks.places) + abs(shift) + 1)
    keys = peaks.places + reach * pixels
    wanted = peaks.places + shift + reach * ((pixels + lag) % len(peaks))
    after = np.clip(np.searchsorted(keys, wanted), 1, len(keys) - 1)
    return np.minimum(np.abs(keys[after] - wanted), np.abs(keys[after - 1] - wanted))


def _shares(real: Array, chance: Array) -> tuple[Array, Array] | None:
    """Rising distances, and the share of the peaks that meet their own ion within each."""
    if (count := len(real)) < 3:
        return None
    limits = np.geomspace(1e-3, max(float(np.median(chance)), 2e-3), 96)
    found, expected = (np.searchsorted(np.sort(d), limits) / count for d in (real, chance))
    # Where chance matches half as many, the few places of the ions decide how the two differ.
    excess = np.where(found >= 2 * expected, found - expected, 0)
    if (excess < np.minimum(0.5, _SURE * np.sqrt((2 * expected + 2 / count) / count))).all():
        return None
    reach = int(np.argmax(excess)) + 1
    return limits, np.maximum.accumulate((found - expected)[:reach] / (1 - expected[:reach]))


def deviation_of(real: Array, chance: Array) -> float | None:
    """Of one peak, from the distances that are more common than by chance; None if none are."""
    if (found := _shares(real, chance)) is None:
        return None
    limits, shares = found
    shares = shares[: _before_neighbours(shares, limits)]
    # Half of a normal error lies within 0.674 deviations, and nine tenths within 1.645.
    core, tail = (limits[np.argmax(shares >= share * shares[-1])] for share in (0.5, 0.9))
    return float(min(tail / 1.645, 2 * core / 0.674) / np.sqrt(2))  # a distance holds two errors


def _before_neighbours(shares: Array, limits: Array) -> int:
    """Where the distances within one ion end, if those to neighbouring ions form a second heap."""
    rise = np.interp(1.5 * limits[: len(shares)], limits[: len(shares)], shares) - shares
    later = np.maximum.accumulate(rise[::-1])[::-1]
    valley = (shares > 0.6 * shares[-1]) & (later > 0.04 * shares[-1]) & (rise < 0.4 * later)
    return int(np.argmax(valley)) + 1 if valley.any() else len(shares)


def paired(peaks: PeakLists) -> tuple[int, Array, Array]:
    """A lag, its ``distances``, and the same for peaks that were moved off their ions.

    Distant pixels show all the scatter. Where they share hardly an ion, neighbours have to do.
    """
    apart = np.ptp(peaks.places) / max(peaks.counts.max(), 1) + 1
    shift, tried, shared = min(2.618 * apart, 0.03 * np.ptp(peaks.places) + 300), [], []
    for lag in (max(len(peaks) // 3, 1), 1):
        tried.append((lag, distances(peaks, lag), distances(peaks, lag, shift)))
        shared.append(found[1][-1] if (found := _shares(*tried[-1][1:])) else 0.0)
        if shared[0] >= _AMPLE:
            break
    return tried[0] if shared[0] >= _AMPLE * shared[-1] else tried[1]


def rounding_of(peaks: PeakLists) -> float:
    """In ppm, the step to which centroids were rounded; 0 if they were not.

    An ion then takes the same few values again and again, closer than a pixel's peaks ever lie.
    """
    values, counts = np.unique(peaks.places, return_counts=True)
    steps, within = np.diff(values[counts > 1]), np.diff(peaks.places)
    if counts[counts > 1].sum() < 0.2 * len(peaks.places) or not (within > 0).any():
        return 0.0
    close = steps[steps < np.quantile(within[within > 0], 0.01) / 2]
    return float(np.quantile(close, 0.8)) if len(close) >= max(10, 0.05 * len(steps)) else 0.0


@dataclass(frozen=True)
class Scatter:
    cuts: Array  # strengths between one class and the next
    deviations: Array  # of each class, in ppm at the pivot
    unit: float  # the scale on which ions are told apart, in the same terms
    pivot: float  # a place
    power: float  # of m/z, by which all of those change
    recurs: bool = False  # whether peaks lie closer to those of other pixels than by chance

    @classmethod
    def of(cls, peaks: PeakLists, shape: PeakShape | None, least: float = 0.0) -> Self:
        """From at least one peak. ``least`` bounds the unit, in ppm."""
        peaks = peaks.some(max(2, _MOST_PEAKS * len(peaks) // len(peaks.places)))
        cuts, pivot = np.quantile(peaks.strengths, _QUANTILES), float(np.median(peaks.places))
        scatter = cls(cuts, np.empty(0), 0.0, pivot, 0.0)
        least, unknown, most = max(least, _FINEST), _UNKNOWN, np.inf
        if shape:
            mz = np.exp(np.array([pivot - 1e5, pivot, pivot + 1e5]) / PPM)
            low, width, high = PPM * shape.width_at(mz) / mz
            scatter = replace(scatter, power=float(np.log(high / low) / 0.2))
            least = unknown = max(least, _PROFILE_UNIT * width)
            most = VAGUEST * width
        found: list[float | None] = [None] * (len(cuts) + 1)
        if len(peaks) > 1 and len(peaks.places) > 1:
            _, real, chance = paired(peaks)
            if not shape:
                scatter = replace(scatter, power=_power(peaks, real, chance))
            trend, classes = scatter.trend(peaks.places), scatter.classes(peaks.strengths)
            real, chance = real / trend, chance / trend
            found = [
                deviation_of(real[classes == k], chance[classes == k]) for k in range(len(found))
            ]
            found[-1] = found[-1] or deviation_of(real, chance)
        # A class that shows nothing holds mostly strays. Weaker peaks never scatter less.
        known = np.array([value or 0.0 for value in found])
        deviations = np.maximum.accumulate(known[::-1])[::-1]
        deviations[deviations == 0] = known[known > 0].min() if known.any() else unknown
        deviations = np.maximum(np.minimum(deviations, min(2.5 * deviations[2], most)), least / 20)
        unit = max(float(deviations[1]), least)
        return replace(scatter, deviations=deviations, unit=unit, recurs=bool(known.any()))

    def trend(self, places: Array) -> Array:
        return np.exp(self.power * (places - self.pivot) / PPM)

    def classes(self, strengths: Array) -> Array:
        return np.searchsorted(self.cuts, strengths)

    def in_units(self, places: Array) -> Array:
        """Places on a scale where the unit is 1 everywhere."""
        if abs(self.power) < 1e-3:
            return (places - self.pivot) / self.unit
        return -np.expm1(-self.power * (places - self.pivot) / PPM) * PPM / self.power / self.unit

    def from_units(self, units: Array) -> Array:
        if abs(self.power) < 1e-3:
            return self.pivot + units * self.unit
        return self.pivot - PPM / self.power * np.log1p(-self.power * units * self.unit / PPM)


def _power(peaks: PeakLists, real: Array, chance: Array) -> float:
    """From the lower and the upper third of the peaks."""
    ends = np.quantile(peaks.places, [1 / 3, 2 / 3])
    low, high = peaks.places <= ends[0], peaks.places >= ends[1]
    below, above = (deviation_of(real[part], chance[part]) for part in (low, high))
    apart = (np.median(peaks.places[high]) - np.median(peaks.places[low])) / PPM
    if not below or not above or apart < 0.3 or low.sum() < 300:
        return 0.0
    return float(np.clip(np.log(above / below) / apart, -1, 1))
