"""The last stage: the files of a study. Only the export of spectra reads more than the store."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..core.remote import Location, files_in, locate
from ..errors import JobError
from ..jobs import save
from ..jobs.files import staged
from ..jobs.outputs import require_apart, require_replaceable
from ..steps.picking import PeakPicking
from ..steps.selecting import Select
from ..tables import frames
from ..tables.view import View
from ..tables.writing import table_writer, write_compounds, write_rows, write_text
from .outputs import is_current, is_free, require_free, state_of
from .planning import recipe_text
from .record import FEATURES, RECIPE, Record
from .request import COMPARISON, SECTIONS
from .run import Run
from .section_sheet import is_the_users, sheet_of, source_of
from .store import Study

# Gives the name and content of each file. It is told which names are free.
Report = Callable[[Study, Callable[[str], bool]], Iterable[tuple[str, bytes]]]
_Output = tuple[list[str], list[Any], Callable[[Location], object]]  # names, source, writer
_MOST_MEANS = 2**21  # that are in memory at once


def _staged(write: Callable[[Path], object], place: Location) -> None:
    with staged(place, True) as path:
        write(path)


def spectra_source(record: Record, name: str) -> list[Any]:
    """What the export of a slide's spectra depends on."""
    slide, on_tissue = record.slides[name], "on_tissue" in (record.choices.verbs or ())
    return [name, slide.areas, on_tissue, *([slide.mask.codes] if on_tissue and slide.mask else [])]


def exported_as(record: Record, name: str) -> str | None:
    made = (file for file, (s, _) in record.files.items() if s == spectra_source(record, name))
    return next((file for file in made if not file.endswith(".ibd")), None)


def _write_spectra(run: Run, study: Study, number: int, place: Location) -> None:
    table, job = study.table, replace(run.request.job, overwrite=True, resume=False)
    slide = run.slides[table.slides[number].sample]
    if "on_tissue" in (study.record.choices.verbs or ()):
        kept = np.zeros(len(slide), bool)
        kept[table.pixels[table.owners == number] - table.starts[number]] = True
        slide = Select.from_keys(kept).on(slide, job)
    if run.request.exports_centroids and not slide.kind.centroids:
        slide = PeakPicking().on(slide, job)
    save(slide, locate(place), job)


def _write_table(table: View, path: Path) -> None:
    table_writer(path)(path, table)


def _write_ions(study: Study, path: Path) -> None:
    why = study.dropped_as
    kept: dict[str, Any] = {"kept": [not each for each in why], "dropped_as": why}
    write_text(path, frames.as_lists(frames.of_ions(study.raw)) | kept)


def _write_means(study: Study, path: Path) -> None:
    """Write the mean of each sample and region.

    A column of the user's is left empty where the pixels of a row differ in it.
    """
    by, table = ["sample", "region"], study.table
    pixels = frames.of_pixels(table)
    given = {key for slide in study.record.done.values() for key in slide.columns}
    given |= {key for slide in table.slides for key, _ in slide.drawn}
    groups = pixels.groupby(by, dropna=False)
    columns = groups[[key for key in pixels if key in given - {*by}]]
    about = columns.first().where(columns.nunique(dropna=False) == 1)
    about = about.assign(pixels=groups.size()).reset_index()
    named, numbers = np.flatnonzero(about["sample"].notna()), groups.ngroup().to_numpy()

    def means(some: Array) -> Array:
        within = np.isin(numbers, some)
        return table.take(within).means(some.searchsorted(numbers[within]), len(some))

    parts = np.array_split(named, 1 + len(named) * len(table.ions) // _MOST_MEANS)
    write_rows(
        path, frames.as_lists(about.iloc[named]), table.names, map(means, filter(len, parts))
    )


def _write_comparison(study: Study, path: Path) -> None:
    frame: Any = study.comparison
    ions = frame["name"].map({name: k for k, name in enumerate(study.raw.names)}).to_numpy()
    mz = [study.raw.compounds[k].mz for k in ions]
    first = frames.as_lists(frame[["region", "name"]].assign(mz=mz))
    write_text(path, first | frames.as_lists(frame.assign(subtracted=study.subtracted[ions])))


def _outputs(run: Run, study: Study, report: Report) -> Iterator[_Output]:
    """Each output's names, what it is made from, and its writer.

    An output with an empty source is written again by every run.
    """
    request, record, choices = run.request, study.record, study.record.choices

    def file(name: str, source: list[Any], write: Callable[[Path], object]) -> _Output:
        return [name], source, partial(_staged, write)

    yield file(FEATURES, [choices.key], partial(write_compounds, compounds=choices.features or ()))
    yield file(RECIPE, [choices.key], lambda path: path.write_text(recipe_text(choices), "utf-8"))
    for number, slide in enumerate(study.raw.slides):
        name, own = slide.sample, partial(_write_table, study.table_of(slide))
        yield file(request.table_of(name), [name, record.slides[name].areas], own)
        if request.export and name in run.slides:
            spectra = partial(_write_spectra, run, study, number)
            yield request.exports_of(name), spectra_source(record, name), spectra
    if choices.verbs is not None:
        table, ions, means = request.combined
        yield file(table, [], partial(_write_table, study.table))
        yield file(ions, [], partial(_write_ions, study))
        yield file(means, [], partial(_write_means, study))
    if choices.comparison:
        yield file(COMPARISON, [], partial(_write_comparison, study))
    for name, content in report(study, partial(is_free, record)):
        yield file(name, [], partial(Path.write_bytes, data=content))


def export(run: Run, study: Study, report: Report) -> set[str]:
    """Write the study's files into the draft. Returns the files of earlier runs that stay."""
    record = study.record
    slides = [[name, slide.areas or slide.damaged] for name, slide in record.slides.items()]
    kept = {name for name, (source, _) in record.files.items() if source[:2] in slides}
    for names, source, write in _outputs(run, study, report):
        if source and all(is_current(record, name, source) for name in names):
            kept.update(names)
            continue
        for name in names:
            if not run.request.job.overwrite:
                require_free(record, name)
            elif state_of(record, name) == "foreign" and files_in(path := record.folder / name):
                require_replaceable(path, True, is_full_folder=True)
        if not (place := run.draft.place_for(names, source)).exists():
            write(place)
    return kept | _export_sections(run, study)


def _export_sections(run: Run, study: Study) -> set[str]:
    """Write the sheet of sections, unless the user has edited it or it is this run's input.

    Returns its name if the existing one stays.
    """
    try:
        require_apart([locate(study.record.folder / SECTIONS)], run.inputs)
    except JobError:
        return {SECTIONS}
    if is_the_users(study.record):
        return {SECTIONS}
    if study.record.choices.verbs is not None:
        place = run.draft.place_for([SECTIONS], source_of(content := sheet_of(study)))
        if not place.exists():
            _staged(partial(Path.write_bytes, data=content), place)
    return set()
