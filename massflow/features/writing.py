"""Writing a table of areas, and its compounds as a list that can be read again."""

import csv
import importlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import FormatError, needs_extra
from ..io.text import as_text
from .compound import COORDINATES

Writer = Callable[[Path, Any], None]
_CELLS_AT_A_TIME = 2**16


def table_writer(path: Path) -> Writer:
    """For this extension. Fails now, before any work, if it could not write."""
    if path.suffix.lower() == ".h5ad":
        with needs_extra("anndata"):
            importlib.import_module("anndata")
        return _write_h5ad
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise FormatError(f"{path.name} cannot hold a table of areas. Use .csv, .tsv or .h5ad.")
    return _write_areas


def list_writer(path: Path) -> Writer:
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise FormatError(f"{path.name} cannot hold a compound list. Use .csv or .tsv.")
    return _write_compounds


def _write_h5ad(path: Path, table: Any) -> None:
    table.to_anndata().write_h5ad(path)


@contextmanager
def _text(path: Path, names: Iterable[str]) -> Iterator[tuple[IO[str], str]]:
    """The open file and its separator. Excel needs a byte-order mark for what is not ASCII."""
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        yield file, "," if path.suffix.lower() == ".csv" else "\t"


def _write_areas(path: Path, table: Any) -> None:
    with _text(path, table.names) as (file, separator):
        header = [*COORDINATES, *map(as_text, table.names)]
        csv.writer(file, delimiter=separator, lineterminator="\n").writerow(header)
        digits = "%.9g" if table.areas.itemsize == 4 else "%r"  # each reads back unchanged
        line = separator.join(["%d"] * 3 + [digits] * len(table.names)) + "\n"
        step = 1 + _CELLS_AT_A_TIME // len(header)
        for top in range(0, len(table.areas), step):
            places, areas = (a[top : top + step].tolist() for a in (table.coordinates, table.areas))
            rows = (line % (*place, *row) for place, row in zip(places, areas, strict=True))
            file.write("".join(rows).replace("nan", "NaN"))


def _write_compounds(path: Path, table: Any) -> None:
    with _text(path, table.names) as (file, separator):
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(["m/z", "name", "tolerance", "baseline"])  # no name can start a comment
        for c in table.compounds:
            writer.writerow([c.mz, as_text(c.name), c.tolerance, "yes" if c.baseline else "no"])
