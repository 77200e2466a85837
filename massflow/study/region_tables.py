"""Regions and tissue masks that are listed as a table of pixels."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.block import Array
from ..errors import FormatError, warn
from ..io.text.cells import is_number, to_number
from ..tables.sheets import Line, near_twins, padded, plain, read_rows

SAMPLE = ("sample", "samplename", "sampleid", "samples")
_REGION = ("region", "regions", "regionname")
_LIKE_REGION = ("roi", "label", "annotation", "name", "class", "classification", "cluster")
_FLAGS = ("mask", "tissue", "ontissue")  # columns of a mask's table
_ON = ("true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero")
_OFF = ("false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso", "#000000")
_NONE = ("", "NA")  # in place of a region
_ION = re.compile(r"mz_\d")  # regions are often added to a table of ions, which are not carried
_SEVERAL = 3  # misses
_FAR_FEWER = 10  # times fewer misses show that the coordinates were meant another way


def table_regions(path: Path, coordinates: Array) -> dict[str, list[str]]:
    """The cell of each pixel under ``region``, any ``sample``, and the other headings."""
    table = _Table(path, "x, y and region or sample", _REGION + _LIKE_REGION + SAMPLE)
    regions = table.column(_REGION) or table.column(_LIKE_REGION) or [""] * len(table.lines)
    columns = {"region": regions} | ({"sample": s} if (s := table.column(SAMPLE)) else {})
    for heading, cells in table.columns:
        taken = plain(heading) in ("x", "y", "z", *SAMPLE, *_REGION) or cells is regions
        if heading and not taken and not _ION.match(heading):
            if heading in columns:
                raise FormatError(f"{path.name} has two columns {heading!r}. Rename one.")
            columns[heading] = cells
    columns = {key: ["" if c in _NONE else c for c in cells] for key, cells in columns.items()}
    for key, cells in columns.items():
        if alike := near_twins(sorted(set(cells) - {""})):
            what = f"two {key}s" if key in ("region", "sample") else f"two groups of {key}"
            warn(f"{path.name} has both {alike}, which are {what}.")
    found = table.at(coordinates, columns)
    if not any(found["region"]) and not any(found.get("sample", ())):
        warn(f"{path.name} puts no pixel of its slide in a region.")
    return {key: cells for key, cells in found.items() if key == "region" or any(cells)}


def table_mask(path: Path, coordinates: Array) -> Array:
    """Flags for the tissue, which is the listed pixels except those whose cell says no."""
    table = _Table(path, "x and y", ())
    cells = table.column(_FLAGS) or table.column(_REGION) or table.column(_LIKE_REGION)
    for heading, other in table.columns if cells is None else ():
        flags = {_flag(cell) for cell in set(other)}
        if heading and plain(heading) not in ("x", "y", "z") and flags == {True, False}:
            raise FormatError(
                f"{path.name} has a column {heading!r} of yes and no. Head it tissue if it says "
                "where the tissue is, or else delete it."
            )
    names = ["" if _flag(cell) is False else "tissue" for cell in cells or ["1"] * len(table.lines)]
    return np.array(table.at(coordinates, {"region": names})["region"], bool)


def _flag(cell: str) -> bool | None:
    """True for a cell that says yes, False for no, and None for anything else."""
    number = to_number(cell.replace(",", "."))
    if cell.casefold() in _OFF or number == 0 or (number is not None and not is_number(number)):
        return False
    return True if cell.casefold() in _ON or number == 1 else None


class _Table:
    def __init__(self, path: Path, wanted: str, one_of: Sequence[str]) -> None:
        def is_header(cells: Sequence[str]) -> bool:
            found = set(map(plain, cells))
            return {"x", "y"} <= found and not (one_of and found.isdisjoint(one_of))

        self.name, (header, rows) = path.name, read_rows(path, is_header)
        if header is None:
            raise FormatError(f"{path.name} has no header with {wanted}. Add one.")
        sides = [at for at, heading in enumerate(header.cells) if plain(heading) in ("x", "y")]

        def is_pixel(line: Line) -> bool:
            """A row may start like a comment, as it does with a region #ff0000."""
            if not line.commented:
                return not line.is_units
            return not line.is_remark and all(str(line.cells[at])[:1].isdigit() for at in sides)

        self.lines = list(filter(is_pixel, rows))
        cells = padded(self.name, header, self.lines)
        self.columns = [(h, column) for h, *column in zip(header.cells, *cells, strict=True)]

    def column(self, known: Sequence[str]) -> list[str] | None:
        """The cells of the one column that has such a heading."""
        fitting = [each for each in self.columns if plain(each[0]) in known]
        if len(fitting) > 1:
            both = " and ".join(repr(heading) for heading, _ in fitting)
            remedy = "Head the right one region" if known is _LIKE_REGION else "Rename all but one"
            raise FormatError(
                f"{self.name} has the columns {both}, and any may be meant. {remedy}."
            )
        return fitting[0][1] if fitting else None

    def at(self, coordinates: Array, columns: dict[str, list[str]]) -> dict[str, list[str]]:
        """For each pixel of the slide, the cells that its row has; else empty ones."""
        sides = [(side, cells) for side in "xyz" if (cells := self.column([side])) is not None]
        listed = np.column_stack([whole_numbers(self.name, self.lines, *side) for side in sides])
        places, found = coordinates[:, : len(sides)].astype(np.int64), {}
        rows, pixels = (list(map(tuple, each.tolist())) for each in (listed, places))
        for heading, names in columns.items():
            drawn = dict[tuple[int, ...], str]()
            for line, place, name in zip(self.lines, rows, names, strict=True):
                if name and (other := drawn.setdefault(place, name)) != name:
                    raise FormatError(
                        f"{self.name}, line {line.number}: x={place[0]}, y={place[1]} is in both "
                        f"{other} and {name}. Keep one."
                    )
            found[heading] = [drawn.get(place, "") for place in pixels]
        naming = [np.array(columns[key], bool) for key in ("region", "sample") if key in columns]
        _require_fit(self.name, listed, listed[np.any(naming, axis=0)], places)
        return found


def whole_numbers(name: str, lines: Sequence[Line], side: str, cells: list[str]) -> Array:
    """The coordinates in a column of the file ``name``."""
    values = {cell: [to_number(cell, mark) for mark in ".,"] for cell in set(cells)}
    readings = np.array([values[cell] for cell in cells], float).reshape(-1, 2).T
    whole = [(each == each.round()) & (abs(each) <= limits.COORDINATE) for each in readings]
    if not any(map(np.all, whole)):
        row = int(max(map(np.argmin, whole)))
        raise FormatError(
            f"{name}, line {lines[row].number}: {side} is {cells[row][:40]!r}. "
            "Write the pixel's coordinate, which is a whole number."
        )
    # 1.000 has decimals if all its column has, and thousands if it stands beside 999.
    pick = min if all("." in cell or "," in cell for cell in values) else max
    valid = (each for each, fits in zip(readings, whole, strict=True) if fits.all())
    return pick(valid, key=lambda each: abs(each).sum()).astype(np.int64)


def _require_fit(name: str, listed: Array, named: Array, places: Array) -> None:
    """Refuse rows that lie outside the slide, or would fit if shifted, mirrored or swapped."""
    low, high = places.min(axis=0), places.max(axis=0)
    measured = np.unique(places[:, :2] @ (1j, 1))

    def outside(rows: Array) -> Array:
        sides = rows.shape[1]
        return ((rows < low[:sides]) | (rows > high[:sides])).any(axis=1)

    def unmeasured(rows: Array) -> Array:
        return ~np.isin(rows[:, :2] @ (1j, 1), measured)

    for rows, misses in (named, unmeasured), (listed, unmeasured), (listed, outside):
        if ways := _ways_that_fit(rows[:, :2], misses, low[:2], high[:2]):
            raise FormatError(
                f"{name} misses the pixels of its slide in {misses(rows[:, :2]).sum():,} of "
                f"{len(rows):,} rows, but would fit {', or '.join(ways)}. Correct its coordinates; "
                "or, if they are right, delete the rows of pixels that were not measured."
            )
    if len(beyond := named[outside(named)]):
        row = ", ".join(f"{side}={at}" for side, at in zip("xyz", beyond[0], strict=False))
        covers = ", ".join(
            f"{side} {a} to {b}" for side, a, b in zip("xyz", low, high, strict=False)
        )
        raise FormatError(
            f"{name} has {row}, but its slide covers {covers}. Use the slide's own coordinates."
        )
    missed = unmeasured(named)
    if missed.any() and (~missed).sum() < len(measured):  # else it simply lists the whole rectangle
        warn(
            f"{name}: {missed.sum():,} of {len(named):,} rows name pixels that were not measured, "
            "and are left out. Check that it was drawn on this slide."
        )


def _ways_that_fit(
    rows: Array, misses: Callable[[Array], Array], low: Array, high: Array
) -> list[str]:
    """The simplest changes of the coordinates that leave hardly any misses, in words."""
    # A small region fits in many ways, so a pixel or two that it overhangs say nothing.
    if (now := misses(rows).sum()) < min(_SEVERAL, max(len(rows) / _FAR_FEWER, 1)):
        return []
    tried = [(misses(moved).sum(), len(way), way) for way, moved in _changes(rows, low, high)]
    fewest, simplest, _ = min(tried)
    best = [" and ".join(way) for left, steps, way in tried if (left, steps) == (fewest, simplest)]
    return best if _FAR_FEWER * fewest <= now else []


def _changes(rows: Array, low: Array, high: Array) -> Iterator[tuple[list[str], Array]]:
    """Each way in which another program may count pixels, in words and applied to the rows.

    It may count from 0 or from the image's corner, count upwards, or give the row first.
    """
    shifts = dict.fromkeys([(0, 0), (1, 1), tuple(low.tolist()), tuple((low - 1).tolist())])
    for swapped, shift, mirror in itertools.product((False, True), shifts, ("", "y", "x")):
        moved = (rows[:, ::-1] if swapped else rows) + shift
        way = ["with x and y swapped"] if swapped else []
        if any(shift):
            counted = ", as if counted from 0" if shift == (1, 1) else ""
            way.append(f"shifted by {shift[0]:+} in x and {shift[1]:+} in y{counted}")
        if mirror:
            ends = (low + high)[side := "xy".index(mirror)]
            moved[:, side] = ends - moved[:, side]
            way.append(f"mirrored in {mirror} ({mirror} becomes {ends} - {mirror})")
        yield way, moved
