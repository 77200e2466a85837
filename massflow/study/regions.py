"""Which region each pixel lies in, or whether it is tissue: from a table or from a picture."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.block import Array
from ..core.compressed_text import as_compressed_text, from_compressed_text
from ..core.remote import local_file
from ..errors import FormatError
from ..tables.areas import Labels
from .region_pictures import picture_mask, picture_regions
from .region_tables import table_mask, table_regions
from .samples import GivenSlide, carried_as, typed


def _packed(indices: Array) -> str:
    """For each pixel 1 + its index, or 0: as uint32, in zlib and base64."""
    return as_compressed_text((indices + 1).astype("<u4").tobytes())


def _labels(values: list[Any], packed: str) -> Labels:
    return Labels([None, *values], np.frombuffer(from_compressed_text(packed), "<u4"))


@dataclass(frozen=True)
class Regions:
    names: list[str]
    codes: str  # packed indices of ``names``
    columns: dict[str, list[Any]] = field(default_factory=dict)  # further values, and their codes

    @classmethod
    def of(cls, names: list[str], indices: Array) -> Self:
        return cls(names, _packed(indices))

    def of_pixels(self) -> Array:
        return _labels(self.names, self.codes).of_pixels()

    def further(self, pixels: Array | slice) -> list[tuple[str, Labels]]:
        each = ((key, _labels(*column)) for key, column in self.columns.items())
        return [(key, Labels(labels.values, labels.codes[pixels])) for key, labels in each]


def _coded(cells: list[str]) -> tuple[list[str], str]:
    numbers = {name: number for number, name in enumerate(sorted(set(cells) - {""}))}
    return list(numbers), _packed(np.array([numbers.get(cell, -1) for cell in cells]))


def _is_picture(path: Path) -> bool:
    if path.suffix.lower() in (".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".npy"):
        raise FormatError(f"{path.name} is neither a PNG nor a table. Save it as one of those.")
    return path.suffix.lower() == ".png"


def read_regions(name: str, coordinates: Array, sample: GivenSlide | None = None) -> Regions:
    """Read a slide's regions.

    ``sample`` is its row of the sheet, which they must not contradict.
    """
    sample = sample or GivenSlide("", "")
    if _is_picture(path := local_file(name)):
        return Regions.of(*picture_regions(path, coordinates))
    cells = table_regions(path, coordinates)
    regions, columns = _coded(cells.pop("region")), dict[str, list[Any]]()
    if "sample" in cells:
        if any(row.point for row in sample.rows):
            raise FormatError(
                f"{sample.line}it names a section, but {path.name} names that slide's samples too. "
                "Give the slide one row with x and y empty, or delete that table's column sample."
            )
        columns["sample"] = list(_coded(cells.pop("sample")))
    given = [sample.columns or {}, *(row.columns for row in sample.rows)]
    taken = {key for each in given for key, value in each.items() if value is not None}
    names = carried_as(list(cells), taken, "region", path)
    for heading, (texts, codes) in zip(names, map(_coded, cells.values()), strict=True):
        columns[heading] = [typed(texts), codes]
    return Regions(*regions, columns)


def read_mask(name: str, coordinates: Array) -> Regions:
    """Read a tissue mask, as one region."""
    read = picture_mask if _is_picture(path := local_file(name)) else table_mask
    if not (flags := read(path, coordinates)).any():
        raise FormatError(
            f"{path.name} calls no pixel of its slide tissue. List the tissue's pixels, or paint "
            "them white on black."
        )
    return Regions.of(["tissue"], flags - 1)
