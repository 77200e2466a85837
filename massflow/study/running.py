"""A run of a study: learn, measure and export, in a draft that takes effect at the end."""

from dataclasses import dataclass

from ..core.remote import locate
from ..core.running import worker_count
from ..errors import JobError, warn
from ..jobs.budget import MOST_HELD, BudgetError
from ..jobs.outputs import require_apart
from .draft import Draft
from .entering import enter
from .exporting import Report, export
from .learning import learn
from .measuring import measure
from .names import names_in
from .preflight import begin, opened
from .record import Choices, Progress, Record
from .request import Request
from .run import Run
from .store import Study


@dataclass(frozen=True)
class Result:
    record: Record
    given: dict[str, str]  # the samples of this run, with their inputs; the record may have more
    failed: dict[str, str]  # with the cause
    reused: list[str]  # those that an earlier run had measured
    written: set[str]  # the files of this run
    study: Study | None  # None if the run has changed nothing


def run_request(request: Request, report: Report | None) -> Result:
    """Open the slides, check the request, and take each slide through the three stages."""
    inputs = [opened(sample, request) for sample in request.samples]
    slides = [each.slide for each in inputs if each.slide]
    read = [locate(each.label) for each in request.samples if each.path] + request.read
    read += [file for slide in slides for file in slide.source.files]
    require_apart([request.folder / name for name in request.outputs(True)], read)
    run = Run(request, Draft(request.folder), read)
    try:
        for slide in slides:
            request.job.plan(slide.source, MOST_HELD)
    except BudgetError as error:
        raise error.for_all_of(slides) from None
    with run.draft.locked():
        before = begin(run, inputs)
        try:
            reused = enter(run, inputs)
            learn(run)
            run.each(measure)
            study = _conclude(run, before, report)
        except KeyboardInterrupt as error:
            error.add_note("Run the same command with --resume to carry on.")
            raise
        except BudgetError as error:
            (error := error.for_all_of(slides)).add_note("Carry on with --resume.")
            raise error from None
    given = {sample.name: sample.label for sample in request.samples}
    return Result(run.record, given, run.failed, reused, run.draft.written, study)


def _tabulated(run: Run, before: Choices | None) -> Study:
    """Apply the verbs and the comparison to the measured areas.

    If that fails, the options at fault are removed from the draft, so that a plain --resume does
    not fail in the same way.
    """
    record, choices, study = run.record, run.record.choices, None
    try:
        study = Study.of(record, names_in(record), worker_count(run.request.job.workers))
        _ = study.comparison
    except ValueError as error:
        if study and not run.request.comparison:
            warn(f"The earlier --compare no longer fits, and is dropped. {error}")
            choices.comparison = None
            return _tabulated(run, before)
        if study:
            choices.comparison = before.comparison if before else None
        else:
            _take_back(run, before)
        run.draft.save()
        error.add_note("The slides are done; go on with --resume.")
        raise
    return study


def _take_back(run: Run, before: Choices | None) -> None:
    """Restore the earlier verbs and section rows, after the new ones have failed.

    A new study has no earlier verbs, and only loses the ion that it was to be normalised by.
    """
    choices = run.record.choices
    if before and before.verbs is not None:
        choices.verbs = before.verbs
    elif choices.verbs and not isinstance(choices.verbs.get("normalize", [""])[0], str):
        choices.verbs = {verb: own for verb, own in choices.verbs.items() if verb != "normalize"}
    for name, progress in run.record.slides.items():
        if any(row.point for row in progress.rows):
            earlier = run.finished.get(name, Progress(""))
            progress.rows, progress.columns = earlier.rows, earlier.columns
            run.draft.save_slide(name)


def _conclude(run: Run, before: Choices | None, report: Report | None) -> Study | None:
    """Make the table, export it, and put the draft in place. None if no slide is done."""
    record, draft = run.record, run.draft
    if not record.done:
        draft.discard()
        return None
    if run.failed and draft.replaces:
        raise JobError(
            f"Since {', '.join(run.failed)} failed, the earlier study in {record.folder} stays as "
            "it was. Mend the cause or leave that slide out, and give --overwrite --resume."
        )
    with run.noting():
        study = _tabulated(run, before)
    for name, texts in study.unlike.items():
        for text in texts:
            run.tell(name, "Warning", text)
    if report:
        with run.noting():
            study.keep_table()
            draft.commit(export(run, study, report), run.inputs)
    return study
