"""Writing spectra as columns, with every digit that their values need."""

from pathlib import Path

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.dataset import Dataset
from ...core.grid import cube_coordinates
from ...core.per_pixel import BlockStream
from ...errors import FormatError
from .cells import as_line, as_text

_CELLS_AT_A_TIME = 2**16


def _labels(slide: Dataset) -> list[str]:
    """The heading of each pixel: its coordinates, or its name if the pixels form one row."""
    if np.array_equal(slide.coordinates, cube_coordinates((len(slide),))):
        names = slide.metadata.get("column_names", ["intensity"])
        if isinstance(names, list) and len(names) == len(slide):
            return [" ".join(str(name).split()) for name in names]
    places = slide.coordinates.tolist()
    return [f"x={x} y={y}" if z == 1 else f"x={x} y={y} z={z}" for x, y, z in places]


def _exact(values: Array, name: str) -> Array:
    """The values to print. Raises if they would not be read back exactly as float64."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    floats = values.astype(float, copy=False)
    with np.errstate(invalid="ignore"):
        if not np.array_equal(floats.astype(values.dtype, copy=False), values, equal_nan=True):
            raise FormatError(f"{name} cannot hold these {values.dtype} values. Save as Zarr.")
    return floats if values.dtype.itemsize > 8 else values


def _require_small(path: Path, width: int, points: int) -> None:
    if width > limits.TEXT_COLUMNS or width * points > limits.TEXT_VALUES:
        raise FormatError(
            f"{path.name} would have {width:,} columns of {points:,} values; the limit for "
            f"text is {limits.TEXT_COLUMNS:,} columns and {limits.TEXT_VALUES:,} values. "
            "Save as Zarr, HDF5 or imzML."
        )


def write(path: Path, slide: Dataset, blocks: BlockStream) -> None:
    layout = slide.layout
    width = 2 * len(slide) if layout.own_axes else len(slide) + 1
    _require_small(path, width, layout.points if layout.counted else 0)
    columns = [] if layout.mz is None else [_exact(layout.mz, path.name)]
    for block in blocks:
        _require_small(path, width, int(block.lengths.max()))
        for row in range(len(block)):
            mz, values = block.row(row)
            if layout.own_axes:
                columns.append(_exact(mz, path.name))
            columns.append(_exact(values, path.name))
    points = max(map(len, columns))
    axis, labels = " ".join(str(slide.metadata.get("axis_name", "m/z")).split()), _labels(slide)
    if not axis[:1].isalpha():  # it would read back as data or as a comment
        axis = "m/z"
    header = [n for label in labels for n in (axis, label)] if layout.own_axes else [axis, *labels]
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"  # which Excel needs
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        file.write(as_line(map(as_text, header), separator))
        step = max(16, _CELLS_AT_A_TIME // width)
        for top in range(0, points, step):
            count = min(step, points - top)
            cells = [list(map(repr, column[top : top + step].tolist())) for column in columns]
            rows = zip(*(part + [""] * (count - len(part)) for part in cells), strict=True)
            file.write("".join(separator.join(row) + "\n" for row in rows).replace("nan", "NaN"))
