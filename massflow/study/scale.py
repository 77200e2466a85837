"""One m/z scale for all the slides of a study, whatever their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.block import Array
from ..peaks.consensus import APART, nearest
from ..peaks.peak_lists import PPM, mz_of
from ..steps.alignment import Alignment
from ..steps.alignment.model import Drift

_ATTEMPTS = 3  # slides that are tried as the first


@dataclass(frozen=True)
class Scale:
    reference: list[float]  # the recurring peaks of all the slides that match
    slide: str | None  # whose scale it is; None for the median of three or more
    calibration: dict[str, Any] | None


def _richness(drift: Drift) -> tuple[float, float]:
    """Many recurring peaks, over a wide range."""
    return len(drift.anchors) * np.log(drift.knots[-1] / drift.knots[0]), drift.anchors.sum()


def _gathered(first: Drift, others: Sequence[Alignment]) -> tuple[Array, list[Drift]]:
    """The peaks of the first and of those that match it, and the drifts that take those there."""
    known, matched = first.reference, []
    for step in others:
        if (drift := step.onto(known).drift) and drift.summary.get("found"):
            own = drift.reference
            apart = PPM * np.abs(known[nearest(known, own)] / own - 1)
            known = np.sort(np.append(known, own[apart > 2 * APART * drift.summary["unit"]]))
            matched.append(drift)
    return known, matched


def common_scale(
    steps: Mapping[str, Alignment], calibrants: Sequence[float] | None
) -> Scale | None:
    """It starts from the richest slide that most others match. None if no peak recurs in any."""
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
        keys = "known", "found", "error"
        return Scale(known.tolist(), name, {key: first.summary[key] for key in keys})
    if len(matched) < 2:
        return Scale(known.tolist(), name, None)
    # One slide may be miscalibrated, the richest too.
    shifts = [np.interp(known, drift.knots, drift.common) for drift in (first, *matched)]
    return Scale(np.sort(known * mz_of(np.median(shifts, axis=0))).tolist(), None, None)
