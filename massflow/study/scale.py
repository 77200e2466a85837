"""One m/z scale for all the slides of a study, whatever their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.block import Array
from ..peaks.consensus import APART, nearest
from ..peaks.peak_lists import PPM, log_of, mz_of
from ..steps.alignment import Alignment
from ..steps.alignment.calibration import error_summary
from ..steps.alignment.model import Drift

_FARTHEST = 1e5  # ppm
_ATTEMPTS = 3  # slides that are tried as the first


@dataclass(frozen=True)
class Scale:
    reference: list[float]  # the recurring peaks of all the slides that match
    slide: str | None  # whose scale it is; None for the median of three or more
    calibration: dict[str, Any] | None


def _richness(drift: Drift) -> tuple[float, float]:
    """A sort key that is high for a slide with many recurring peaks over a wide range."""
    return len(drift.anchors) * np.log(drift.knots[-1] / drift.knots[0]), drift.anchors.sum()


def onto(step: Alignment, known: Array) -> Alignment:
    """The alignment with a shift onto these known peaks, or without one if they do not match.

    A true match fits within the slide's own scatter. Unrelated lipids line up too, since their
    masses lie on one lattice, but less closely than that.
    """
    moved = step.onto(known)
    drift = moved.drift
    if not drift:
        return moved
    if (drift.summary["error"] or [0])[-1] <= APART * drift.summary["unit"]:
        # The study's peaks include its own, so its errors against those say nothing.
        shift = float(PPM * (mz_of(drift.common).mean() - 1))
        return replace(moved, drift=replace(drift, summary=drift.summary | {"shift": shift}))
    summary: dict[str, Any] = {**drift.summary, "found": 0, "error": None, "calibration": []}
    return replace(step, drift=replace(drift, common=0 * drift.common, summary=summary))


def offset_from(drift: Drift, reference: Array) -> float | None:
    """The offset in ppm that most peaks of an unmatched slide share, or None if there is none."""
    if drift.summary.get("found") != 0:
        return None
    own, theirs = (log_of(mz[:: 1 + len(mz) // 1000]) for mz in (drift.anchors, reference))
    apart = np.subtract.outer(own, theirs).ravel()
    apart, reach = np.sort(apart[np.abs(apart) < _FARTHEST]), max(6 * drift.summary["unit"], 20)
    counts = np.searchsorted(apart, apart + reach) - np.arange(len(apart))
    chance = max(5, 0.2 * min(len(own), len(theirs)), 4 * np.median(counts) if len(counts) else 0)
    if counts.max(initial=0) < chance:
        return None
    best = counts.argmax()
    offset = np.median(apart[best : best + counts[best]])
    return float(PPM * np.expm1(offset / PPM)) if abs(offset) > reach else None


def _found_in(drift: Drift, mz: Array) -> Array:
    """The slide's peak at each of these m/z values, or NaN.

    The first row has the peaks before the slide's shift, and the second after it.
    """
    near = nearest(after := drift.reference, mz)
    close = PPM * np.abs(after[near] / mz - 1) <= APART * drift.summary["unit"]
    return np.where(close, [drift.anchors[near], after[near]], np.nan)


def disagreement(drifts: Sequence[Drift], reference: Array) -> Array | None:
    """The standard deviation of an ion's m/z between slides, in ppm, before and after shifting."""
    logs = np.array([log_of(_found_in(drift, reference)) for drift in drifts])
    if len(drifts) < 2 or not (shared := np.isfinite(logs[:, 0]).sum(axis=0) > 1).any():
        return None
    return np.sqrt(np.nanvar(logs[:, :, shared], axis=0, ddof=1).mean(axis=1))


def calibrant_errors(drift: Drift, calibration: Mapping[str, Any]) -> dict[str, Any]:
    """The calibrants' errors in a slide that was shifted onto the calibrated slide."""
    rows = [row for row in calibration.get("calibration", ()) if "after" in row]
    known, left = (np.array([row[key] for row in rows]) for key in ("mz", "after"))
    errors = PPM * (_found_in(drift, known * (1 + left / PPM)) / known - 1)
    return error_summary(known, errors) | {"known": calibration["known"]}


def off_scale(drifts: Mapping[str, Drift], name: str, apart: float) -> str:
    """The warning for a slide that lay ``apart`` ppm from the others, with what was done."""
    text = f"It has another m/z scale: {apart:+,.0f} ppm from the other"
    if len(drifts) > 2:
        return f"{text}s. That was corrected."
    if not any(
        drift.summary.get("found") and "shift" not in drift.summary for drift in drifts.values()
    ):
        return (
            f"{text}. They now share one scale, but two slides cannot show which is right, so "
            "every m/z may be off by that much. Give --calibrants."
        )
    farther = max(drifts, key=lambda each: abs(drifts[each].common.mean()))
    return f"{text}. The calibrants corrected that." * (name == farther)


def _gathered(first: Drift, others: Sequence[Alignment]) -> tuple[Array, list[Drift]]:
    """The joint peak list of ``first`` and the slides that match it, and those slides' drifts."""
    known, matched = first.reference, []
    for step in others:
        if (drift := onto(step, known).drift) and drift.summary.get("found"):
            own = drift.reference
            apart = PPM * np.abs(known[nearest(known, own)] / own - 1)
            known = np.sort(np.append(known, own[apart > 2 * APART * drift.summary["unit"]]))
            matched.append(drift)
    return known, matched


def common_scale(
    steps: Mapping[str, Alignment], calibrants: Sequence[float] | None
) -> Scale | None:
    """The study's m/z scale, or None if no slide has recurring peaks.

    It starts from the richest slide that most others match.
    """
    drifts = {name: step.drift for name, step in steps.items() if step.drift}
    names, tried = sorted(drifts, key=lambda name: _richness(drifts[name]), reverse=True), []
    for name in names[:_ATTEMPTS]:
        first = steps[name].onto(np.array(calibrants)).drift if calibrants else drifts[name]
        assert first is not None
        known, matched = _gathered(first, [steps[other] for other in names if other != name])
        calibrated = bool(first.summary.get("found"))
        tried.append(((len(matched), calibrated), name, first, known, matched))
        if 2 * (len(matched) + 1) > len(names) and (calibrated or not calibrants):
            break
    if not tried:
        return None
    (_, calibrated), name, first, known, matched = max(tried, key=lambda each: each[0])
    if calibrated:
        keys = "known", "found", "error", "calibration"
        return Scale(known.tolist(), name, {key: first.summary[key] for key in keys})
    if len(matched) < 2:
        return Scale(known.tolist(), name, None)
    # One slide may be miscalibrated, the richest too.
    shifts = [np.interp(known, drift.knots, drift.common) for drift in (first, *matched)]
    return Scale(np.sort(known * mz_of(np.median(shifts, axis=0))).tolist(), None, None)
