"""Learning from a sample of pixels where the ions are, and in which ways the pixels drift.

In turns, the pixels are fitted to a reference, and the reference is made anew as the consensus of
those that fit it beyond chance. The fits also show how precise a peak is, and which warps stand
out of that noise; only those are kept.
"""

from dataclasses import replace

import numpy as np

from ...core.block import Array
from ...peaks.columns import Columns
from ...peaks.consensus import Ions, Pool, columns_as_ions, find_ions
from ...peaks.peak_lists import PeakLists, log_of, mz_of
from ...peaks.peak_shape import PeakShape
from ...peaks.scatter import Scatter, nearest_gap
from .model import EVIDENCE, KNOTS, Drift, Fit, knots_between
from .search import POLYNOMIALS, first_reference
from .verdict import judged

_MOST_ANCHORS = 2048
_LEAST_FREQUENCY = 0.03  # of an anchor
_MATCHES_PER_TERM = 6
_REACH = 24  # units of the scatter: the least tolerance
_WIDEST_BIN = 500.0  # ppm; columns further apart are picked peaks, and no bins
_CLASSES = (0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.9, 0.95, 0.98, 1)  # quantiles of height
_ENOUGH_ERRORS = 3000  # of one class, to give its deviation to 2%
_FREEDOM, _ROUNDS = 4, 30  # of the Student's t by which pixels drift; and of fitting its scale
_SHARPEST = 1e-10  # the least variance of a fit, over that of its prior; below it lies rounding


def learn(
    peaks: PeakLists, shape: PeakShape | None, tolerance: float | None, step: float
) -> Drift | None:
    """Learn a slide's drift from its sample's peaks, or return None if no ion recurs.

    Centroids may lie on a grid with this ``step``, in ppm.
    """
    peaks = peaks.take(np.flatnonzero(peaks.counts))
    if not shape and (columns := Columns.of(peaks)):
        return _of_a_table(peaks, columns, tolerance)
    first = first_reference(peaks, shape, tolerance)
    fit = first.fit(peaks, learning=True)
    # What a parabola has left may be nearly as large as what it has found, and of any shape.
    seen = _with_seen_warps(first, fit, float(first.sigmas[0]), first.tolerance).warps
    size = max(float(np.sqrt(np.sum(seen**2) / KNOTS)), first.sigmas[0])
    first = replace(first, warps=size * _polynomials(fit))
    drift, scatter = _with_consensus(first, peaks, first.fit(peaks, learning=True), step)
    if drift is None or not (scatter.recurs or len(peaks) == 1):
        return None
    if len(peaks) == 1:
        return judged(replace(drift, moves=False), peaks, scatter, step)
    drift = _refined(drift, peaks, fit := drift.fit(peaks, learning=True), scatter)
    drift = replace(drift, warps=size * _polynomials(fit))
    again, scatter = _with_consensus(drift, peaks, drift.fit(peaks, learning=True), step)
    drift = again or drift
    drift = _refined(drift, peaks, drift.fit(peaks, learning=True), scatter)
    drift = _with_seen_warps(drift, drift.fit(peaks, learning=True), scatter.unit, tolerance)
    drift = _refined(drift, peaks, drift.fit(peaks, learning=True), scatter)
    return judged(drift, peaks, scatter, step)


def _of_a_table(peaks: PeakLists, columns: Columns, tolerance: float | None) -> Drift | None:
    """The drift of a peak table, which moves no pixel.

    Its columns serve as anchors, so that the table can still be recalibrated.
    """
    pool = Pool.of(peaks, scatter := Scatter.of_columns(peaks))
    ions = columns_as_ions(pool, columns, _LEAST_FREQUENCY * len(peaks))
    curves = (none := np.empty(0)), scatter.unit * POLYNOMIALS[:3], np.zeros(KNOTS)
    # Calibrants are looked for within three tolerances, and an ion may lie half a bin off.
    reach = max(_REACH * scatter.unit, min(nearest_gap(peaks, 0.05), _WIDEST_BIN) / 6)
    still = Drift(*curves, none, none, none, none, 0.0, tolerance or reach, moves=False)
    drift = _anchored(still, pool, ions, peaks, 0.0)
    drift = drift and judged(drift, peaks, scatter, 0.0)
    return drift and replace(drift, summary=drift.summary | {"columns": True})


def _polynomials(fit: Fit) -> Array:
    """As many warp polynomials as the matches of a typical pixel can support."""
    return POLYNOMIALS[: max(int(np.median(fit.matches[_placed(fit)])) // _MATCHES_PER_TERM, 3)]


def _placed(fit: Fit) -> Array:
    """Flags for the pixels that match the reference beyond chance, or for all if none does."""
    placed = fit.evidence.max(axis=1) > EVIDENCE
    return placed | ~placed.any()


def _centred(fit: Fit) -> Array:
    """The placed pixels' weights less their mean, so that the consensus is the average pixel's."""
    weights = fit.weights[_placed(fit)]
    return weights - weights.mean(axis=0)


def _with_consensus(
    drift: Drift, peaks: PeakLists, fit: Fit, step: float
) -> tuple[Drift | None, Scatter]:
    straight = drift.straightened(peaks.take(np.flatnonzero(_placed(fit))), _centred(fit))
    pool = Pool.of(straight, scatter := Scatter.of(straight, drift.shape, step))
    ions = find_ions(pool, max(min(2, len(straight)), _LEAST_FREQUENCY * len(straight)))
    return _anchored(drift, pool, ions, peaks, step), scatter


def _anchored(drift: Drift, pool: Pool, ions: Ions, peaks: PeakLists, step: float) -> Drift | None:
    """The drift with the most precise ions as its anchors, and knots within the peaks' range."""
    (at, owners), scatter = pool.members(ions.units, 3.0), pool.scatter
    counts = np.maximum(np.bincount(owners, minlength=len(ions.units)), 1)
    worth = np.bincount(owners, 1 / scatter.sigmas[pool.classes[at]], len(counts))
    heights = np.bincount(owners, pool.peaks.log_snr[pool.order[at]], len(counts)) / counts
    if not len(best := np.sort(np.argsort(-worth)[:_MOST_ANCHORS])):
        return None
    anchors = mz_of(log_mz := scatter.from_units(ions.units[best]))
    # Weak ions lie a little beyond the anchors. Far beyond them a polynomial is no guide.
    ends = log_mz[[0, -1]] + 0.05 * np.ptp(log_mz) * np.array([-1, 1])
    knots = knots_between(*mz_of(np.clip(ends, peaks.log_mz.min(), peaks.log_mz.max())))
    middles = np.append(scatter.cuts, 2 * scatter.cuts[-1] - scatter.cuts[-2] + 1e-9)
    drift = replace(
        drift,
        knots=knots,
        anchors=anchors,
        variance_ratios=np.ones(len(anchors)),
        log_snr=middles + 1e-9 * np.arange(len(middles)),
        sigmas=np.maximum(scatter.sigmas, 0.3 * step) * scatter.trend(log_of(knots[0])),
        power=scatter.power,
        heights=heights[best],
        summary={"finest": 0.3 * step + 1e-3},
    )
    # Strays crowd where ions do, as in the bands of the mass defect, so both densities count.
    strays = ions.strays[best] / (scatter.unit * scatter.trend(log_mz)) / len(pool.units)
    density = np.maximum(strays, 1 / (drift.spacings * len(anchors)))
    return replace(drift, rarities=counts[best] / counts[best].sum() / density)


def _core(errors: Array) -> float:
    """The standard deviation of the true matches' errors, ignoring evenly spread chance matches."""
    errors = errors[:: 1 + len(errors) // _ENOUGH_ERRORS]
    squares, reach = errors**2, max(float(np.abs(errors).max()), 4.0)
    variance, share = max(float(np.median(squares)), 1e-4), 0.8
    for _ in range(12):
        real = share * np.exp(-0.5 * squares / variance) / np.sqrt(np.pi / 2 * variance)
        real /= real + (1 - share) / reach
        variance = max(float(real @ squares / max(real.sum(), 1e-9)), 1e-4)
        share = float(np.clip(real.mean(), 0.3, 0.99))
    return float(np.sqrt(variance))


def _refined(drift: Drift, peaks: PeakLists, fit: Fit, scatter: Scatter) -> Drift:
    """The drift with each anchor at the middle of its peaks, and their errors learned again."""
    matched, count = fit.owners >= 0, len(drift.anchors)
    if not matched.any():
        return drift
    straight = drift.straightened(peaks, fit.weights).where(matched)
    owners, residuals = fit.owners[matched], fit.residuals[matched]
    sigmas = drift.sigmas_of(straight)
    log_mz, sizes = log_of(drift.anchors), np.bincount(owners, minlength=count)
    weights = (1 - np.minimum(np.abs(residuals) / 5, 0.99) ** 2) ** 2 / sigmas**2
    pulls = np.bincount(owners, weights * (straight.log_mz - log_mz[owners]), count)
    moves = pulls / np.maximum(np.bincount(owners, weights, count), 1e-300)
    # An anchor is made of its own peaks, which hides one part in their number.
    errors = residuals * np.sqrt(drift.variance_ratios[owners]) - moves[owners] / sigmas
    errors *= np.sqrt(sizes / np.maximum(sizes - 1, 0.25))[owners]

    shared = sizes[owners] > 1
    by_height = np.flatnonzero(shared)[np.argsort(straight.log_snr[shared], kind="stable")]
    ends = np.unique(np.rint(np.array(_CLASSES) * len(by_height)).astype(int))
    ends = ends[(ends <= len(by_height) - 30) & (ends >= 30)]
    groups = [
        group
        for group in np.split(by_height, ends[:: 1 + 300 // (len(by_height) + 1)])
        if len(group)
    ]
    if len(by_height) >= 10:
        middles = np.array([straight.log_snr[group].mean() for group in groups])
        spreads = np.array([_core(errors[group]) for group in groups])
        before = np.exp(np.interp(middles, drift.log_snr, np.log(drift.sigmas)))
        table = np.maximum(before * np.maximum(spreads, 0.1), drift.summary["finest"])
        # Among the weakest peaks most matches may be chance, which would widen them without end.
        table = np.minimum(table, 1.5 * scatter.unit * scatter.trend(log_of(drift.knots[0])))
        drift = replace(drift, log_snr=middles + 1e-9 * np.arange(len(groups)), sigmas=table)
        errors *= sigmas / drift.sigmas_of(straight)
    variance_ratios = np.maximum((np.bincount(owners, errors**2, count) + 5) / (sizes + 5), 0.8)

    mean = fit.weights[_placed(fit)].mean(axis=0) @ drift.warps
    mean = np.interp(drift.anchors, drift.knots, mean)
    anchors = mz_of(np.maximum.accumulate(log_mz + moves + mean))
    return replace(drift, anchors=anchors, variance_ratios=variance_ratios)


def _measurements(fit: Fit, pixels: Array) -> tuple[Array, Array]:
    """The weights of these pixels and their covariances, each without the prior of its own fit.

    Along each axis of a posterior, the variance is a share of the prior's. Keeping that share
    between 0 and 1 makes every covariance positive definite, whatever the rounding.
    """
    priors = fit.widenings[pixels, None] ** 2
    variances, axes = np.linalg.eigh(fit.covariances[pixels])
    shares = np.clip(variances / priors, _SHARPEST, 1)
    gains = 1 / (1 - 0.99 * shares)  # a direction that no peak shows gets 100 times the prior
    weights = np.einsum(
        "pik,pk->pi", axes, gains * np.einsum("pjk,pj->pk", axes, fit.weights[pixels])
    )
    return weights, (axes * (priors * shares * gains)[:, None]) @ axes.transpose(0, 2, 1)


def _with_seen_warps(drift: Drift, fit: Fit, unit: float, tolerance: float | None) -> Drift:
    """The warps along which the pixels differ, with their sizes by maximum likelihood.

    A poor pixel counts for little, since its own fit is vague; and so does one that has jumped.
    """
    terms = np.eye(len(drift.warps))
    if np.count_nonzero(fitted := np.asarray(fit.weights.any(axis=1))) < 2:
        return replace(drift, moves=False)
    spread, mean = np.cov(fit.weights[fitted].T), np.median(fit.weights[fitted], axis=0)
    weights, covariances = _measurements(fit, fitted)
    for _ in range(_ROUNDS):  # expectation and maximisation
        inverses = np.linalg.inv(spread + covariances)
        pulls = np.einsum("pij,pj->pi", inverses, weights - mean)
        trust = (_FREEDOM + len(terms)) / (_FREEDOM + np.sum(pulls * (weights - mean), axis=1))
        own = pulls @ spread * np.sqrt(np.ones(len(trust)) if tolerance else trust)[:, None]
        spread = spread - spread @ inverses.mean(axis=0) @ spread + own.T @ own / len(own)
    size = max(float(np.sqrt(np.mean(drift.warps * (spread @ drift.warps)) * len(terms))), 1e-9)
    # A pixel outside the sample may drift in another way, so a parabola is always allowed.
    parabolas = np.linalg.lstsq(drift.warps.T, POLYNOMIALS[:3].T)[0].T
    allowed = 0.1 * max(size, unit) * parabolas
    variances, vectors = np.linalg.eigh(spread + allowed.T @ allowed)
    noise = np.quantile(np.einsum("ik,pij,jk->pk", vectors, covariances, vectors), 0.25, axis=0)
    kept = variances >= np.minimum(0.5 * noise, variances[-3])
    warps = (vectors[:, kept] * np.sqrt(variances[kept])).T[::-1] @ drift.warps
    reach = max(6 * size, _REACH * unit)
    return replace(drift, warps=warps, tolerance=tolerance or reach)
