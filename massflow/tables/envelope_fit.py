"""Fitting one isotope envelope to the peaks of a table.

Each column is the sum of isotope peaks, of chemical noise, and perhaps of an ion of its own. For
each peak of the envelope, a Bayes factor compares "nothing else lies here" with "another ion
does". It is the product of one factor each for the m/z, the height and the image. The envelope's
one free number is its count of carbon atoms, which each accepted peak refines for the next.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.block import Array
from .envelopes import HYDROGEN, Envelope
from .ion_evidence import FURTHEST, IonEvidence, standardized

# Standard deviations of logarithms:
_CARBON_SPREAD = 0.2  # of the carbon atoms in a Da, from sugars to aromatic compounds
_RATIO_ERROR = 0.05  # of a measured ratio of two strong peaks
_DRIFT = 0.04  # that a wrong formula adds to that with each mass unit after the second
_BACKGROUND_ERROR = 0.5  # of chemical noise from one mass unit to the next
_CLIPPED_ERROR = 0.7  # of the height of a clipped peak
_UNRELATED_DENSITY = 0.27  # of the log heights of unrelated ions, which spread by 1.5 at the most

# Parts of a column:
_LEAST_SHARE = 0.01  # that is subtracted
NEGLIGIBLE = 0.05  # under which a peak or an ion is not judged
_LEAST_PART = 0.25  # that isotope peaks must give for it to be one
LINE = 0.25  # that a group must give for it to be one of the group's lines

# The chance of another ion at the m/z of a 13C peak, however sparse the table; and at a line's.
_COINCIDENCE, _LINE_COINCIDENCE = 0.1, 0.01
_HYDROGEN_ODDS = 3  # of an ion with more hydrogen atoms, where the m/z cannot exclude one
_MISFIT = math.log(0.05)  # the odds of a peak that should be seen and is absent, or is too low
_UNLIKELY = math.log(1e-9)  # the lowest odds that are given
_IMAGE_ERROR = 0.15  # of the part of an image that is noise, for what its model leaves out
_FINE = 0.011  # Da; how far a 34S species lies from the 13C one; 15N, 2H and 18O lie nearer


class Peak(NamedTuple):
    """The species of an envelope that fall in one column, or in none if ``ion`` is -1."""

    ion: int
    share: float
    shift: float  # in Da
    carbons: float  # the mean count of 13C
    minor: float  # the part that holds a heavy isotope of H, N, O or the skeleton's S
    group: float  # the part that is a line of the group's own pattern


@dataclass
class Fit:
    charge: int
    reference: Peak  # the tallest that is the envelope's alone; others are held against it
    monoisotopic: int
    prior: float  # log odds
    peaks: list[Peak] = field(default_factory=list)  # that were found, after the first
    scores: dict[int, float] = field(default_factory=dict)  # log odds that a column holds no more
    support: dict[int, float] = field(default_factory=dict)  # log odds that it gives the envelope
    hidden: bool = False  # whether its M+1 peak is seen in the column of another ion
    doubtful: bool = False  # whether it gives much of a column that it does not explain
    unlikeness: tuple[float, float] | None = None  # 1 - r of its first accepted peak; its height
    carbon: float = 0.0  # the log of the carbon count, over the skeleton's
    variance: float = _CARBON_SPREAD**2  # of that

    @property
    def evidence(self) -> float:
        return self.prior + sum(self.support.values())

    def ratio(self, peak: Peak) -> float:
        """Its height over that of the reference. Each 13C in it scales with the carbon count."""
        more = peak.carbons - self.reference.carbons
        return peak.share / self.reference.share * math.exp(self.carbon * more)


class Mixture:
    """A table's columns, and the isotope peaks that have been found to lie in them."""

    def __init__(self, table: IonEvidence) -> None:
        self.table = table
        # Lists, since single values are read far more quickly from them than from arrays.
        self.mz, self.heights = table.mz.tolist(), table.heights.tolist()
        self.errors, self.doubts = table.errors.tolist(), table.doubts.tolist()
        self.background, self.best = table.background.tolist(), table.best.tolist()
        self.clipped = table.clipped.tolist()
        self.under = [0.0] * len(self.mz)  # the mean area of those peaks
        self.pull = [0.0] * len(self.mz)  # their areas times their distances from the column's m/z
        self.charges: dict[int, int] = {}  # of their envelopes
        self.sources: dict[int, dict[int, float]] = {}  # them, as multiples of raw columns

    def own(self, ion: int) -> float:
        """The height that is left for an ion of its own."""
        return self.heights[ion] - self.under[ion] - self.background[ion]

    def own_mz(self, ion: int) -> float:
        return self.mz[ion] - self.pull[ion] / max(self.own(ion), self.under[ion] / 4, 1e-30)

    def _image_under(self, ion: int) -> Array:
        image = self.background[ion] * self.table.background_image
        for source, factor in self.sources.get(ion, {}).items():
            image += factor * self.table.areas[source]
        return image

    def _variance(self, ion: int) -> float:
        """The variance of the area that ``own`` gives."""
        errors = _RATIO_ERROR * 2 * self.under[ion], _BACKGROUND_ERROR * self.background[ion]
        return math.hypot(*errors, self.doubts[ion] * self.heights[ion]) ** 2

    def add(self, fit: Fit) -> None:
        """Puts an accepted envelope's peaks in their columns."""
        source = fit.reference.ion
        height, mz = self.heights[source] - self.under[source], self.own_mz(source)
        terms = {source: 1.0} | {ion: -f for ion, f in self.sources.get(source, {}).items()}
        for peak in fit.peaks:
            ion = peak.ion
            area = min(fit.ratio(peak) * self.own(source), self.heights[ion] - self.under[ion])
            if ion in (source, fit.monoisotopic) or area <= self.heights[ion] * _LEAST_SHARE:
                continue
            self.under[ion] += area
            self.charges[ion] = fit.charge
            distance = mz + (peak.shift - fit.reference.shift) / fit.charge - self.mz[ion]
            self.pull[ion] += area * distance
            sources = self.sources.setdefault(ion, {})
            for other, factor in terms.items():
                if abs(factor) * self.heights[other] > height / 1000:  # so that chains end
                    sources[other] = sources.get(other, 0.0) + factor * area / height

    def _peaks(self, ion: int, envelope: Envelope, charge: int) -> list[Peak]:
        """Each species goes to the nearest column, so the table itself gives the resolution."""
        table, wanted = self.table, self.own_mz(ion) + envelope.shifts / charge
        ions = table.nearest(wanted)
        reaches = np.minimum(table.reaches[ions], FURTHEST / charge)
        ions = np.where(np.abs(table.mz[ions] - wanted) < reaches, ions, -1 - envelope.units)
        ions[envelope.units == 0] = ion
        starts = np.ones(len(ions), bool)
        starts[1:] = ions[1:] != ions[:-1]
        sums = np.add.reduceat(envelope.terms, starts.nonzero()[0], axis=1)
        sums[1:] /= sums[0]
        return list(map(Peak, ions[starts].tolist(), *sums.tolist()))

    def fit(self, ion: int, envelope: Envelope, charge: int, prior: float) -> Fit:
        """Fit the envelope whose first peak is this ion."""
        first, *peaks = self._peaks(ion, envelope, charge)
        fit = Fit(charge, first, ion, prior)
        gap = 0.0  # the log odds against later peaks, from the earlier ones that failed
        for peak in peaks:
            expected = fit.ratio(peak) * self.own(fit.reference.ion)
            if peak.ion < 0:
                # A table may end an envelope early, but it does not skip a peak or a group's line.
                least = max(3 * self.table.limits[ion], NEGLIGIBLE * self.own(fit.reference.ion))
                if expected * (1 - peak.minor) > least:
                    gap += _MISFIT
                    fit.prior += _MISFIT * (peak.group > 0.5)
                continue
            if expected < self.heights[peak.ion] * _LEAST_SHARE:
                continue
            fit.peaks.append(peak)
            if gap < 2 * _MISFIT or expected < self.heights[peak.ion] * NEGLIGIBLE:
                continue
            score, shared = self._judge(fit, peak, expected, gap)
            if score > 0 and peak.group and abs(peak.shift - envelope.monoisotopic) < 0.5:
                fit.monoisotopic = peak.ion
            if score < 0 and peak.minor < 0.5:
                if not (fit.scores or gap or envelope.group):  # without M+1, there is no envelope
                    fit.hidden = charge == 1 and self._hides(peak, ion, expected)
                    gap += 2 * _MISFIT
                gap += _MISFIT / 2
            fit.scores[peak.ion], fit.support[peak.ion] = score, float(np.logaddexp(score, shared))
            fit.doubtful |= score < 0 and expected > self.heights[peak.ion] * _LEAST_PART
        return fit

    def _judge(self, fit: Fit, peak: Peak, expected: float, prior: float) -> tuple[float, float]:
        """The log odds that a column holds only this peak, and that it holds another ion too.

        If the first are in favour, the fit learns from the peak.
        """
        ion, source, height = peak.ion, fit.reference.ion, self.heights[peak.ion]
        filled, lost = min((expected + self.under[ion]) / height, 1), self._lost(ion, source)
        if filled < _LEAST_PART * math.exp(min(lost, 0)):
            return _UNLIKELY, 0.0
        part = expected / (expected + self.under[ion] + self.background[ion])
        slope = part * (peak.carbons - fit.reference.carbons)  # of its log height, by ``carbon``
        miss = math.log(height * part / expected)
        miss = sorted([miss, 0.0, miss + lost])[1]
        formula = self._formula_error(fit, peak)
        unsure = _RATIO_ERROR**2 + formula**2
        unsure += self._variance(source) / self.own(source) ** 2
        unsure += _CLIPPED_ERROR**2 * self.clipped[source if miss > 0 else ion]
        variance = part**2 * unsure + slope**2 * fit.variance
        variance += self._variance(ion) / max(height, expected / part) ** 2

        # A peak that is too low has no room for another ion, so that side has the heavier tail.
        score = prior + _log_bell(miss**2 / variance, 3 if miss < 0 else 30)
        score -= math.log(math.sqrt(2 * math.pi * variance) + abs(lost))
        score -= math.log(max(self.table.commonness[ion], _UNRELATED_DENSITY))
        score += (placed := self._by_mass(fit, peak, expected, part, miss))
        # The peak of an envelope that is certain must lie here, and may leave no room for another
        # ion. That is not granted to M+2, on which related ions so often lie.
        if peak.group <= LINE and (round(peak.shift) != 2 or peak.minor > 0.5):
            score += min(filled * math.exp(formula / 2), 1) ** 8 * min(
                max(fit.evidence, 0), -_MISFIT
            )
        if score > _MISFIT:  # no image makes up for more
            whole, alone = self._likeness(ion, source, expected / self.own(source))
            score += self._by_image(ion, fit, whole, alone)
        if score > 0:
            gain = fit.variance * slope / variance  # as in a Kalman filter
            fit.carbon, fit.variance = fit.carbon + gain * miss, fit.variance * (1 - gain * slope)
            if not (self.clipped[source] or self.clipped[ion] or fit.unlikeness):
                fit.unlikeness = 1 - whole, height
            taller = self.own(ion) > self.own(source) and part > 1 - _LEAST_PART
            if taller or (self.clipped[source] and peak.minor < 0.5):
                fit.reference = peak
        # A shared column still supports an envelope that has shown itself, by being there.
        present = max(placed, 0) if fit.unlikeness and peak.group <= LINE else 0.0
        return max(score, _UNLIKELY), _MISFIT if miss < -3 * math.sqrt(variance) else present

    def _formula_error(self, fit: Fit, peak: Peak) -> float:
        """Of a peak's log height, since the counts of H, N, O and S are unknown.

        A minor part of a peak is known to within half, and a peak that is all minor to a factor of
        e. Above 1 kDa the counts are large, and so nearer to the average.
        """
        minor = abs(peak.minor - fit.reference.minor)
        error = minor / (2 - minor) * min(1, 1000 / (self.mz[peak.ion] * fit.charge))
        return error + _DRIFT * max(abs(peak.shift - fit.reference.shift) - 2, 0)

    def _by_mass(self, fit: Fit, peak: Peak, expected: float, part: float, miss: float) -> float:
        """The log Bayes factor of a column's m/z, of which this peak is that part."""
        ion, source = peak.ion, fit.reference.ion
        mz = self.own_mz(source) + (peak.shift - fit.reference.shift) / fit.charge
        off = part * (mz - self.mz[ion] + self.pull[ion] / expected)
        # A wrong formula moves a peak in which species are mixed, as they are in any late one.
        mixed = 1 if peak.shift > 2.5 else math.sqrt(abs(1 - peak.minor))
        error = math.hypot(
            max(self.errors[ion], self.errors[source]),
            _FINE * self._formula_error(fit, peak) * mixed / fit.charge,
            part * (self.own_mz(source) - self.mz[source]) / 2,
        )
        # What a plain skeleton leaves of the column could be an ion with more hydrogen atoms, such
        # as a lipid with a double bond fewer. That counts in full from a third of the column on.
        excess = max(1 - math.exp(-miss) - self.doubts[ion] / 2, 0)
        rest = part * peak.group + excess * (round(peak.shift) == 2)
        rival = off + rest * (round(peak.shift) * HYDROGEN - peak.shift) / fit.charge
        odds = math.exp(_log_bell((rival / error) ** 2, 30) - _log_bell((off / error) ** 2, 30))
        chance = self.table.crowding[ion] + _HYDROGEN_ODDS * odds * min(3 * rest, 1) ** 4
        chance += _LINE_COINCIDENCE if peak.group > LINE else _COINCIDENCE
        return _log_bell((off / error) ** 2, 8) - math.log(chance)

    def _hides(self, peak: Peak, source: int, expected: float) -> bool:
        """Whether this M+1 peak is the lesser part of another ion's column, by window and image."""
        table, ion = self.table, peak.ion
        off = self.own_mz(source) + peak.shift - self.mz[ion]
        if table.trust < 1 or abs(off) > table.halves[ion] + 2 * self.errors[ion]:
            return False
        part = expected / max(self.own(ion), expected)
        alike = float(table.images[ion] @ table.images[source])
        return part < 2 / 3 and alike > max(part / 2, 3 / math.sqrt(table.pixels))

    def _lost(self, ion: int, source: int) -> float:
        """The log of how much the ratio of two ions changes in the pixels that have both.

        Weak peaks are missing from some pixels if the instrument or the picker has a threshold.
        """
        if not (self.table.has_zeros[ion] or self.table.has_zeros[source]):
            return 0.0
        one, other = self.table.areas[ion], self.table.areas[source]
        shared = float(one @ np.sign(other)), float(other @ np.sign(one))
        if not min(shared):
            return 0.0
        return math.log(shared[0] / shared[1] * self.heights[source] / self.heights[ion])

    def _likeness(self, ion: int, source: int, ratio: float) -> tuple[float, float]:
        """How well an image agrees with the model that adds this multiple of the source's own.

        The first correlation is that of the whole column; the second is without what lies under it.
        """
        table = self.table
        whole = alone = float(table.images[ion] @ table.images[source])
        if min(self.own(each) / self.heights[each] for each in (ion, source)) < 1 - NEGLIGIBLE:
            own, under = table.areas[source] - self._image_under(source), self._image_under(ion)
            model, rest, own = standardized(
                np.array([under + ratio * own, table.areas[ion] - under, own])
            )
            # Crowded envelopes can pass for chemical noise, which the image then does not show.
            if (modelled := float(model @ table.images[ion])) > whole or self.under[ion]:
                whole, alone = modelled, float(rest @ own)
        return min(whole, 1 - 1e-6), min(max(alone, 0.0), 1 - 1e-6)

    def _by_image(self, ion: int, fit: Fit, whole: float, alone: float) -> float:
        """The log Bayes factor of these two correlations."""
        table, source = self.table, fit.reference.ion
        # Two noisy copies of one image correlate as the product of their correlations with the
        # true image, and each of those is at least that copy's best correlation with any ion.
        error = (1 - whole**2) / math.sqrt(table.pixels)
        least = self.best[ion] * self.best[source]
        if fit.unlikeness:
            # Noise spoils a weaker peak of one envelope no more than the square of their ratio.
            unlikeness, height = fit.unlikeness
            least = max(least, 1 - 2 * unlikeness * max(height / self.heights[ion], 1) ** 2)
        variance = error**2 + (_IMAGE_ERROR * (1.02 - least)) ** 2
        misfit = max(least - whole - 2 * error, 0) ** 2 / variance
        misfit *= not (self.clipped[source] or self.clipped[ion])
        # The two must also correlate by three standard errors. The rank of an unrelated ion is
        # uniform, and that of a true parent is taken to follow the distribution Beta(0.3, 1).
        chance = max(3 - math.atanh(alone) * math.sqrt(table.pixels - 3), 0)
        return math.log(0.3 * table.rank(ion, source, alone) ** -0.7) - misfit / 2 - 2 * chance**2


def _log_bell(square: float, freedom: int) -> float:
    """Student's density at the root of ``square``, over that at its centre."""
    return -(freedom + 1) / 2 * math.log1p(square / freedom)
