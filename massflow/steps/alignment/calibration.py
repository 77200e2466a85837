"""One shift for the whole slide, which takes its consensus onto given m/z values."""

from dataclasses import replace

import numpy as np

from ... import kernels
from ...core.block import Array
from ...features.peak_lists import PPM, PeakLists, mz_of, place_of
from .model import Drift, along
from .search import LADDER, TILTS, best_tolerance

_FEWEST_FOR_A_TILT = 4  # values; fewer could be tilted onto almost any peaks
_MANY = 20  # matches, from which on the curve may be more than a parabola
_PRICE = 6  # of one more term, in chi-square
_MOST_LISTED = 100


def calibrated(drift: Drift, known: Array, tolerance: float | None) -> Drift:
    """``summary["calibration"]`` lists each value with its error before and after, in ppm."""
    known = np.unique(known)
    own, wanted = place_of(drift.anchors), place_of(known)
    common, errors = np.zeros(len(drift.knots)), np.full((2, len(known)), np.nan)
    if found := _matches(drift, own, known, tolerance):
        matched, shifts, curve = found
        # Far beyond the matched values a polynomial is no guide.
        at = along(drift.knots, known[matched])
        ends = at.min() - np.ptp(at) / 4, at.max() + np.ptp(at) / 4
        common = curve(np.clip(np.linspace(-1, 1, len(drift.knots)), *ends))
        left = shifts - np.interp(known[matched], drift.knots, common)
        errors[:, matched] = PPM * (mz_of(np.array([shifts, left])) - 1)
    seen = np.isfinite(errors[0])
    rows = [
        {"mz": mz, "before": before, "after": after} if ok else {"mz": mz}
        for mz, before, after, ok in zip(known.tolist(), *errors.tolist(), seen, strict=True)
    ]
    summary = {
        "known": len(wanted),
        "found": int(seen.sum()),
        "error": np.sqrt(np.mean(errors[:, seen] ** 2, axis=1)).tolist() if seen.any() else None,
        "calibration": rows if len(rows) <= _MOST_LISTED else [],
    }
    return replace(drift, common=common, summary=drift.summary | summary)


def _matches(
    drift: Drift, own: Array, known: Array, tolerance: float | None
) -> tuple[Array, Array, np.polynomial.Legendre] | None:
    """Which values have an anchor, how far that lies from each, and the curve through those."""
    wanted, at, unit = place_of(known), along(drift.knots, known), drift.summary["unit"]
    peaks = PeakLists(own, np.zeros(len(own)), np.array([0, len(own)]))
    few = len(known) < _FEWEST_FOR_A_TILT
    tilts, farthest = (0, max(3 * drift.tolerance, 60 * unit)) if few else (TILTS, np.inf)
    ladder = [step for step in LADDER if 3 * unit < step < farthest] + [min(farthest, LADDER[-1])]
    chosen, excess, spread = best_tolerance(
        peaks, wanted, at, [tolerance] if tolerance else ladder, tilts
    )
    if not tolerance and excess < max(0.6, 0 if few else 2.5 * spread):
        return None
    offset, tilt, hits = kernels.vote(own, peaks.strengths, wanted, at, float(chosen), tilts)
    if not hits:
        return None
    curve, gate = np.polynomial.Legendre([offset, tilt]), max(chosen / (2 if few else 4), 3 * unit)
    for _ in range(6):
        expected = wanted + curve(at)
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, expected)
        matched = np.flatnonzero(np.abs(own[nearest] - expected) <= gate)
        if not len(matched):
            return None
        shifts = own[nearest[matched]] - wanted[matched]
        deviations = 0.1 * unit * np.sqrt(drift.looseness[nearest[matched]])
        curve, spread = _curve(at[matched], shifts, deviations)
        gate = max(gate / 2, 5 * spread, unit)
    return matched, shifts, curve


def _curve(at: Array, shifts: Array, deviations: Array) -> tuple[np.polynomial.Legendre, float]:
    """The simplest polynomial that the values call for, and their robust spread about it."""
    top = min(len(np.unique(at)) - 1, 8 if len(at) >= _MANY else 2)
    design, trust = np.polynomial.legendre.legvander(at, top), 1 / deviations
    misses = shifts - np.median(shifts)
    for _ in range(4):
        fits = [
            np.linalg.lstsq(design[:, :terms] * trust[:, None], shifts * trust)[0]
            for terms in range(1, top + 2)
        ]
        squares = np.array(
            [np.sum(((shifts - design[:, : len(c)] @ c) * trust) ** 2) for c in fits]
        )
        spare = len(at) - top - 1
        scale = (
            squares[-1] / spare if spare >= 3 else min(1.0, squares[-1] / spare) if spare else 1.0
        )
        best = fits[int(np.argmin(squares / max(scale, 1e-6) + _PRICE * np.arange(top + 1)))]
        misses = shifts - design[:, : len(best)] @ best
        size = max(1.4826 * np.median(np.abs(misses) / deviations), 1e-3)
        if spare >= 3:  # Cauchy's weights
            trust = 1 / deviations / np.sqrt(1 + (misses / deviations / (2.4 * size)) ** 2)
    return np.polynomial.Legendre(best), float(1.4826 * np.median(np.abs(misses)))
