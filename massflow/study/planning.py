"""The steps of a study, and how its slides settle the kind and the m/z scale."""

import json
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.dataset import Dataset, Entry
from ..core.step import class_of
from ..core.units import rounded
from ..core.work import Work
from ..peaks.consensus import APART, nearest
from ..peaks.peak_lists import PPM
from ..steps import make_step
from ..steps.alignment import Alignment
from ..steps.alignment.model import Drift
from .record import Choices

# Clipped noise would add to every area.
_BASELINE = {"step": "baseline", "method": "auto", "clip": False}


def steps_for(centroids: bool | None) -> list[dict[str, Any]]:
    return [*([] if centroids else [_BASELINE]), {"step": Alignment.step}]


def through(data: Dataset, steps: Iterable[Mapping[str, Any]], work: Work) -> Dataset:
    for keys in steps:
        data = make_step(keys).on(data, work)
    return data


def repeating(history: Iterable[Entry]) -> list[dict[str, Any]]:
    return [{"step": entry["step"], **class_of(entry).keys_of(entry)} for entry in history]


def settle_kind(choices: Choices, slides: Sequence[Dataset]) -> None:
    """That of most slides; of the first, where they are as many."""
    if choices.centroids is None:
        choices.centroids = Counter(s.kind.centroids for s in slides).most_common(1)[0][0]
    signs = Counter(
        slide.metadata.get("polarity")
        for slide in slides
        if slide.kind.centroids == choices.centroids and slide.metadata.get("polarity")
    )
    if choices.polarity is None and signs:
        choices.polarity = signs.most_common(1)[0][0]


def unlike(choices: Choices, slide: Dataset) -> str | None:
    """Why it cannot share the study's table, if it cannot."""
    kinds, sign = ("profiles", "centroids"), slide.metadata.get("polarity")
    if slide.kind.centroids != choices.centroids:
        own, others = kinds[slide.kind.centroids], kinds[not slide.kind.centroids]
        return f"Its kind of spectra is {own}, but the study's is {others}."
    if sign and sign != choices.polarity:
        return f"Its polarity is {sign}, but the study's is {choices.polarity}."
    return None


def alignment_of(data: Dataset) -> tuple[Dataset, Alignment]:
    """The last step of a study's slide, with what it is applied to."""
    return next(data.stages())


def too_scattered(choices: Choices, slide: Dataset) -> str | None:
    """A warning, if the windows that other slides gave would miss many of its centroids."""
    drift = alignment_of(slide)[1].drift
    if not (choices.centroids and choices.features and drift):
        return None
    half = 1e6 * statistics.median(each.right / each.mz - 1 for each in choices.features)
    if (scatter := drift.summary["scatter_after"] or 0) < half / 2:
        return None
    return (
        f"Its peaks scatter by {rounded(scatter)} ppm, so the study's windows of ±{rounded(half)} "
        "ppm miss many. Process all the slides together, with --overwrite."
    )


def by_richness(slides: Mapping[str, Dataset]) -> list[str]:
    """Those with recurring peaks. The first has the most, and over the widest range."""
    drifts = {name: alignment_of(slide)[1].drift for name, slide in slides.items()}
    sizes = {
        name: (len(drift.anchors) * np.log(drift.knots[-1] / drift.knots[0]), drift.anchors.sum())
        for name, drift in drifts.items()
        if drift
    }
    return sorted(sizes, key=sizes.__getitem__, reverse=True)


def extended(reference: Sequence[float], drift: Drift) -> list[float]:
    """With those recurring peaks of a slide on its scale that it lacks."""
    known, own = np.array(reference), drift.reference
    if not drift.summary.get("found"):
        return list(reference)
    apart = PPM * np.abs(known[nearest(known, own)] / own - 1)
    return sorted([*reference, *own[apart > 2 * APART * drift.summary["unit"]].tolist()])


def recipe_text(choices: Choices) -> str:
    """TOML that puts a later slide through the same steps, and on the same scale."""
    *earlier, align = steps_for(choices.centroids)
    lines = ["# massflow features IN OUT --recipe recipe.toml --compounds features.csv"]
    for step in (*earlier, align | ({"reference": choices.reference} if choices.reference else {})):
        lines += ["", "[[steps]]"]
        lines += [f"{key} = {json.dumps(value, indent=2)}" for key, value in step.items()]
    return "\n".join([*lines, ""])
