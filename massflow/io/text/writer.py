"""Writing spectra as columns, with every digit that their values need."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ... import limits
from ...block import Array, Block
from ...errors import FormatError
from ...grid import cube_coordinates
from ...slide import Slide
from .cells import as_text

_CELLS_AT_A_TIME = 2**16


def _labels(slide: Slide) -> list[str]:
    """A pixel's coordinates, unless they only number the columns."""
    if np.array_equal(slide.coordinates, cube_coordinates((len(slide),))):
        names = slide.metadata.get("column_names", ["intensity"])
        if isinstance(names, list) and len(names) == len(slide):
            return [" ".join(str(name).split()) for name in names]
    return [f"x={x} y={y}" + f" z={z}" * (z != 1) for x, y, z in slide.coordinates.tolist()]


def _exact(values: Array, name: str) -> Array:
    """Text is read as float64, so a float32 is written with the digits of that float64."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    floats = values.astype(float, copy=False)
    with np.errstate(invalid="ignore"):
        if not np.array_equal(floats.astype(values.dtype, copy=False), values, equal_nan=True):
            raise FormatError(f"{name} cannot hold these {values.dtype} values. Save as Zarr.")
    return floats if values.dtype.itemsize > 8 else values


def write(path: Path, slide: Slide, blocks: Iterable[Block]) -> None:
    layout = slide._source.layout
    width = 2 * len(slide) if layout.own_axes else len(slide) + 1
    if width > limits.TEXT_COLUMNS or width * layout.points > limits.TEXT_VALUES:
        raise FormatError(
            f"{path.name} would have {width:,} columns of {layout.points:,} values; the limit for "
            f"text is {limits.TEXT_COLUMNS:,} columns and {limits.TEXT_VALUES:,} values. "
            "Save as Zarr, HDF5 or imzML."
        )
    columns = [] if layout.mz is None else [_exact(layout.mz, path.name)]
    for block in blocks:
        for row in range(len(block)):
            parts = block.row(row)
            columns += [_exact(part, path.name) for part in parts[not layout.own_axes :]]
    axis, labels = " ".join(str(slide.metadata.get("axis_name", "m/z")).split()), _labels(slide)
    if not axis[:1].isalpha():  # it would read back as data or as a comment
        axis = "m/z"
    header = [n for label in labels for n in (axis, label)] if layout.own_axes else [axis, *labels]
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"  # which Excel needs
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file, delimiter=separator, lineterminator="\n").writerow(map(as_text, header))
        step = max(16, _CELLS_AT_A_TIME // width)
        for top in range(0, layout.points, step):
            count = min(step, layout.points - top)
            cells = [list(map(repr, column[top : top + step].tolist())) for column in columns]
            rows = zip(*(part + [""] * (count - len(part)) for part in cells), strict=True)
            file.write("".join(separator.join(row) + "\n" for row in rows).replace("nan", "NaN"))
