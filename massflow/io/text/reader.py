"""Opening a table of spectra, whichever way it is laid out."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...core.dataset import Dataset
from ...core.memory_source import MemorySource
from ...core.source import Source
from ...errors import FormatError, warn
from ..hints import Hints
from .columns import read_columns
from .long_form import long_form
from .pixel_columns import pixel_columns
from .pixel_rows import columns_below, image_header, pixel_rows
from .places import Pixels, place_columns
from .rows import Table, read_table


class TextSource(MemorySource):
    """Text has no random access, so it is held in memory. Another process reads it again."""

    opened_as: tuple[Path, Hints] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return (_reopened, self.opened_as) if self.opened_as else (TextSource, (self.block,))


def _reopened(path: Path, hints: Hints) -> Source:
    with warnings.catch_warnings(action="ignore"):  # they were shown on opening
        return read(path, hints).source


def read(path: Path, hints: Hints) -> Dataset:
    slide = _slide(read_table(path, hints.decimal), hints)
    source = slide.source
    assert isinstance(source, TextSource)
    if source.files:
        hints = replace(hints, mz=source.files[0])  # by its absolute path
    source.files, source.opened_as = (path, *source.files), (path, hints)
    return slide


def read_stream(stream: IO[bytes], name: str, hints: Hints) -> Dataset:
    return _slide(read_table(stream, hints.decimal, name), hints)


def _slide(table: Table, hints: Hints) -> Dataset:
    pixels = _pixels(table, hints)
    _warn_of_empty(table, pixels)
    source = TextSource(pixels.block)
    source.files, source.selection = pixels.files, hints.selection()
    return Dataset.of(source, pixels.coordinates, pixels.metadata)


def _pixels(table: Table, hints: Hints) -> Pixels:
    if hints.mz_dim not in (None, 0, 1, -1):
        raise FormatError(
            f"{table.name} is a table. Give --mz-dim 0 for spectra in columns, or 1 for rows."
        )
    in_rows = hints.mz_dim in (1, -1)
    if in_rows and (hints.mz is not None or hints.dataset is not None):
        raise FormatError(f"{table.name}: --mz and --dataset name columns. Leave out --mz-dim.")
    header = image_header(table, in_rows) if hints.mz_dim != 0 else None
    if header and (headed := columns_below(table, header)):
        unnamed = hints.mz is None and hints.dataset is None
        if unnamed and (found := pixel_rows(table, headed, in_rows)):
            return found
        if place_columns(headed.names) and (found := long_form(table, headed, hints)):
            return found
    if in_rows:
        raise FormatError(f"{table.name} has no row of m/z values above its spectra. Add one.")
    columns = read_columns(table)
    found = long_form(table, columns, hints) if hints.mz_dim is None else None
    return found or pixel_columns(table, columns, hints)


def _warn_of_empty(table: Table, pixels: Pixels) -> None:
    block = pixels.block
    gaps = np.flatnonzero(np.isnan(block.values))
    empty = np.flatnonzero(np.diff(gaps.searchsorted(block.offsets)) == block.lengths)
    if len(empty):
        names = pixels.metadata.get("column_names")
        first = repr(names[empty[0]][:40]) if names else f"spectrum {empty[0] + 1}"
        more = f", as are those of {len(empty) - 1:,} more" if len(empty) > 1 else ""
        warn(
            f"{table.name}: the intensities of {first} are all empty{more}, and are read as gaps. "
            "Check the export."
        )
