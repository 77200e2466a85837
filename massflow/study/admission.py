"""All that a run of a study checks before it changes anything."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ..core.dataset import Dataset
from ..core.mixtures import require_unmixed
from ..core.running import near_the_data
from ..errors import FormatError, JobError, explain, held_warnings
from ..jobs.identity import Identity, identity_of
from .metaspace import check_limits
from .opening import holds_a_study, record_in
from .outputs import require_free
from .recognition import content_of, known_as
from .record import FEATURES, RECIPE, Choices, Record
from .regions import Regions, read_mask, read_regions
from .request import Request
from .run import Run
from .samples import Sample


@dataclass
class Input:
    sample: Sample
    slide: Dataset | None = None
    error: str | None = None  # why it did not open
    warnings: list[str] = field(default_factory=list)
    identity: Identity | None = None
    content: str = ""
    regions: Regions | None = None
    mask: Regions | None = None
    known_as: str | None = None  # in the record


def opened(sample: Sample, request: Request) -> Input:
    """A slide that does not open fails alone. Regions or a mask that do not fit stop the run."""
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


def admit(run: Run, inputs: Sequence[Input]) -> Choices | None:
    """Begins the run's draft. Gives the choices of the study that it carries on, if any."""
    request, draft, job = run.request, run.draft, run.request.job
    given = {each.sample.name: each.sample for each in inputs}
    stands, asked, record = holds_a_study(request.folder), request.choices(), draft.left_behind()
    # Only the command that began to replace a study goes on with that.
    if record and draft.replacing is not None:
        same = draft.replacing == list(given) and not _changed(asked, record.choices)
        record = record if same else None
    begun = stands or bool(record and record.choices.features)
    unfinished, kept = record if job.resume else None, None
    if stands and job.resume:
        with held_warnings() as held:
            kept = record_in(request.folder, None if unfinished else draft.store)
        for text in held:
            request.tell("", "Warning", text)
    elif stands:
        with held_warnings(), suppress(FormatError):  # then its files pass for the user's
            kept = record_in(request.folder, None)
    record = unfinished or (kept if job.resume else None) or Record(request.folder, asked)
    record.files, record.notes = kept.files if kept else {}, []
    if not unfinished:
        draft.replacing = list(given) if stands and not job.resume else None
    if option := _changed(asked, record.choices):
        raise JobError(
            f"The study cannot be resumed: --{option.replace('_', '-')} changed since it was "
            "begun. Restore that, or start again with --overwrite."
        )
    before = replace(kept.choices) if kept and draft.replacing is None else None
    record.choices.comparison = request.comparison or record.choices.comparison
    if request.verbs is not None and (request.verbs or not record.choices.verbs):
        record.choices.verbs = request.verbs
    for each in inputs:
        if each.slide:
            each.known_as = known_as(record, each.sample, each.content, each.identity, given)
            _keep_kind(each, record)
        elif each.sample.line and each.sample.absent and each.sample.name not in record.slides:
            raise FileNotFoundError(each.sample.absent)
    if not (job.overwrite or (unfinished and draft.replacing is not None)):
        _require_room(request, record, begun and not job.resume)
    if draft.replacing is not None:
        run.request = replace(request, job=replace(job, overwrite=True))
    draft.begin(record, afresh=not unfinished)
    return before


def _changed(asked: Choices, before: Choices) -> str | None:
    def value(choices: Choices, option: str) -> object:
        return re.sub(r'"[^"]*/', '"', json.dumps(getattr(choices, option)))  # files may have moved

    options = "min_frequency", "calibrants", "mz_range", "recipe"
    return next((each for each in options if value(asked, each) != value(before, each)), None)


def _keep_kind(given: Input, record: Record) -> None:
    """A slide that the study has measured stays profiles or centroids, however it is judged now."""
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
