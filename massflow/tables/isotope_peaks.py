"""Which ions are isotope peaks of others, and how much of an ion is another's isotope peak.

Going up in m/z, each ion that is not yet explained is tried as the first peak of an envelope. The
envelope with the best evidence marks the columns that it explains, and its share is taken out of
the others before they are tried.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..core.block import Array
from .areas import Overlaps
from .envelope_fit import LINE, NEGLIGIBLE, Fit, Mixture
from .envelopes import CARBON, GROUPS, MOST_CHARGES, envelope, first_ratio, openings
from .ion_evidence import FURTHEST, IonEvidence

_HEAVIEST = 30_000  # Da; no imaging instrument resolves the isotope peaks of a heavier ion
_RARE = math.log(0.02)  # the prior odds of a higher charge, of a missing first peak, of odd heights
_CLEAR = math.log(10)  # the odds that an envelope needs to claim peaks below its monoisotopic one
_FEWEST_PIXELS = 4

_Trial = tuple[int, str, int, int]  # a charge, a group, its first peak and its most telling column


@dataclass(frozen=True)
class IsotopePeaks:
    parents: Array  # the monoisotopic ion of each, or -1
    scores: Array  # log10 odds, under the best envelope that reached it; NaN where none did
    charges: Array  # 0 where unknown
    shares: Array  # of each ion that stays: the part of its raw area that is others' isotope peaks
    overlaps: Overlaps | None


def _candidates(table: IonEvidence) -> dict[int, list[_Trial]]:
    """The charges, groups and first peaks that are worth a fit, for each ion.

    They are those whose most telling peak has a column of about the right height, with a like
    image. This only saves time, so its bounds are wide.
    """
    mz, heights, found = table.mz, table.heights, defaultdict(list)
    trials = [(z, "", 0, CARBON, 0.0) for z in range(1, MOST_CHARGES + 1)]
    trials += [(z, name, *each) for name in GROUPS for each in openings(name) for z in (1, 2)]
    for charge, group, start, shift, ratio in trials:
        above = table.nearest(wanted := mz + shift / charge)
        off, error = mz[above] - wanted, 3 * table.errors[above]
        likely = np.abs(off) < np.minimum(table.reaches[above], FURTHEST / charge)
        likely &= (mz * charge < _HEAVIEST) & (
            (charge == 1) | (table.reaches < CARBON / 2 / charge)
        )
        if group:
            # The 13C peak of the same mass unit may add to the line, and pull it up in m/z.
            units, seen = round(shift), heights[above] / heights
            carbon = first_ratio(mz * charge) ** units / math.factorial(units)
            pull = (units * CARBON - shift) / charge * carbon / (ratio + carbon)
            resolved = (np.abs(off) < error) & (seen > ratio / 2) & (seen < 2 * ratio)
            merged = (seen > carbon + ratio / 2) & (seen < 2 * (carbon + ratio))
            merged &= np.abs(off - pull) < error + np.abs(pull) / 2
            likely &= resolved | merged | table.clipped
        if len(ions := np.flatnonzero(likely)):
            alike = table.correlations(ions, above[ions])
            kept = alike > 2 / math.sqrt(table.pixels)
            if group or charge > 1:
                kept &= alike > 0.8 * np.minimum(table.best[ions], table.best[above[ions]])
            for ion in ions[kept].tolist():
                found[ion].append((charge, group, start, above[ion]))
    return found


def _best_fit(mixture: Mixture, ion: int, trials: list[_Trial]) -> tuple[Fit, float]:
    """The best envelope of an ion, with its log odds against no envelope."""
    mz, height, table = mixture.mz[ion], mixture.heights[ion], mixture.table
    distrust, plain = _RARE * (1 - table.trust), {}
    for charge in {1} | {charge for charge, group, *_ in trials if not group}:
        prior, mass = distrust + _RARE * (charge > 1), mz * charge
        # The first peaks of a large ion are its weakest, and may be too weak for the table. The
        # step up to the next peak tells how many are missing.
        step = max(mixture.heights[table.nearest(mz + CARBON / charge)] / height, 1)
        fits = [
            mixture.fit(ion, envelope(mass, "", start), charge, prior + _RARE * (start > 0))
            for start in {0, max(round(first_ratio(mass) / step) - 1, 0)}
        ]
        plain[charge] = max(fits, key=lambda fit: fit.evidence)
    found = [(fit, fit.evidence) for fit in plain.values()]
    for charge, group, start, line in trials:
        if not (group and table.trust and (rival := plain.get(charge))):
            continue
        if rival.scores.get(line, 0) > 0 and not (rival.doubtful or table.clipped[ion]):
            continue
        prior = distrust + _RARE * (charge > 1) + math.log(GROUPS[group])
        fit = mixture.fit(ion, envelope(mz * charge, group, start), charge, prior)
        # A second ion would explain the 13C peaks of the group's lines as well as the group does,
        # so those can only speak against it.
        lines = {peak.ion for peak in fit.peaks if peak.group > LINE}
        others = (fit.support | rival.support).keys() - lines
        gain = sum(fit.support.get(each, 0) - rival.support.get(each, 0) for each in others)
        found.append((fit, evidence := fit.evidence - max(gain, 0)))
        # A peak that only the group explains is no surer than the group is.
        for each, score in fit.scores.items():
            sure = max(evidence - rival.evidence, rival.scores.get(each, -math.inf))
            fit.scores[each] = min(score, sure)
    return max(found, key=lambda each: each[1])


def _search(table: IonEvidence) -> tuple[Array, Array, Array, Mixture]:
    """The parents, scores and charges of ions that are in order of m/z."""
    ions, mixture = len(table.mz), Mixture(table)
    parents, scores, charges = np.full(ions, -1), np.full(ions, np.nan), np.zeros(ions, int)
    candidates = _candidates(table)
    for ion in range(ions):
        trials = candidates.get(ion, [])
        if ion in mixture.charges:  # its image is a mixture, so it may have been passed over
            trials.append((mixture.charges[ion], "", 0, -1))
        if not trials or charges[ion] or mixture.own(ion) <= mixture.heights[ion] * NEGLIGIBLE:
            continue
        fit, evidence = _best_fit(mixture, ion, trials)
        if charges[fit.monoisotopic]:  # an earlier envelope has that column
            continue
        # Only a rare element, such as Fe, puts peaks there. The taller peak is still tried in turn.
        if fit.monoisotopic != ion and evidence < _CLEAR:
            continue
        found = {each: min(score, evidence) / math.log(10) for each, score in fit.scores.items()}
        if (accepted := max(found.values(), default=0) > 0) or fit.hidden:
            mixture.add(fit)
        if accepted:
            charges[fit.monoisotopic] = fit.charge
            if fit.monoisotopic != ion:  # the envelope began with a lighter isotope, such as 6Li
                found[ion] = found.pop(fit.monoisotopic)
        for each, score in found.items():
            is_parent = charges[each] and parents[each] < 0
            if not (is_parent or score < scores[each]):
                scores[each] = score
                if score > 0:
                    parents[each], charges[each] = fit.monoisotopic, fit.charge
    return parents, scores, charges, mixture


def find_isotope_peaks(mz: Array, halves: Array, areas: Array) -> IsotopePeaks:
    """Find the isotope peaks from the ions' m/z, their half windows, and some pixels' areas."""
    if len(areas) < _FEWEST_PIXELS or len(mz) < 2:
        none = np.zeros(len(mz), int)
        return IsotopePeaks(none - 1, none * np.nan, none, none * 0.0, None)
    order = np.argsort(mz, kind="stable")
    images = np.empty((len(mz), len(areas)), np.float32)
    for top in range(0, len(areas), 32):  # a few pixels at a time, which stay in the cache
        images[:, top : top + 32] = areas[top : top + 32].take(order, axis=1).T
    table = IonEvidence(mz[order], halves[order], images)
    parents, scores, charges, mixture = _search(table)
    shares = np.array(mixture.under) / table.heights
    # If the model leaves nothing of a column that the evidence kept, the model is wrong there.
    shares[(parents >= 0) | (shares > 1 - NEGLIGIBLE)] = 0
    terms = sorted(
        (order[ion], order[source], factor)
        for ion in np.flatnonzero(shares).tolist()
        for source, factor in mixture.sources[ion].items()
    )
    overlaps = Overlaps(*map(np.array, zip(*terms, strict=True))) if terms else None
    parents, back = np.where(parents < 0, -1, order[parents]), np.argsort(order)
    return IsotopePeaks(parents[back], scores[back], charges[back], shares[back], overlaps)
