"""The steps of a study, and how its slides settle the kind of spectra."""

import itertools
import json
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core import step as contract
from ..core.dataset import Dataset, Entry
from ..core.step import STEPS, class_of
from ..core.units import rounded
from ..core.work import Work
from ..errors import JobError
from ..features import unlike_grids
from ..features.extraction import has_summed_bins
from ..peaks.consensus import nearest
from ..peaks.peak_lists import log_of
from ..steps import make_step
from ..steps.alignment import Alignment
from ..steps.correction import Correction
from ..steps.defaults import default_steps
from ..steps.normalization import Normalization, ReferenceIon
from ..tables.compound import Feature
from .record import Choices, Progress

Keys = Mapping[str, Any]
_SAME_RANGE = 0.05  # of its length; the outermost centroids of a slide lie so far from its ends
_COMMON = 0.05  # of a slide's pixels; rarer ions come and go by chance


def steps_for(choices: Choices, recipe: Sequence[Keys] | None) -> list[Keys]:
    """The steps of one slide: a crop, then the recipe or the default baseline, then alignment.

    Each slide learns its own alignment, even if the recipe holds a learned one.
    """
    names = [str(keys["step"]).lower() for keys in recipe or ()]
    steps = [
        {**keys, "learned": None} if name == Alignment.step else keys
        for name, keys in zip(names, recipe or (), strict=True)
    ]
    crop = [{"step": "select", "mz": choices.mz_range}] if choices.mz_range else []
    done = [Correction.step, *names] if recipe else []
    return [*crop, *steps, *default_steps(bool(choices.centroids), done)]


def through(data: Dataset, steps: Iterable[Keys], work: Work) -> Dataset:
    """Prepare these steps on a slide, and queue them.

    A study corrects and aligns whatever it is given, so it does not warn if that was done before.
    """
    made = [make_step(keys) for keys in steps]
    for step in made:
        if not isinstance(step, Alignment | Correction):
            step.review(data)
    return contract.through(made, data, work)


def repeating(history: Sequence[Entry]) -> list[Keys]:
    """The recipe steps that repeat this history.

    The list is empty if a step ran a Python function, since no record can hold that.
    """
    if any(entry["step"] == "apply" for entry in history):
        return []
    return [{"step": entry["step"], **class_of(entry).keys_of(entry)} for entry in history]


def settle_kind(choices: Choices, slides: Sequence[Dataset]) -> None:
    """Give the study the spectrum type and polarity of most slides. In a tie the first wins."""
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
    """Why a slide cannot join the study's table, or None if it can."""
    kinds, sign = ("profiles", "centroids"), slide.metadata.get("polarity")
    if slide.kind.centroids != choices.centroids:
        own, others = kinds[slide.kind.centroids], kinds[not slide.kind.centroids]
        return f"Its kind of spectra is {own}, but the study's is {others}."
    if sign and sign != choices.polarity:
        return f"Its polarity is {sign}, but the study's is {choices.polarity}."
    return None


def _scaled_by(history: Sequence[Entry]) -> set[str]:
    """The steps after which a slide's areas are in other units."""
    names = {entry["step"] for entry in history}
    scaling = {name for name in names if name in STEPS and not STEPS[name].comparable}
    return scaling | ({"resample"} if has_summed_bins(history) else set())


def unlike_histories(slides: Mapping[str, Progress]) -> dict[str, str]:
    """Why each slide cannot share the table, if its input was scaled unlike the others'.

    Those that are measured set the rule, or else most; of two that are as many, the unscaled.
    """
    steps = {name: _scaled_by(slide.earlier) for name, slide in slides.items() if not slide.error}
    ruling = [own for name, own in steps.items() if slides[name].done] or list(steps.values())
    counts = Counter(step for own in ruling for step in own)
    usual = {step for step, count in counts.items() if 2 * count > len(ruling)}
    return {
        name: f"Its input has {'not ' * (step in usual)}been through the step {step}, unlike the "
        "others, so their areas cannot be compared. Give all the slides as they were measured."
        for name, own in steps.items()
        for step in sorted(own ^ usual)
    }


def require_one_range(choices: Choices, slide: Dataset, steps: int) -> None:
    """Refuse a slide whose spectra are normalised over another m/z range than the study's.

    Only its last ``steps`` are looked at, which are those that the study added.
    """
    for before, step in itertools.islice(slide.stages(), steps):
        if isinstance(step, Normalization) and not isinstance(step, ReferenceIon):
            mz = before.layout.mz
            mz = before.source.take(before.source.sample(64)).axis if mz is None else mz
            own = [float(mz.min()), float(mz.max())]
            low, high = choices.normalized_range = choices.normalized_range or own
            if max(abs(own[0] - low), abs(own[1] - high)) > _SAME_RANGE * (high - low):
                raise JobError(
                    f"The recipe normalises whole spectra, but this slide covers m/z {own[0]:.0f} "
                    f"to {own[1]:.0f} and the study {low:.0f} to {high:.0f}, so their ions would "
                    "not compare. Give the range that all share as --mz-range, or normalise the "
                    "table with --normalize in place of that step."
                )


def alignment_of(data: Dataset) -> Alignment:
    return next(step for _, step in data.stages() if isinstance(step, Alignment))


def with_alignment(data: Dataset, alignment: Alignment) -> Dataset:
    """The slide with ``alignment`` in place of its last alignment step."""
    later = []
    for before, step in data.stages():
        if isinstance(step, Alignment):
            data = alignment.after(before)
            break
        later.append(step)
    for step in reversed(later):
        data = step.after(data)
    return data


def too_scattered(choices: Choices, slide: Dataset) -> str | None:
    """Why a later slide is refused, if the study's windows would miss many of its centroids."""
    drift = alignment_of(slide).drift
    if not (slide.kind.centroids and choices.features and drift):
        return None
    half = 1e6 * statistics.median(each.right / each.mz - 1 for each in choices.features)
    if (scatter := drift.summary["scatter_after"] or 0) < half / 2:
        return None
    return (
        f"Its peaks scatter by {rounded(scatter)} ppm, so the study's windows of ±{rounded(half)} "
        "ppm miss many. Process all the slides together, with --overwrite."
    )


def on_another_grid(features: Sequence[Feature], own: Sequence[Feature]) -> str | None:
    """Why a later slide that is a peak table is refused, if its columns miss the windows."""
    known, rights = log_of(np.array(sorted((each.mz, each.right) for each in features)).T)
    count = unlike_grids.split_ions(known, log_of(np.array([f.mz for f in own])), rights - known)
    return unlike_grids.refusal("It and the study", count) if count else None


def missing_ions(features: Sequence[Feature], own: Sequence[Feature]) -> str | None:
    """A warning, if a later slide has ions that are not among the study's features."""
    mz, rights = np.array(sorted((each.mz, each.right) for each in features)).T
    theirs = np.array([each.mz for each in own if each.frequency >= _COMMON])
    near = nearest(mz, theirs)
    if not (count := int((np.abs(theirs - mz[near]) > (rights - mz)[near]).sum())):
        return None
    return (
        f"{count:,} of its {len(theirs):,} common ions are missing from the features, which were "
        "found without it. To measure them, process all the slides together, with --overwrite."
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items() if v is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list) and any(isinstance(each, dict) or each is None for each in value):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return "nan" if value is None else json.dumps(value, ensure_ascii=False)


def recipe_text(choices: Choices) -> str:
    """TOML that puts a later slide through the same steps, and on the same scale."""
    lines = ["# massflow features IN OUT --recipe recipe.toml --compounds features.csv"]
    for step in map(dict, steps_for(choices, choices.recipe)):
        if step["step"] == Alignment.step and choices.reference:
            step["reference"] = choices.reference
        lines += ["", "[[steps]]"]
        lines += [f"{key} = {_toml(value)}" for key, value in step.items() if value is not None]
    return "\n".join([*lines, ""])
