"""Whether an alignment helps: a test on peaks that the pixels' warps were not fitted to."""

from dataclasses import replace

import numpy as np

from ...core.block import Array
from ...peaks.consensus import nearest
from ...peaks.peak_lists import PPM, PeakLists, log_of, mz_of
from ...peaks.scatter import Scatter
from .model import EVIDENCE, Drift, along

_STRIPES, _FOLDS = 32, 3  # of the axis; each fold holds out its share of them
_SURE = 3.0  # standard errors
_PIXELS = 128


def _spread(log_mz: Array, owners: Array) -> float | None:
    """The distance from the middle of their ion that holds 68% of the peaks."""
    sizes = np.bincount(owners)[owners]
    if not (shared := sizes > 1).any():
        return None
    misses = np.abs(log_mz - np.bincount(owners, log_mz)[owners] / sizes)[shared]
    return float(np.quantile(misses * np.sqrt(sizes[shared] / (sizes[shared] - 1)), 0.683))


def _misses(drift: Drift, peaks: PeakLists) -> tuple[Array, Array, Array]:
    """For each peak: the nearest anchor, its distance from that, and its learned error."""
    anchors = log_of(drift.anchors)
    near = nearest(anchors, peaks.log_mz)
    sigmas = drift.sigmas_of(peaks) * np.sqrt(drift.variance_ratios[near])
    return near, np.abs(peaks.log_mz - anchors[near]), sigmas


def _likelihoods(drift: Drift, peaks: PeakLists, understated: float) -> Array:
    """For each peak, the log of how much likelier it is with the anchors than as a stray."""
    assert drift.rarities is not None
    near, misses, sigmas = _misses(drift, peaks)
    sigmas = understated * sigmas
    # Student's t with three degrees of freedom, so that a near miss beats a far one.
    bell = 0.37 / (1 + (misses / sigmas) ** 2 / 3) ** 2
    return np.log1p(drift.rarities[near] / sigmas * bell)


def judged(drift: Drift, peaks: PeakLists, scatter: Scatter, step: float) -> Drift | None:
    """The drift with its summary.

    It moves pixels only if held-out peaks come closer to their ions.
    """
    fit = drift.fit(peaks)
    placed = np.flatnonzero(fit.evidence.max(axis=1) > EVIDENCE)
    if len(placed) < min(2, len(peaks)):
        return None
    owners = fit.owners[np.isin(peaks.pixels, (rows := placed[:: 1 + len(placed) // _PIXELS]))]
    before = after = peaks.take(rows)
    gain, width = 0.0, None
    if drift.moves:
        stripes = ((along(drift.knots, mz_of(before.log_mz)) + 1) / 2 * _STRIPES).astype(int)
        after = replace(before, log_mz=before.log_mz.copy())
        for fold in range(_FOLDS):
            held = stripes % _FOLDS == fold
            weights = drift.fit(before.where(~held)).weights
            after.log_mz[held] = drift.straightened(before.where(held), weights).log_mz
        # A warp can pass through each of a few ions, whose errors are then learned far too small.
        # Judged by those, a few exact hits would outweigh many peaks that were moved away.
        _, misses, sigmas = _misses(drift, after)
        factor = float(np.quantile(np.append((misses / sigmas)[owners >= 0], 1), 0.683))
        gains = _likelihoods(drift, after, factor := max(factor, 1))
        gains -= _likelihoods(drift, before, factor)
        gain = float(gains.sum() / max(np.sqrt(gains @ gains), 1e-300))
    spreads = [_spread(p.log_mz[owners >= 0], owners[owners >= 0]) for p in (before, after)]
    verdict = "aligned" if gain > _SURE else "harmful" if gain < -_SURE else "steady"
    if spreads[0] is not None and spreads[0] < step / 2 and verdict == "harmful":
        verdict = "steady"  # all of the scatter is rounding
    if drift.shape:
        width = float(np.median(PPM * drift.shape.width_at(drift.anchors) / drift.anchors))
    summary = {
        "verdict": verdict,
        "held_out_gain": gain,
        "peak_width": width,
        "unit": float(scatter.unit),
        "scatter_before": spreads[0],
        "scatter_after": spreads[verdict == "aligned"],
    }
    return replace(drift, moves=verdict == "aligned", summary=summary)
