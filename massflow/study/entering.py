"""Entering a run's slides in the record, and finding those that there is work left on."""

import copy
from collections.abc import Sequence

from ..errors import JobError, warn
from ..io.record import stored_record
from ..io.store.group import Group
from .exporting import spectra_source
from .methods import earlier_steps
from .outputs import is_current
from .paths import portable_label, portable_path
from .preflight import Input
from .recognition import is_unchanged
from .record import Progress, Record
from .regions import read_mask, read_regions
from .run import Run
from .store import UNREADABLE, coordinates_in, is_whole

_OF_A_SLIDE = ("pixel_size", "polarity", "instrument", "axis_name", "recalibration")


def enter(run: Run, inputs: Sequence[Input]) -> list[str]:
    """Enter the inputs in the record. Returns the slides whose areas are already in the store."""
    record, given = run.record, [each.sample.name for each in inputs]
    for each in inputs:
        if each.known_as not in (None, each.sample.name):
            _rename(record, str(each.known_as), each.sample.name)
    by_sheet = any(each.sample.columns is not None for each in inputs)
    for name, progress in record.slides.items():
        if key := progress.areas or progress.damaged:
            whole = is_whole(Group(record.store) / key)
            progress.areas, progress.damaged = (key, None) if whole else (None, key)
            progress.error = None if whole else UNREADABLE
            if not whole:
                run.tell(name, "Warning", UNREADABLE)
        if by_sheet and progress.done and name not in given:
            run.tell(name, "Warning", "It is not in the sheet, so it leaves the combined table.")
        progress.listed = name in given or (progress.listed and not by_sheet)
        if progress.done:
            run.finished[name] = copy.deepcopy(progress)
        if name not in given:
            run.draft.save_slide(name)
    for each in inputs:
        record.slides.setdefault(each.sample.name, Progress(portable_label(each.sample.label)))
        with run.on(each.sample.name):
            _enter(run, each)
    run.draft.save()
    return [name for name in given if record.slides[name].done and name not in run.failed]


def _rename(record: Record, old: str, new: str) -> None:
    record.slides = {new if name == old else name: each for name, each in record.slides.items()}
    record.choices.found_in = [new if name == old else name for name in record.choices.found_in]


def _enter(run: Run, given: Input) -> None:
    sample, slide, record = given.sample, given.slide, run.record
    progress = record.slides[name := sample.name]
    if slide and not is_unchanged(progress, given.identity):
        # A copy or an edit: only the same spectra keep what was learned of them.
        old, progress = progress, Progress("", given.identity, columns=progress.columns)
        progress.damaged = old.damaged
        if old.content == given.content and given.identity:
            progress.regions, progress.mask = old.regions, old.mask
            progress.rows, progress.drawn_from = old.rows, old.drawn_from
            progress.steps, progress.on_scale = old.steps, old.on_scale
        record.slides[name] = progress
    progress.error = None
    for text in given.warnings:
        warn(text)
    if not slide and not progress.areas:
        raise JobError(given.error)
    if sample.columns is not None:
        progress.columns, progress.rows = sample.columns, list(sample.rows)
        files = {"regions": sample.regions, "mask": sample.mask}
        progress.drawn_from = {
            k: str(portable_path(v, record.folder)) for k, v in files.items() if v
        }
        if slide:
            progress.regions, progress.mask = given.regions, given.mask
        elif "origin" not in (group := Group(record.store) / progress.areas).attributes["arrays"]:
            places = coordinates_in(group)
            progress.regions = (
                read_regions(sample.regions, places, sample) if sample.regions else None
            )
            progress.mask = read_mask(sample.mask, places) if sample.mask else None
    exports = run.request.exports_of(name)
    exported = all(is_current(record, each, spectra_source(record, name)) for each in exports)
    if slide:
        known = stored_record(slide)["metadata"]
        progress.input, progress.content = portable_label(sample.label), given.content
        progress.path = portable_path(sample.path, record.folder)
        progress.metadata = {key: known[key] for key in _OF_A_SLIDE if key in known}
        progress.earlier = earlier_steps(known, slide.history)
        if not (progress.areas and exported):
            run.raw[name] = run.slides[name] = slide
    elif not sample.absent:
        run.finished[name] = progress  # with what the sheet now says
        raise JobError(given.error)
    elif not exported:
        warn("Its file is gone, so its spectra cannot be exported.")
