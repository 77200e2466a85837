"""Opening a study from its folder alone."""

import functools
import json
import tempfile
from contextlib import suppress
from pathlib import Path

from ..core.remote import Location
from ..errors import FormatError, JobError, held_warnings
from ..io.store.group import METADATA
from . import earlier
from .names import names_in
from .paths import portable_path
from .record import DAMAGE, FOLDER, Record, damaged
from .samples import Known
from .store import ATTRIBUTE, Study


def holds_a_study(folder: Location) -> bool:
    return any((folder / FOLDER / name).is_file() for name in (METADATA, earlier.RECORD))


def record_in(folder: Location, store: Location | None) -> Record:
    """Read a study's record. The areas of an earlier format are converted into any ``store``."""
    if not (path := folder / FOLDER / METADATA).is_file():
        record, tables = earlier.earlier_record(folder)
        if store is not None:
            record.store = store
            earlier.carry_over(record, tables)
        return record
    try:
        return Record.from_json(folder, json.loads(path.read_bytes())["attributes"][ATTRIBUTE])
    except DAMAGE:
        raise damaged(path) from None


def known_names(folder: Location) -> Known:
    """A function that gives the study's name for the slide at a path.

    The record is read only on the first call. If it is damaged, the run reports that later.
    """

    @functools.cache
    def names() -> dict[str | None, str]:
        with held_warnings(), suppress(FormatError):
            slides = record_in(folder, None).slides if holds_a_study(folder) else {}
            return {slide.path: name for name, slide in slides.items()}
        return {}

    return lambda path: names().get(portable_path(path, folder))


def study_in(folder: Location) -> Study:
    """Open a finished study, without changing anything in its folder."""
    if not holds_a_study(folder):
        if (folder / FOLDER).exists():
            raise JobError(f"The study in {folder} is not finished. Carry on with --resume.")
        raise FileNotFoundError(f"{folder} holds no study, for it has no folder {FOLDER}.")
    temporary = tempfile.TemporaryDirectory(prefix="massflow-")
    record = record_in(folder, Path(temporary.name))
    if not record.done:
        raise JobError(f"No slide of the study in {folder} is finished. Carry on with --resume.")
    if record.table:
        temporary.cleanup()
        return Study.stored(record)
    study = Study.of(record, names_in(record))
    for slide in study.raw.slides:
        slide.areas.temporary = temporary
    return study
