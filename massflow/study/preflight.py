"""All that a run of a study checks before it changes anything."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..core.dataset import Dataset
from ..core.mixtures import require_unmixed
from ..core.running import near_the_data
from ..errors import FormatError, JobError, explain, held_warnings
from ..jobs.identity import Identity, identity_of
from .metaspace import check_limits
from .opening import holds_a_study, record_in
from .outputs import require_free
from .paths import portable_path
from .recognition import content_of, known_as
from .record import FEATURES, RECIPE, Choices, Record
from .regions import Regions, read_mask, read_regions
from .request import Request
from .run import Run
from .samples import GivenSlide


@dataclass
class Input:
    sample: GivenSlide
    slide: Dataset | None = None
    error: str | None = None  # why it did not open
    warnings: list[str] = field(default_factory=list)
    identity: Identity | None = None
    content: str = ""
    regions: Regions | None = None
    mask: Regions | None = None
    known_as: str | None = None  # in the record


def opened(sample: GivenSlide, request: Request) -> Input:
    """Open a slide, and read its regions and mask.

    If the slide does not open, only it fails. Regions or a mask that do not fit stop the run.
    """
    with held_warnings() as warnings:
        try:
            slide = request.opener(sample.input) if isinstance(sample.input, str) else sample.input
            if not slide.layout.points:
                raise ValueError("Every spectrum is empty.")
            require_unmixed(slide, request.mz_range)
            _ = slide.kind  # reads a few pixels, which may fail
            if request.export and request.exports_centroids:
                check_limits(slide, request.mz_range, request.job)
            identity, places = identity_of(slide, False), slide.coordinates
            content = near_the_data(lambda source: content_of(source, places), slide.source)
        except Exception as error:
            return Input(sample, None, explain(error), warnings)
        regions = read_regions(sample.regions, places, sample) if sample.regions else None
        mask = read_mask(sample.mask, slide.coordinates) if sample.mask else None
    return Input(sample, slide, None, warnings, identity, content, regions, mask)


def _standing(run: Run) -> Record | None:
    """The record of the study that the folder already holds, or None."""
    request, resume = run.request, run.request.job.resume
    if not holds_a_study(request.folder):
        return None
    with held_warnings() as held:
        try:
            record = record_in(request.folder, run.draft.store if resume else None)
        except FormatError:
            if resume and not request.job.overwrite:
                raise
            return None  # so its files pass for the user's
    for text in held if resume else ():
        request.tell("", "Warning", text)
    return record


def _with_finished(unfinished: Record, standing: Record) -> Record:
    """Add the finished slides of the standing study to the record of an interrupted run.

    A slide that this run had begun to measure again thereby keeps its earlier areas.
    """
    measured = {slide.areas for slide in unfinished.slides.values()}
    for name, slide in standing.slides.items():
        begun = unfinished.slides.get(name)
        if (slide.areas or slide.damaged) and not (
            begun.areas if begun else slide.areas in measured
        ):
            unfinished.slides[name] = slide
    return unfinished


def begin(run: Run, inputs: Sequence[Input]) -> Choices | None:
    """Begin the run's draft. Returns the choices of the study that is resumed, if there is one."""
    request, draft, job = run.request, run.draft, run.request.job
    given, asked = {each.sample.name: each.sample for each in inputs}, request.choices()
    standing, unfinished = _standing(run), draft.left_behind()
    begun = holds_a_study(request.folder) or bool(unfinished and unfinished.choices.features)
    # Only --overwrite goes on with replacing a study. Without it, the standing one is meant.
    replaces = job.overwrite and (not job.resume or bool(unfinished and draft.replaces))
    other = unfinished and draft.replaces and (not replaces or _changed(asked, unfinished.choices))
    unfinished = unfinished if job.resume and not other else None
    carried = standing if job.resume and not replaces else None
    record = unfinished or carried or Record(request.folder, asked)
    if unfinished and carried:
        record = _with_finished(unfinished, carried)
    elif replaces:
        record.slides = {name: each for name, each in record.slides.items() if name in given}
    record.files, record.notes = standing.files if standing else {}, []
    draft.replaces = replaces and holds_a_study(request.folder)
    if option := _changed(asked, record.choices):
        raise JobError(
            f"The study cannot be resumed: --{option.replace('_', '-')} changed since it was "
            "begun. Restore that, or start again with --overwrite."
        )
    before = replace(carried.choices) if carried else None
    record.choices.comparison = request.comparison or record.choices.comparison
    if request.verbs is not None and (request.verbs or not record.choices.verbs):
        record.choices.verbs = request.verbs
    for each in inputs:
        if each.slide:
            each.known_as = known_as(record, each.sample, each.content, each.identity, given)
            _keep_kind(each, record)
        elif each.sample.name not in record.slides:
            path = portable_path(each.sample.path, record.folder)
            there = (n for n, s in record.slides.items() if path == s.path and n not in given)
            each.known_as = next(there, None) if path else None
            if each.sample.line and each.sample.absent and not each.known_as:
                raise FileNotFoundError(each.sample.absent)
    if not job.overwrite:
        _require_room(request, record, begun and not job.resume)
    draft.begin(record, afresh=not unfinished)
    return before


def _changed(asked: Choices, before: Choices) -> str | None:
    """The first option that differs from when the study was begun, or None."""

    def value(choices: Choices, option: str) -> object:
        return re.sub(r'"[^"]*/', '"', json.dumps(getattr(choices, option)))  # files may have moved

    options = "min_frequency", "calibrants", "mz_range", "recipe"
    return next((each for each in options if value(asked, each) != value(before, each)), None)


def _keep_kind(given: Input, record: Record) -> None:
    """Keep the spectrum type with which a slide was measured, whatever is detected now."""
    slide, centroids = given.slide, record.choices.centroids
    known = record.slides.get(given.known_as or "")
    same = known and known.areas and known.content == given.content
    if slide and same and slide.kind.centroids != centroids:
        kind = {"spectrum_type": "centroid" if centroids else "profile"}
        given.slide = replace(slide, metadata=slide.metadata | kind)
        given.identity = identity_of(given.slide, False)


def _require_room(request: Request, record: Record, could_resume: bool) -> None:
    lasting = {FEATURES, RECIPE, *(request.table_of(sample.name) for sample in request.samples)}
    for name in request.outputs(record.choices.verbs is not None):
        if not (name in lasting and name in record.files):  # those may have been edited
            require_free(record, name, "carry on with --resume" if could_resume else "move it")
    if could_resume:
        raise FileExistsError(
            f"{request.folder} holds a study. Go on with --resume, or replace it with --overwrite."
        )
