"""The first stage: each slide learns its steps, and then all share an m/z scale and features."""

import numpy as np

from ..core.dataset import Dataset
from ..core.work import Work
from ..errors import JobError, warn
from ..features.finding import Feature, find_features
from ..io.record import record_of
from ..quality.diagnosis import check
from . import planning
from .run import Run
from .scale import common_scale, offset_from, onto


def learn(run: Run) -> None:
    choices = run.record.choices
    for name, cause in planning.unlike_histories(run.record.slides).items():
        with run.on(name):
            raise JobError(cause)
    if not run.slides:
        return
    planning.settle_kind(choices, list(run.slides.values()))
    _expect_kernels(next(iter(run.slides.values())), run.request.job)
    run.each(_learn_steps)
    if choices.reference is None and choices.features is None:
        _settle_scale(run)
    run.draft.save()
    run.each(_put_on_scale)
    if choices.features is None and run.slides:
        choices.features = _features(run) or None
        choices.found_in = list(run.slides) if choices.features else []
        run.draft.save()


def _expect_kernels(slide: Dataset, work: Work) -> None:
    """Have a second process compile the kernels that later stages will need.

    These are about half of all. The others are needed so soon that this process compiles them.
    """
    first, own = ["matching.fit_shifts"], list[str]()
    if not (slide.kind.centroids or slide.kind.sparse):
        first, own = ["peak_tops.pick_peaks", "warping.warp_profiles"], first
    last = ["areas._areas"] * (not slide.kind.centroids)
    last += ["rebinning.rebinned_total", "digits.table_lines"]
    work.expect(first + last, slide.source, own)


def _set(run: Run, name: str, slide: Dataset) -> None:
    """Keep the slide with its steps, and note in the record what those have learned."""
    run.slides[name], progress = slide, run.record.slides[name]
    progress.pixels = len(slide)
    progress.steps = record_of(slide)["history"][len(run.raw[name].history) :]


def _learn_steps(run: Run, name: str) -> None:
    slide, choices, progress = run.slides[name], run.record.choices, run.record.slides[name]
    if cause := planning.unlike(choices, slide):
        raise JobError(f"{cause} Process it in a study of its own.")
    if choices.polarity and not slide.metadata.get("polarity"):
        warn(f"It states no single polarity, and is taken for {choices.polarity} as the rest.")
    if not (steps := planning.repeating(progress.steps)):
        steps, progress.on_scale = planning.steps_for(choices, run.request.recipe), False
    slide = planning.through(slide, steps, run.request.job)
    planning.require_one_range(choices, slide, len(steps))
    _set(run, name, slide)


def _settle_scale(run: Run) -> None:
    choices = run.record.choices
    steps = {name: planning.alignment_of(slide) for name, slide in run.slides.items()}
    scale = common_scale(steps, choices.calibrants)
    if choices.calibrants and steps and not (scale and scale.calibration):
        raise JobError(
            "No calibrant matches a peak. Check their m/z and the polarity, or leave them out."
        )
    if scale:
        choices.reference, choices.reference_slide = scale.reference, scale.slide
        choices.calibration = scale.calibration


def _put_on_scale(run: Run, name: str) -> None:
    slide, choices, progress = run.slides[name], run.record.choices, run.record.slides[name]
    if (reference := choices.reference) and not progress.on_scale:
        step = planning.alignment_of(slide)
        if choices.calibration and name == choices.reference_slide:
            step = step.onto(np.array(choices.calibrants))
        elif not (step.drift and step.drift.reference.tolist() == reference):
            step = onto(step, np.array(reference))
        _set(run, name, planning.with_alignment(slide, step))
    drift = planning.alignment_of(run.slides[name]).drift
    if reference and drift and (offset := offset_from(drift, np.array(reference))):
        raise JobError(
            f"It has another m/z scale: {offset / 1e4:+.2f}% from the others, too far to "
            "correct, so the study's windows would hold other ions. Recalibrate it."
        )
    progress.on_scale = True
    for finding in check(run.slides[name]):
        if finding.code != "not_calibrated":  # the comparison of the slides gives the cause
            warn(str(finding))


def features_in(run: Run, *names: str) -> list[Feature]:
    slides = [run.slides[name] for name in names]
    return find_features(slides, run.record.choices.min_frequency, run.request.job)


def _features(run: Run) -> list[Feature]:
    """Find the study's features.

    If the search fails, each slide is tried alone, and those at fault are left out.
    """
    with run.noting():
        try:
            return features_in(run, *run.slides)
        except Exception:
            before = len(run.slides)
            run.each(features_in)
            if len(run.slides) == before:
                raise
        return features_in(run, *run.slides) if run.slides else []
