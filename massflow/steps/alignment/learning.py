"""Learning from a sample of pixels where the ions are, and in which ways the pixels drift.

One pixel is the first reference. Then, in turns, the pixels are fitted to the reference, and the
reference is made anew from the fitted pixels. The fits also show how precise a peak is, and which
warps stand out of that noise; only those are kept.
"""

from dataclasses import replace

import numpy as np

from ...core.block import Array
from ...peaks.consensus import find_ions
from ...peaks.peak_lists import PPM, PeakLists, mz_of, place_of
from ...peaks.peak_shape import PeakShape
from ...peaks.scatter import VAGUEST, Scatter, distances, paired
from .model import KNOTS, Drift, Fit, along, knots_between
from .search import BINS, LADDER, drift_reach

_SOME_PIXELS = 128  # for all rounds but the last
_SOME_PEAKS, _FEWEST_OF_SOME = 2**15, 96  # rich spectra need fewer pixels
_MOST_ANCHORS = 2048
_SIGHTINGS = 6  # of the commonest anchor, at the least
_LEAST_FREQUENCY = 0.03  # of an anchor
_MOST_TERMS, _MATCHES_PER_TERM = 10, 6
_CLASSES = (0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.9, 0.95, 0.98, 1)  # quantiles of strength
_ENOUGH_ERRORS = 3000  # of one class, to give its deviation to 2%
_RICHNESS = (0.8, 0.97)  # of the first reference; the second serves where most pixels are empty
_STRIPES = 32  # of the axis; every fourth is held out
_POLYNOMIALS = np.polynomial.legendre.legvander(np.linspace(-1, 1, KNOTS), _MOST_TERMS - 1).T
_SIZES = np.array([1, 0.6, 0.4, *[0.1] * (_MOST_TERMS - 3)])  # of each term, before any is known


def learn(
    peaks: PeakLists, shape: PeakShape | None, tolerance: float | None, least: float
) -> Drift | None:
    """None if no ion recurs. ``least`` is the step of centroids on a grid, in ppm."""
    if not len(peaks.places):
        return None
    tries = (_learn(peaks, shape, tolerance, least, rank) for rank in _RICHNESS)
    return next(filter(None, tries), None)


def _learn(
    peaks: PeakLists, shape: PeakShape | None, tolerance: float | None, least: float, rank: float
) -> Drift | None:
    rows = _some_rows(peaks)
    places = _seed(peaks.take(rows), rank)
    knots = knots_between(*mz_of(np.quantile(peaks.places, [0, 1])))
    width = PPM * float(np.median(shape.width / shape.mz)) if shape else 0.0
    if (reach := tolerance) is None:
        ladder = LADDER[(width < LADDER) | (LADDER[-1] == LADDER)]
        reach, far = drift_reach(peaks, rows, places, along(knots, mz_of(places)), ladder)
        rows = np.union1d(rows, far)
    some = peaks.take(rows)  # for all rounds but the last
    first = _first_reference(places, knots, shape, width, reach)
    drift, scatter = _with_consensus(first, some, first.fit(some, learning=True), least)
    if drift is None:
        return None
    if len(peaks) == 1:
        return _judged(replace(drift, moves=False), some, scatter, least)
    drift = _refined(drift, some, fit := drift.fit(some, learning=True))
    terms = int(
        np.clip(np.median(fit.matches[_well_matched(fit)]) // _MATCHES_PER_TERM, 3, _MOST_TERMS)
    )
    drift = replace(drift, warps=_broad(drift.tolerance, terms))
    again, scatter = _with_consensus(drift, some, drift.fit(some, learning=True), least)
    drift = again or drift
    drift = _refined(drift, some, drift.fit(some, learning=True))
    drift = _with_seen_warps(drift, drift.fit(some, learning=True), scatter, tolerance)
    drift = _refined(drift, peaks, drift.fit(peaks, learning=True))
    return _judged(drift, some, scatter, least) if scatter.recurs else None


def _some_rows(peaks: PeakLists) -> Array:
    count = np.clip(_SOME_PEAKS * len(peaks) // len(peaks.places), _FEWEST_OF_SOME, _SOME_PIXELS)
    rows = peaks.spread(int(count))
    return rows if peaks.counts[rows].any() else np.arange(len(peaks))


def _broad(tolerance: float, terms: int) -> Array:
    return (0.4 * tolerance * _SIZES[:, None] * _POLYNOMIALS)[:terms]


def _seed(peaks: PeakLists, rank: float) -> Array:
    """The places of the strongest peaks of a pixel of this rank in richness."""
    filled = np.flatnonzero(peaks.counts)
    richness = np.bincount(peaks.pixels, peaks.strengths > np.median(peaks.strengths), len(peaks))
    seed = peaks.take(
        filled[np.argsort(richness[filled], kind="stable")[[int(rank * len(filled))]]]
    )
    return np.unique(seed.places[np.argsort(-seed.strengths, kind="stable")[:400]])


def _first_reference(
    places: Array, knots: Array, shape: PeakShape | None, width: float, reach: float
) -> Drift:
    """One pixel's peaks, each as precise as the vote is."""
    anchors, tolerance = mz_of(places), 2 * reach  # that pixel has drifted too
    deviation = np.array([max(tolerance / BINS / 3, 0.1 * width)])
    curves = knots, _broad(tolerance, 3), np.zeros(KNOTS)
    return Drift(
        *curves, anchors, np.ones(len(anchors)), np.zeros(1), deviation, 0.0, tolerance, shape=shape
    )


def _well_matched(fit: Fit) -> Array:
    """Pixels off the tissue, which may be the most, match a few anchors by chance."""
    return fit.matches >= np.quantile(fit.matches, 0.9) / 4


def _centred(fit: Fit) -> Array:
    """The weights, less their mean: the consensus lies where the average pixel has its peaks."""
    moved = fit.weights.any(axis=1) | (seen := _well_matched(fit))
    return np.where(moved[:, None], fit.weights - fit.weights[seen].mean(axis=0), 0)


def _with_consensus(
    drift: Drift, peaks: PeakLists, fit: Fit, least: float
) -> tuple[Drift | None, Scatter]:
    straight = drift.straightened(peaks, _centred(fit))
    scatter = Scatter.of(straight, drift.shape, 0.4 * least)
    order = np.argsort(straight.places)
    units = scatter.in_units(straight.places[order])
    classes = scatter.classes(peaks.strengths[order])
    fewest = max(min(2, len(peaks)), _LEAST_FREQUENCY * len(peaks))
    ions = find_ions(units, classes, np.ones(len(units)), scatter, len(peaks), fewest)
    if not len(ions.units):
        return None, scatter
    own = ions.owners >= 0
    worth = np.bincount(ions.owners[own], 1 / scatter.deviations[classes[own]], len(ions.units))
    anchors = mz_of(scatter.from_units(ions.units[np.sort(np.argsort(-worth)[:_MOST_ANCHORS])]))
    knots = knots_between(anchors[0], anchors[-1])
    middles = np.append(scatter.cuts, 2 * scatter.cuts[-1] - scatter.cuts[-2] + 1e-9)
    deviations = np.maximum(scatter.deviations, 0.3 * least) * scatter.trend(place_of(knots[0]))
    return replace(
        drift,
        knots=knots,
        anchors=anchors,
        looseness=np.ones(len(anchors)),
        strengths=middles + 1e-9 * np.arange(len(middles)),
        deviations=deviations,
        power=scatter.power,
        summary={"finest": 0.3 * least + 1e-3},
    ), scatter


def _core(errors: Array) -> float:
    """The deviation of normal errors among evenly spread ones, of peaks that matched by chance."""
    errors = errors[:: 1 + len(errors) // _ENOUGH_ERRORS]
    squares, reach = errors**2, max(float(np.abs(errors).max()), 4.0)
    variance, share = max(float(np.median(squares)), 1e-4), 0.8
    for _ in range(12):
        real = share * np.exp(-0.5 * squares / variance) / np.sqrt(np.pi / 2 * variance)
        real /= real + (1 - share) / reach
        variance = max(float(real @ squares / max(real.sum(), 1e-9)), 1e-4)
        share = float(np.clip(real.mean(), 0.3, 0.99))
    return float(np.sqrt(variance))


def _refined(drift: Drift, peaks: PeakLists, fit: Fit) -> Drift:
    """With each anchor in the middle of its peaks, and the errors that these show."""
    matched, count = fit.owners >= 0, len(drift.anchors)
    if not matched.any():
        return drift
    straight = drift.straightened(peaks, fit.weights).where(matched)
    owners, scores = fit.owners[matched], fit.scores[matched]
    deviations = drift.deviations_of(straight)
    places, sizes = place_of(drift.anchors), np.bincount(owners, minlength=count)
    weights = (1 - np.minimum(np.abs(scores) / 5, 0.99) ** 2) ** 2 / deviations**2
    pulls = np.bincount(owners, weights * (straight.places - places[owners]), count)
    moves = pulls / np.maximum(np.bincount(owners, weights, count), 1e-300)
    # An anchor is made of its own peaks, which hides one part in their number.
    errors = scores * np.sqrt(drift.looseness[owners]) - moves[owners] / deviations
    errors *= np.sqrt(sizes / np.maximum(sizes - 1, 0.25))[owners]

    shared = sizes[owners] > 1
    by_strength = np.flatnonzero(shared)[np.argsort(straight.strengths[shared], kind="stable")]
    ends = np.unique(np.rint(np.array(_CLASSES) * len(by_strength)).astype(int))
    ends = ends[(ends <= len(by_strength) - 30) & (ends >= 30)]
    groups = [
        group
        for group in np.split(by_strength, ends[:: 1 + 300 // (len(by_strength) + 1)])
        if len(group)
    ]
    if len(by_strength) >= 10:
        middles = np.array([straight.strengths[group].mean() for group in groups])
        spreads = np.array([_core(errors[group]) for group in groups])
        before = np.exp(np.interp(middles, drift.strengths, np.log(drift.deviations)))
        table = np.maximum(before * np.maximum(spreads, 0.1), drift.summary["finest"])
        if drift.shape:
            low = drift.knots[:1]
            table = np.minimum(table, VAGUEST * PPM * drift.shape.width_at(low) / low)
        drift = replace(drift, strengths=middles + 1e-9 * np.arange(len(groups)), deviations=table)
        errors *= deviations / drift.deviations_of(straight)
    looseness = np.maximum((np.bincount(owners, errors**2, count) + 5) / (sizes + 5), 0.8)

    mean = fit.weights[_well_matched(fit)].mean(axis=0) @ drift.warps
    mean = np.interp(drift.anchors, drift.knots, mean)
    order = np.argsort(places := places + moves + mean)
    return replace(drift, anchors=mz_of(places[order]), looseness=looseness[order])


def _with_seen_warps(drift: Drift, fit: Fit, scatter: Scatter, tolerance: float | None) -> Drift:
    """Keep the warps along which the pixels differ by more than their fits are uncertain."""
    from scipy.linalg import eigh

    good = _well_matched(fit) & (fit.matches > 0) & fit.spreads.any(axis=(1, 2))
    if good.sum() < 2:
        return replace(drift, moves=False)
    weights, noise = _centred(fit)[good], fit.spreads[good].mean(axis=0)
    ratios, vectors = eigh(weights.T @ weights / (len(weights) - 1), noise)
    real = ratios > 1.5 * (1 + np.sqrt(len(noise) / len(weights))) ** 2  # noise reaches the square
    seen = (noise @ vectors[:, real] * np.sqrt(ratios[real] - 1)).T
    shifts = weights @ drift.warps
    size = max(float(np.sqrt(np.mean(shifts**2))), scatter.unit)
    # A pixel outside the sample may drift in another way, so a parabola is always allowed.
    allowed = np.eye(len(noise))[:3] * 0.3 * size / (0.4 * drift.tolerance)
    variances, vectors = np.linalg.eigh(seen.T @ seen + allowed.T @ allowed)
    kept = variances >= np.minimum(0.25 * np.diag(vectors.T @ noise @ vectors), variances[-3])
    warps = (vectors[:, kept] * np.sqrt(variances[kept])).T[::-1] @ drift.warps
    reach = max(5 * size, 1.5 * np.abs(shifts).max(), 24 * scatter.unit)
    return replace(drift, warps=warps, tolerance=tolerance or float(reach), moves=bool(real.any()))


def _spread(places: Array, owners: Array) -> float | None:
    """Of peaks about the middle of their ion: the distance that holds 68% of them."""
    sizes = np.bincount(owners)[owners]
    if not (shared := sizes > 1).any():
        return None
    misses = np.abs(places - np.bincount(owners, places)[owners] / sizes)[shared]
    return float(np.quantile(misses * np.sqrt(sizes[shared] / (sizes[shared] - 1)), 0.683))


def _judged(drift: Drift, some: PeakLists, scatter: Scatter, least: float) -> Drift | None:
    """Fit without some stretches of the axis, and see whether their peaks come closer together."""
    owners, width = drift.fit(some).owners, None
    # While learning, any pixel can be bent onto an anchor or two. Now its peaks must prove it.
    if np.bincount(owners[owners >= 0]).max(initial=0) < min(_SIGHTINGS, len(some) / 2):
        return None
    held = ((along(drift.knots, mz_of(some.places)) + 1) / 2 * _STRIPES).astype(int) % 4 == 2
    verdict, spreads = "aligned" if drift.moves else "steady", list[float | None]([None, None])
    if len(some) > 1 and held.sum() > 1:
        before = after = some.where(held)
        if drift.moves:
            after = drift.straightened(before, drift.fit(some.where(~held)).weights)
        far = np.ptp(some.places) / some.counts.max()
        lag, bounds = paired(after)[0], (0.1 * scatter.unit, far + scatter.unit)
        first, second = (np.clip(distances(p, lag), *bounds) for p in (before, after))
        growth = np.log(second / first)  # that of strays is noise, so it must stand out of that
        if growth.mean() > 2 * growth.std() / np.sqrt(len(growth)):
            verdict = "harmful"
        owners = owners[held]
        spreads = [_spread(p.places[owners >= 0], owners[owners >= 0]) for p in (before, after)]
    if spreads[0] is not None and spreads[0] < least / 2:  # all of it is rounding
        verdict = "steady"
    if drift.shape:
        width = float(np.median(PPM * drift.shape.width_at(drift.anchors) / drift.anchors))
    summary = {
        "verdict": verdict,
        "peak_width": width,
        "unit": scatter.unit,
        "scatter_before": spreads[0],
        "scatter_after": spreads[1],
    }
    return replace(drift, moves=verdict == "aligned", summary=summary)
