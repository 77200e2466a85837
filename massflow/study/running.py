"""A run of a study: learn, measure and export, in a draft that takes effect at the end."""

from dataclasses import dataclass

from ..core.remote import locate
from ..core.running import worker_count
from ..errors import JobError
from ..jobs.budget import MOST_HELD, BudgetError
from ..jobs.outputs import require_apart
from .admission import admit, opened
from .draft import Draft
from .entering import enter
from .exporting import Report, export
from .learning import learn
from .measuring import measure
from .names import names_in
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
    study: Study | None  # None if the run has changed nothing


def run_request(request: Request, report: Report | None) -> Result:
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
        before = admit(run, inputs)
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
    return Result(run.record, given, run.failed, reused, study)


def _conclude(run: Run, before: Choices | None, report: Report | None) -> Study | None:
    record, draft = run.record, run.draft
    if not record.done:
        draft.discard()
        return None
    if run.failed and draft.replacing is not None:
        raise JobError(
            f"Since {', '.join(run.failed)} failed, the earlier study in {record.folder} stays as "
            "it was. Mend the cause and add --resume, or leave that slide out."
        )
    with run.noting():
        try:
            study = Study.of(record, names_in(record), worker_count(run.request.job.workers))
            _ = study.comparison
        except ValueError as error:  # a plain --resume must not ask for the same again
            record.choices.verbs = before.verbs if before else None
            record.choices.comparison = before.comparison if before else None
            for name, progress in record.slides.items():
                if any(row.point for row in progress.rows):
                    earlier = run.finished.get(name, Progress(""))
                    progress.rows, progress.columns = earlier.rows, earlier.columns
                    draft.save_slide(name)
            draft.save()
            error.add_note("The slides are done; go on with --resume.")
            raise
    for name, texts in study.oddities.items():
        for text in texts:
            run.tell(name, "Warning", text)
    if report:
        with run.noting():
            study.keep_table()
            draft.commit(export(run, study, report), run.inputs)
    return study
