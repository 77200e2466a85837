"""Writing a table of areas, and its compounds as a list that can be read again."""

import functools
import importlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .. import kernels
from ..core.block import Array, read_only
from ..errors import FormatError, needs_extra
from ..io.text import as_line, as_text
from ..tracing.isotopologues import collapsed
from . import spatial, workbook
from .compound import COORDINATES, TRACING
from .frames import leading_columns
from .full_disk import naming_a_full_disk
from .h5ad import write_h5ad
from .headings import SAVED
from .notes import notes_on
from .view import View

Writer = Callable[[Path, View], None]
_XML_CELLS = 2**17  # at a time


def table_writer(path: Path) -> Writer:
    """The writer for this file's extension. If that cannot write, it fails now, before any work."""
    return functools.partial(_write, _writer_for(path))


def _write(writer: Writer, path: Path, table: View) -> None:
    with naming_a_full_disk(path.name):
        writer(path, table)


def _writer_for(path: Path) -> Writer:
    if path.suffix.lower() == ".h5ad":
        with needs_extra("anndata"):
            importlib.import_module("anndata")
        return write_h5ad
    if path.suffix.lower() == ".xlsx":
        return _write_workbook
    if path.suffix.lower() == ".zarr":
        spatial.library()
        return spatial.write_spatialdata
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise FormatError(
            f"{path.name} cannot hold a table of areas. Use .csv, .tsv, .xlsx or .h5ad, "
            "or .zarr for SpatialData."
        )
    return _write_areas


def require_room(path: Path, pixels: int, columns: int) -> None:
    most_rows, most_columns = workbook.ROWS - 1, workbook.COLUMNS - len(COORDINATES)
    if path.suffix.lower() == ".xlsx" and (pixels > most_rows or columns > most_columns):
        size = f"{pixels:,} pixels" if pixels > most_rows else f"{columns:,} windows"
        raise FormatError(
            f"{path.name} cannot hold {size}: a sheet has room for {most_rows:,} pixels and "
            f"{most_columns:,} windows. Use .h5ad, or .csv or .tsv for the areas alone."
        )


def list_writer(path: Path) -> Writer:
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise FormatError(f"{path.name} cannot hold a compound list. Use .csv or .tsv.")
    return functools.partial(_write, _write_compounds)


def _write_workbook(path: Path, table: View) -> None:
    pixels, named = len(table.coordinates), leading_columns(table)
    require_room(path, pixels, len(named) - len(COORDINATES) + len(table.compounds))
    isotopes, step = table.isotope_layers, 1 + _XML_CELLS // len(table.compounds)

    def lines(name: str) -> Iterator[bytes]:
        for block in table.blocks():
            for areas in np.split(block, range(step, len(block), step)):
                yield b"\n".join(_bare_lines(isotopes.of(areas)[name], ","))

    labels = [*named.values()]
    sheets = {
        name: workbook.Sheet([*named, *names], pixels, functools.partial(lines, name), labels)
        for name, names in isotopes.columns.items()
    }
    notes = notes_on(table.record, table.compounds, table.status)
    workbook.write_workbook(path, sheets, "Processing", notes)


@contextmanager
def _text(path: Path, names: Iterable[str]) -> Iterator[tuple[TextIO, str]]:
    """The open file and its separator. Excel needs a byte-order mark for what is not ASCII."""
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        yield file, "," if path.suffix.lower() == ".csv" else "\t"


def _cells(values: Sequence[Any], separator: str) -> list[str]:
    """The values as cells of a text table. Text cannot become a formula, and NaN is empty."""

    @functools.lru_cache(None, typed=True)
    def cell(value: Any) -> str:
        return as_line([as_text(value)], separator)[:-1] if value else ""

    return [
        cell(v) if isinstance(v, str) else "" if v is None or v != v else str(v) for v in values
    ]


def write_text(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    """Write a small table, given by column, as CSV or TSV."""
    write_rows(path, columns, [], [])


def write_rows(
    path: Path, columns: Mapping[str, Sequence[Any]], names: Sequence[str], blocks: Iterable[Array]
) -> None:
    """Write these columns as CSV or TSV, followed by the blocks' numbers under ``names``."""
    texts = {value for column in columns.values() for value in column if isinstance(value, str)}
    with _text(path, itertools.chain(names, columns, texts)) as (file, separator):
        file.write(as_line(map(as_text, [*columns, *names]), separator))
        file.flush()
        cells = [_cells(column, separator) for column in columns.values()]
        starts = (separator.join(row).encode(errors="replace") for row in zip(*cells, strict=True))
        for areas in blocks:
            rows = zip(_bare_lines(areas, separator), starts, strict=False)
            file.buffer.writelines(b"%b%c%b\n" % (a, ord(separator), b) for b, a in rows)
        file.buffer.writelines(start + b"\n" for start in starts)


def _write_areas(path: Path, table: View) -> None:
    if list(columns := leading_columns(table)) != list(COORDINATES):
        return write_rows(path, columns, table.names, table.blocks())
    with _text(path, table.names) as (file, separator):
        file.write(as_line([*COORDINATES, *map(as_text, table.names)], separator))
        file.flush()
        top = 0
        for areas in table.blocks():
            places = table.coordinates[top : (top := top + len(areas))]
            file.buffer.write(_lines(places, areas, separator))


def _bare_lines(areas: Array, separator: str) -> list[bytes]:
    """A line of text for each row of areas, without coordinates."""
    return bytes(_lines(np.empty((len(areas), 0)), areas, separator)).splitlines()


def _lines(places: Array, areas: Array, separator: str) -> Any:
    """The rows as text, with enough digits that each number reads back unchanged."""
    if areas.dtype == np.float32:
        places = read_only(places.astype(np.int64))
        return kernels.table_lines(places, read_only(areas), ord(separator))
    line = separator.join(["%d"] * places.shape[1] + ["%r"] * areas.shape[1]) + "\n"
    rows = (line % (*at, *row.tolist()) for at, row in zip(places.tolist(), areas, strict=True))
    return "".join(rows).replace("nan", "NaN").encode()


def _write_compounds(path: Path, table: View) -> None:
    write_compounds(path, table.compounds)


def write_compounds(path: Path, compounds: Sequence[Any]) -> None:
    """Write a compound list that reads back unchanged. Isotopologues become one line again."""
    compounds = collapsed(compounds)
    more = ["frequency"] if all(hasattr(c, "frequency") for c in compounds) else []
    more += TRACING if any(c.labels or c.amount for c in compounds) else ()
    with _text(path, (c.name + c.formula for c in compounds)) as (file, separator):
        # With the m/z first, no name can start a comment.
        file.write(as_line([*SAVED, *more], separator))
        for c in compounds:
            switch = "no" if not c.baseline else "" if c.beside_peak else "yes"
            row = [float(c.mz), as_text(c.name), c.tolerance, switch]
            file.write(as_line([*row, *(getattr(c, key) for key in more)], separator))
