"""The folders of earlier releases, carried over into a store.

Formats 1 to 3 have ``study.json`` and ``slides/NAME.json``. Format 1 has its areas only in the
slides' tables. The others have ``areas/KEY.npz`` and ``areas/KEY.rows``, which is a series of
parts: a prefix, a JSON index, and the arrays that this lists.
"""

import contextlib
import io
import json
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..core.remote import Location, local_file, name_of
from ..errors import needs_extra, warn
from ..io.store.group import Group
from ..tables.areas import Areas
from .paths import portable_label, portable_path, portable_recipe
from .record import DAMAGE, FEATURES, FOLDER, RECIPE, REPORT, Choices, Progress, Record, damaged
from .samples import legal_letters
from .store import UNREADABLE, keep_slide

RECORD = "study.json"
_PREFIX = struct.Struct("<QQI")  # the sizes of a part's index and arrays, and their checksum


def _read(path: Location) -> dict[str, Any]:
    given: dict[str, Any] = json.loads(path.read_bytes())
    if given.pop("format") not in (1, 2, 3):
        raise ValueError
    return given


def earlier_record(folder: Location) -> tuple[Record, dict[str, str]]:
    """The record of an earlier format, and the name of each slide's table.

    ``carry_over`` must still convert its areas.
    """
    try:
        given = _read(path := folder / FOLDER / RECORD)
        names, stamps, stale = given.pop("slides"), given.pop("files", None), given.pop("stale", ())
        record = Record(folder, choices := Choices.from_json(given | {"key": "earlier"}))
    except DAMAGE:
        raise damaged(path) from None
    choices.recipe, tables = portable_recipe(choices.recipe, folder), dict[str, str]()
    sources: dict[str, Any] = {name: [choices.key] for name in (FEATURES, RECIPE)}
    for name in names:
        try:
            given = _read(folder / FOLDER / "slides" / f"{legal_letters(name)}.json")
            if given.pop("token", None):
                given["remarks"] = (given.pop("shown") or {}).get("remarks", [])
            given["metrics"] = given.pop("vitals", {})
            table, export = given.pop("table"), given.pop("export", None)
            record.slides[name] = slide = Progress.from_json(given)
        except DAMAGE:
            warn(f"The record of {name} is lost, so that slide must be measured again.")
            record.slides[name] = Progress(name, error="Its record is lost. Give it again.")
            sources[f"{name}.csv"] = []
            continue
        slide.input, slide.path = portable_label(slide.input), portable_path(slide.path, folder)
        slide.areas = slide.areas or (table and f"table{len(tables)}")
        key = [name, f"areas-{slide.areas}"]
        if table:
            tables[name], sources[table] = table, key
        if export:
            sources |= dict.fromkeys([export[0], f"{Path(export[0]).stem}.ibd"], key + export[1:])
    if stamps is None:
        stamps = dict.fromkeys([REPORT, *sources] if choices.features else [])
    for name, stamp in stamps.items():
        record.files[name] = [[] if name in stale else sources.get(name, []), stamp]
    return record, tables


def _rows_in(path: Location, ions: int) -> Iterator[Array]:
    with path.open("rb") as file:
        while prefix := file.read(_PREFIX.size):
            head, size, checksum = _PREFIX.unpack(prefix)
            if zlib.crc32(content := file.read(head + size)) != checksum:
                raise ValueError
            part = {}
            for name, dtype, shape in json.loads(content[:head]):
                part[name] = np.ndarray(shape, dtype, content, head)
                head += part[name].nbytes
            filled = np.unpackbits(part["filled"], axis=1, count=ions).view(bool)
            (rows := np.zeros(filled.shape, part["cells"].dtype))[filled] = part["cells"]
            yield rows


def _frames_in(path: Location) -> Iterable[Any]:
    """The rows of a slide's table, with its coordinates."""
    import pandas as pd

    if path.suffix in (".csv", ".tsv"):
        separator = "," if path.suffix == ".csv" else "\t"
        with pd.read_csv(local_file(name_of(path)), sep=separator, chunksize=1024) as parts:
            yield from parts
    elif path.suffix == ".xlsx":
        yield pd.read_excel(local_file(name_of(path)))
    else:
        with needs_extra("anndata"):
            import anndata
        if path.suffix == ".zarr":
            data = anndata.read_zarr(name_of(path / "tables" / "table"))
        else:
            data = anndata.read_h5ad(local_file(name_of(path)))
        for part in (data[top : top + 1024] for top in range(0, len(data), 1024)):
            yield part.to_df().join(part.obs[["x", "y", "z"]])


def _carry(record: Record, slide: Progress, table: str | None, areas: Areas) -> None:
    old, names = record.folder / FOLDER / "areas", [f.name for f in record.choices.features or ()]
    places, arrays = list[Array](), {"tic": np.full(slide.pixels, np.nan)}

    def from_table() -> Iterator[Array]:
        for frame in _frames_in(record.folder / str(table)):
            places.append(frame[["x", "y", "z"]].to_numpy(np.int64))
            yield frame[names].to_numpy(np.float32)

    blocks = from_table()
    if (old / f"{slide.areas}.rows").is_file():
        with np.load(io.BytesIO((old / f"{slide.areas}.npz").read_bytes())) as file:
            arrays = {key: values.reshape(-1) for key, values in file.items()}
        places.append(arrays.pop("coordinates").reshape(-1, 3))
        blocks = _rows_in(old / f"{slide.areas}.rows", len(names))
    for rows in blocks:
        areas.add_rows(rows)
    if areas.pixels != slide.pixels:
        raise ValueError
    about = {"metadata": slide.metadata, "history": slide.steps}
    keep_slide(areas, np.concatenate(places), arrays, about)


def carry_over(record: Record, tables: dict[str, str]) -> None:
    """Convert the areas of an earlier format, and write them into ``record.store``."""
    for name, slide in record.slides.items():
        if slide.areas:
            group, carried = Group(record.store) / f"areas-{slide.areas}", None
            with contextlib.suppress(*DAMAGE, EOFError, struct.error, zipfile.error):
                areas = Areas(len(record.choices.features or ()), group)
                _carry(record, slide, tables.get(name), areas)
                carried = group.path.name
            slide.areas = carried
            if not carried:
                slide.damaged, slide.error = group.path.name, UNREADABLE
                warn(f"{slide.input}: {UNREADABLE}")
