"""One shift for the whole slide, which takes its consensus onto given m/z values."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ... import kernels
from ...core.block import Array
from ...peaks.consensus import nearest
from ...peaks.peak_lists import PPM, log_of, mz_of
from .model import TILTS, Drift, along
from .search import LADDER

FEWEST_FOR_A_TILT = 4  # values; fewer could be tilted onto almost any peaks
_MANY = 20  # matches, from which on the curve may be more than a parabola
_PRICE = 6  # of one more term, in chi-square
_TOGETHER = 0.2  # of the axis from -1 to 1
_MOST_LISTED = 100
# How likely chance may be to give as good a match: where the tolerance is searched for, or stated.
_SEARCHED, _STATED = 0.003, 0.3
# Which values have an anchor, how far that lies from each, and the curve through those.
Matches = tuple[Array, Array, np.polynomial.Legendre]


def calibrated(drift: Drift, known: Array, tolerance: float | None) -> Drift:
    """The drift with the shift that takes its anchors onto the ``known`` m/z values.

    ``summary["calibration"]`` lists each value with its error before and after, in ppm.
    """
    known = np.unique(known)
    own = log_of(drift.anchors)
    common, errors = np.zeros(len(drift.knots)), np.full((2, len(known)), np.nan)
    if found := _matches(drift, own, known, tolerance):
        matched, shifts, curve = found
        # Far beyond the matched values a polynomial is no guide.
        at = along(drift.knots, known[matched])
        ends = at.min() - np.ptp(at) / 4, at.max() + np.ptp(at) / 4
        common = curve(np.clip(np.linspace(-1, 1, len(drift.knots)), *ends))
        left = shifts - np.interp(known[matched], drift.knots, common)
        errors[:, matched] = PPM * (mz_of(np.array([shifts, left])) - 1)
    return replace(drift, common=common, summary=drift.summary | error_summary(known, errors))


def error_summary(known: Array, errors: Array) -> dict[str, Any]:
    """``errors`` has a row for before and one for after, with NaN where no peak was found."""
    seen = np.isfinite(errors[0])
    rows = [
        {"mz": mz, "before": before, "after": after} if ok else {"mz": mz}
        for mz, before, after, ok in zip(known.tolist(), *errors.tolist(), seen, strict=True)
    ]
    return {
        "known": len(known),
        "found": int(seen.sum()),
        "error": np.sqrt(np.mean(errors[:, seen] ** 2, axis=1)).tolist() if seen.any() else None,
        "calibration": rows if len(rows) <= _MOST_LISTED else [],
    }


def _matches(drift: Drift, own: Array, known: Array, tolerance: float | None) -> Matches | None:
    """Match the known values to anchors, or return None if chance could match them as well."""
    unit = drift.summary["unit"]
    wanted, at = log_of(known), along(drift.knots, known)
    few = len(known) < FEWEST_FOR_A_TILT
    farthest = max(3 * drift.tolerance, 60 * unit)
    ladder = LADDER[min(3 * unit, LADDER[-2]) < LADDER].tolist()
    if few:
        return _on_trust(drift, own, known, tolerance or farthest)
    fits = {
        step: _fitted(drift, own, known, step) for step in ([tolerance] if tolerance else ladder)
    }
    judged = [(*_chance(drift, wanted, at, fit, step), fit) for step, fit in fits.items() if fit]
    if not judged:
        return None
    chance, sure, (matched, shifts, _) = min(judged, key=lambda each: each[0])
    if chance > np.log(_STATED if tolerance else _SEARCHED / len(ladder)):
        return None
    matched, shifts = matched[sure], shifts[sure]
    anchors = nearest(own, wanted[matched] + shifts)
    return matched, shifts, _curve(at[matched], shifts, _sigmas(drift, known[matched], anchors))[0]


def _on_trust(drift: Drift, own: Array, known: Array, reach: float) -> Matches | None:
    """Match a list that is too short to be tested against chance.

    The offset that finds the most values is taken. Ties go to the one with the tallest peaks, and
    then to the smallest.
    """
    wanted, at = log_of(known), along(drift.knots, known)
    which, anchors = np.nonzero(np.abs(own - wanted[:, None]) <= reach)
    if not len(which):
        return None
    shifts = own[anchors] - wanted[which]
    heights = np.zeros(len(own)) if drift.heights is None else drift.heights
    # A calibrant is chosen to be tall: a tenfold height makes up for a third of the reach.
    worth = heights[anchors] / np.log2(10) - 3 * np.abs(shifts) / reach
    gate, best = max(reach / 2, 3 * drift.summary["unit"]), []
    for shift, own_worth in zip(shifts, worth, strict=True):
        misses = np.abs(shifts - shift)
        fitting = np.where(misses <= gate, worth - 3 * misses / gate, -np.inf)
        rows = [np.flatnonzero(which == k)[fitting[which == k].argmax()] for k in np.unique(which)]
        rows = [row for row in rows if misses[row] <= gate]
        best.append((len(rows), fitting[rows].sum() + 1e-9 * own_worth, rows))
    rows = max(best)[2]
    sigmas = _sigmas(drift, known[which[rows]], anchors[rows])
    return which[rows], shifts[rows], _curve(at[which[rows]], shifts[rows], sigmas)[0]


@functools.lru_cache(2**13)
def _decimals(mz: float) -> int:
    return len(np.format_float_positional(mz).partition(".")[2])


def _sigmas(drift: Drift, known: Array, anchors: Array) -> Array:
    """The error of each match in ppm: that of its anchor, and of the digits that were typed."""
    digits = max(map(_decimals, known.tolist()))
    rounding = PPM * 10.0**-digits / known / np.sqrt(12) if digits > 1 else 0.0
    return np.hypot(0.1 * drift.summary["unit"] * np.sqrt(drift.variance_ratios[anchors]), rounding)


def _chance(
    drift: Drift, wanted: Array, at: Array, fit: Matches, reach: float
) -> tuple[float, Array]:
    """How easily chance gives this fit, and flags for the matches that support it.

    The first is the logarithm of how many curves within ``reach`` would fit unrelated values as
    well.
    """
    matched, shifts, curve = fit
    inside = np.abs(np.clip(wanted, *log_of(drift.knots[[0, -1]])) - wanted) <= np.abs(curve(at))
    count = max(int(inside.sum()), len(matched))
    density = np.mean(1 / np.interp(wanted[matched], log_of(drift.anchors), drift.spacings))
    misses = np.abs(shifts - curve(at[matched]))
    within, hits = np.sort(misses) + drift.summary["unit"] / 2, np.arange(1, len(misses) + 1)
    ways = np.cumsum(np.log((count - hits + 1) / hits))
    curves = len(curve.coef) * np.log1p(reach / within)
    logs = ways + hits * np.log(np.minimum(2 * within * density, 1)) + curves
    return float(logs.min()), misses <= 3 * within[logs.argmin()]


def _fitted(drift: Drift, own: Array, known: Array, chosen: float) -> Matches | None:
    """Vote for an offset and a tilt within the ``chosen`` tolerance, then refine the matches."""
    unit, wanted, at = drift.summary["unit"], log_of(known), along(drift.knots, known)
    offset, tilt, hits = kernels.vote(own, np.zeros(len(own)), wanted, at, float(chosen), TILTS)
    if not hits:
        return None
    curve, gate = (
        np.polynomial.Legendre([offset, tilt]),
        max(chosen / 4, 3 * unit),
    )
    fitted = np.empty((2, 0))
    for _ in range(6):
        expected = wanted + curve(at)
        near = nearest(own, expected)
        matched = np.flatnonzero(np.abs(own[near] - expected) <= gate)
        if not len(matched):
            return None
        if not np.array_equal(pairs := np.array([matched, near[matched]]), fitted):
            shifts, fitted = own[near[matched]] - wanted[matched], pairs
            sigmas = _sigmas(drift, known[matched], near[matched])
            curve, spread = _curve(at[matched], shifts, sigmas)
        gate = max(gate / 2, 5 * spread, unit)
    return matched, shifts, curve


def _curve(at: Array, shifts: Array, sigmas: Array) -> tuple[np.polynomial.Legendre, float]:
    """The simplest polynomial that the values call for, and their robust spread about it."""
    # Values that lie together, as isotopes do, are one point of the curve.
    apart = len(np.unique(np.rint((at - at.max()) / _TOGETHER)))
    top = min(apart - 1, 8 if len(at) >= _MANY else 2)
    design, trust = np.polynomial.legendre.legvander(at, top), 1 / sigmas
    misses = shifts - np.median(shifts)
    for _ in range(4):
        weighted, wanted = design * trust[:, None], shifts * trust
        basis = np.linalg.qr(weighted)[0]  # its first columns span those of each lower degree
        squares = np.sum((wanted[:, None] - np.cumsum(basis * (wanted @ basis), 1)) ** 2, axis=0)
        spare = len(at) - top - 1
        scale = (
            squares[-1] / spare if spare >= 3 else min(1.0, squares[-1] / spare) if spare else 1.0
        )
        terms = 1 + int(np.argmin(squares / max(scale, 1e-6) + _PRICE * np.arange(top + 1)))
        best = np.linalg.lstsq(weighted[:, :terms], wanted)[0]
        misses = shifts - design[:, : len(best)] @ best
        size = max(1.4826 * np.median(np.abs(misses) / sigmas), 1e-3)
        if spare >= 3:  # Cauchy's weights
            trust = 1 / sigmas / np.sqrt(1 + (misses / sigmas / (2.4 * size)) ** 2)
    return np.polynomial.Legendre(best), float(1.4826 * np.median(np.abs(misses)))
