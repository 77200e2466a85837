"""The sheet that a study writes, with a row for each section. Once edited, it is the user's."""

import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..core.remote import is_url
from ..tables.sections import middles
from ..tables.writing import write_text
from .record import Record
from .request import SECTIONS
from .samples import stem_of
from .store import Study


def source_of(content: bytes) -> list[str]:
    return [hashlib.sha256(content).hexdigest()]


def is_the_users(record: Record) -> bool:
    """Whether the user has changed the sheet.

    Any change counts, even one that looks like damage.
    """
    if not (path := record.folder / SECTIONS).exists():
        return False
    written = record.files.get(SECTIONS, [None])[0]
    return not path.is_file() or source_of(path.read_bytes()) != written


def _from_the_sheet(path: str | None) -> str | None:
    return path if path is None or is_url(path) else f"../{path}"


def _rows(study: Study) -> Iterator[dict[str, Any]]:
    """A row for each section, with all that the current sheet says, so that it can replace that."""
    view = study.raw
    taken = {sample.name for sample in view.samples} | study.record.slides.keys()
    for slide, sections, labels in zip(
        view.slides, view.scores.sections, view.scores.samples.labels, strict=True
    ):
        progress = study.record.slides[name := slide.sample]
        first: dict[str, Any] = {"file": _from_the_sheet(progress.path)}
        last: dict[str, Any] = {k: _from_the_sheet(v) for k, v in progress.drawn_from.items()}
        if stem_of(PurePosixPath(progress.path or name).name) != name:
            last["slide"] = name
        if not sections.any() or "sample" in dict(slide.drawn):
            whole = {"sample": slide.rows[0].sample if slide.rows else name, "x": None, "y": None}
            yield first | whole | {"pixels": len(slide)} | last | progress.columns
            continue
        sides = "xyz" if np.ptp(slide.coordinates[:, 2]) else "xy"
        for number, middle in enumerate(middles(slide.coordinates, sections).tolist(), 1):
            within = np.flatnonzero(sections == number)
            own = {key: each.shared_by(within[:1]) for key, each in labels.items()}
            sample = own["sample"]
            if sample is None or (sections.max() > 1 and not slide.divided):
                sample = f"{sample or name}_{number}"
                while sample in taken:
                    sample += "_"
                taken.add(sample)
            point = dict(zip(sides, middle, strict=False))
            columns = {key: own.get(key, value) for key, value in progress.columns.items()}
            yield first | {"sample": sample} | point | {"pixels": len(within)} | last | columns


def sheet_of(study: Study) -> bytes:
    rows = list(_rows(study))
    headings = dict.fromkeys(key for row in rows for key in row)
    with tempfile.TemporaryDirectory(prefix="massflow-") as folder:
        write_text(
            path := Path(folder, "sheet.csv"), {h: [r.get(h) for r in rows] for h in headings}
        )
        return path.read_bytes()
