"""Tables with a spectrum in each row, and the header that marks a table as an image.

Such a header names the columns x and y, or lists m/z values.
"""

import heapq
import re
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from ...core.block import Array, Block
from ...errors import FormatError
from .cells import is_number, to_number
from .columns import (
    AXIS_NAME,
    MOST_TITLES,
    NAME,
    ROW_OF_MZ,
    Columns,
    counts_rows,
    is_steady,
    read_columns,
    warn_of_left_out,
)
from .places import Pixels, in_a_row, place_columns, placed, positions_in
from .rows import Row, Table

_MZ = r"(?:m[\W_]?z|mass)"
_MASS = re.compile(
    rf"(?P<before>(?:(?:intensity|peak|feature)[ ._]*)?{_MZ}[ ._:=-]*|x)?"
    rf"(?P<number>\d[\d.,_ \u00a0\u202f']*?(?:e[-+]?\d+)?)"
    rf" ?(?P<after>[\[(]?(?:{_MZ}|da|th)[\])]?)?"
    r"(?: ?[\[(]?(?:±|\+/?-) ?\d[\d.,]* ?(?:ppm|m?da|th|m/z)?[\])]?)?",  # the window of an ion
    re.IGNORECASE,
)
_HEADING = re.compile(rf"{_MZ} \d\S*|{NAME}", re.IGNORECASE)
_LONGEST_HEADING = 60
_LOOKED_AT = 16  # cells of a row
_SURELY_DATA = 4  # so many rows of numbers are data; an export may have three above its data
_LARGEST_MZ = 1e5  # from here on, a heading such as 100,500 is read with decimals


def _masses_in(table: Table, names: list[str]) -> Array:
    """The m/z of headings like 100.5, mz_100.5, m/z 100.5 and R's X100.5; NaN for others."""
    found = [_MASS.fullmatch(name) if len(name) < _LONGEST_HEADING else None for name in names]
    texts = [
        match["number"].replace("_", ".") if match else name
        for match, name in zip(found, names, strict=True)
    ]
    # Headings are text, so they need not have the decimal mark of the numbers below them.
    marks = sorted(".,", key=lambda mark: mark != table.decimal)
    readings = [np.array([to_number(text, mark) for text in texts], float) for mark in marks]
    counts = [np.isfinite(reading).sum() for reading in readings]
    if counts[0] != counts[1]:
        return readings[np.argmax(counts)]
    if _says_mz(names) or np.nanmax(readings[0], initial=0) >= _LARGEST_MZ:
        return min(readings, key=np.nansum)
    return readings[0]


def _says_mz(names: list[str]) -> bool:
    """Whether headings call their numbers m/z values."""
    found = (_MASS.fullmatch(name[:_LONGEST_HEADING]) for name in names[:_LOOKED_AT])
    return any(match and (match["after"] or len(match["before"] or "") > 1) for match in found)


def _headings(table: Table, text: str) -> list[str]:
    cells = table.split(text)
    if len(cells) == 1 or (table.separator == " " and '"' not in text):
        cells = _HEADING.findall(" ".join(text.split()))
    return [cell.lstrip("#% ") for cell in cells]


def _candidates(table: Table) -> list[Row]:
    """The lines and comments that may be the header: those at the top, down into the data."""
    lines = zip(table.line_numbers, table.lines, strict=True)
    found, run = [], 0
    for number, text in islice(heapq.merge(lines, table.comments.items()), MOST_TITLES):
        found.append(Row(number, _headings(table, text)))
        cells = list(filter(None, found[-1].cells))[:_LOOKED_AT]
        numbers = sum(is_number(table.number(cell)) for cell in cells)
        run = run + 1 if numbers > 1 and 2 * numbers > len(cells) else 0
        if run > _SURELY_DATA:
            break
    return found


def _lists_masses(table: Table, row: Row, below: Row) -> bool:
    """Whether a row lists m/z values, after the headings of the position or name columns."""
    if _says_mz(row.cells):
        return True
    cells = row.cells[:_LOOKED_AT]
    numeric = np.isfinite(_masses_in(table, cells))
    if numeric.sum() < 3:
        return False
    if not (lead := int(numeric.argmax())):  # blanks between cells leave no trace of empty ones
        return all(numeric) and 0 < len(below.cells) - len(row.cells) < 4
    return any(below.cells[lead - 1 : lead])


def image_header(table: Table, rows_stated: bool) -> Row | None:
    """The row that may be the header of an image. ``rows_stated`` stands for ``--mz-dim 1``."""
    rows = _candidates(table)
    if named := [row for row in rows if len(row.cells) > 2 and place_columns(row.cells)]:
        return named[-1]
    listing = (row for row, below in pairwise(rows) if _lists_masses(table, row, below))
    numeric = (row for row in rows if np.isfinite(_masses_in(table, row.cells)).sum() > 1)
    return next(listing, next(numeric, None) if rows_stated else None)


def columns_below(table: Table, header: Row) -> Columns | None:
    """The columns under this header, or None if the rows below do not fit it."""
    body = table.below(header.line)
    names = list(header.cells)
    while names and not names[-1]:
        names.pop()
    filled = list(filter(None, names))
    rows = [body[index].cells for index in range(min(len(body), _SURELY_DATA))]
    fitting = [cells for cells in rows if len(filled) <= len(cells) <= len(header.cells) + 3]
    if not any(is_number(table.number(cell)) for cells in fitting for cell in cells):
        return None
    columns = read_columns(body, headed=True)
    used = np.count_nonzero(~np.isnan(columns.values), axis=0)
    width = max([*np.flatnonzero(used), *columns.words]) + 1
    if len(names) > len(used):  # as many tabs as it takes to line the headings up
        names = filled
    elif names[0] and width > len(header.cells):  # row names and positions may have no heading
        names = [""] * (width - len(names)) + names
    return replace(columns, names=[*names, *[""] * len(used)][: len(used)])


def pixel_rows(table: Table, columns: Columns, stated: bool) -> Pixels | None:
    """A pixel for each row. None if the spectra may be columns, unless rows are ``stated``."""
    names, values = columns.names, columns.values
    mz = _masses_in(table, names)
    mz[sides := place_columns(names)] = np.nan
    if not len(spectral := np.flatnonzero(np.isfinite(mz))):
        return None
    used = [i for i in range(len(names)) if i in columns.words or np.isfinite(values[:, i]).any()]
    lead = [i for i in used if i < spectral[0]]
    sides = sides or _unheaded_places(columns, lead, mz[spectral], stated)
    # Pairs of columns are headed like m/z 1, intensity 1, m/z 2.
    unbroken = len(spectral) > 1 and np.ptp(spectral) < len(spectral)
    if not (sides or stated or (unbroken and _only_labelled(columns, lead, mz[spectral]))):
        return None
    if wordy := [i for i in spectral if i in columns.words]:
        raise FormatError(f"{table.name}: the column {names[wordy[0]]!r} holds text. Correct it.")
    labels = [] if sides else ([i for i in lead if i in columns.words] or lead)[:1]
    others = [i for i in used if np.isnan(mz[i]) and i not in (*sides, *labels)]
    for i in others:
        if i not in columns.words and spectral[0] < i < spectral[-1] and _is_damaged(names[i]):
            raise FormatError(
                f"{table.name}: column {i + 1} is headed {names[i][:40]!r}, among the m/z values. "
                "Correct it, or delete the column."
            )
    warn_of_left_out(table, columns, others)
    spectral = spectral[np.argsort(mz[spectral], kind="stable")]
    block = Block.dense(values.take(spectral, axis=1), mz[spectral])
    if sides:
        return placed(table.name, block, positions_in(table, columns, sides), names[sides[0]])
    return in_a_row(block, columns.texts(labels[0]) if labels else [])


def _is_damaged(heading: str) -> bool:
    return not heading.isalpha() or to_number(heading) is not None


def _unheaded_places(columns: Columns, lead: list[int], mz: Array, stated: bool) -> list[int]:
    """The position columns if they have no headings: two or three before the m/z values."""
    values = columns.values
    sides = [i for i in lead if not columns.names[i] and i not in columns.words]
    numbered = len(sides) > 2 and counts_rows(values[:, sides[0]])
    if not 2 <= len(sides := sides[1:] if numbered else sides) <= 3:
        return []
    if len(sides) == 3 and len(np.unique(values[:, sides[2]])) == len(values):
        del sides[2]  # every pixel has another value, so this column is not z
    # Spectra in columns would have an axis here, and might have their numbers above them.
    repeating = any(len(np.unique(values[:, i])) < len(values) for i in sides[:2])
    axis = not counts_rows(mz) and (is_steady(mz) or (numbered and len(mz) >= ROW_OF_MZ))
    return sides if stated or (axis and (repeating or len(values) == 1)) else []


def _only_labelled(columns: Columns, lead: list[int], mz: Array) -> bool:
    """Whether the columns before the m/z values only label the rows, so that none is an axis."""
    numeric = [i for i in lead if i not in columns.words]
    if any(AXIS_NAME.fullmatch(columns.names[i]) for i in numeric):
        return False
    if counts_rows(mz) or not all(counts_rows(columns.values[:, i]) for i in numeric):
        return False
    if _says_mz(columns.names):  # a few chromatograms are headed so too, beside their scan
        return not numeric or len(mz) >= ROW_OF_MZ
    return bool(lead) and len(mz) >= ROW_OF_MZ and is_steady(mz)
