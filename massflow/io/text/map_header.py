"""The header of a table that holds an image: it names x and y, or it lists the m/z values."""

import heapq
import re
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from ...core.block import Array
from .cells import is_number, to_number
from .columns import MOST_TITLES, Columns, read_columns
from .places import place_columns
from .rows import Row, Table

_MZ = r"(?:m[\W_]?z|mass)"
_MASS = re.compile(
    rf"(?P<before>(?:(?:intensity|peak|feature)[ ._]*)?{_MZ}[ ._:=-]*|x)?"
    rf"(?P<number>\d[\d.,_ \u00a0\u202f']*?(?:e[-+]?\d+)?)"
    rf" ?(?P<after>[\[(]?(?:{_MZ}|da|th)[\])]?)?"
    r"(?: ?[\[(]?(?:±|\+/?-) ?\d[\d.,]* ?(?:ppm|m?da|th|m/z)?[\])]?)?",  # the window of an ion
    re.IGNORECASE,
)
_HEADING = re.compile(rf"{_MZ} \d\S*|\S+(?: [\[(][^\])]*[\])])?", re.IGNORECASE)
_LONGEST_HEADING = 60
_LOOKED_AT = 16  # cells of a row
_SURELY_DATA = 4  # rows of numbers in a run; an export may have three above its data
_LARGEST_MZ = 1e5  # that is likelier than the same digits with three decimals


def masses_in(table: Table, names: list[str]) -> Array:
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
    if says_mz(names) or np.nanmax(readings[0], initial=0) >= _LARGEST_MZ:
        return min(readings, key=np.nansum)
    return readings[0]


def says_mz(names: list[str]) -> bool:
    """Whether headings call their numbers m/z values."""
    found = (_MASS.fullmatch(name[:_LONGEST_HEADING]) for name in names[:_LOOKED_AT])
    return any(match and (match["after"] or len(match["before"] or "") > 1) for match in found)


def _headings(table: Table, text: str) -> list[str]:
    cells = table.split(text)
    if len(cells) == 1 or (table.separator == " " and '"' not in text):
        cells = _HEADING.findall(" ".join(text.split()))
    return [cell.lstrip("#% ") for cell in cells]


def _candidates(table: Table) -> list[Row]:
    """The lines and comments at the top, down to a few rows into the data."""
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
    """Whether m/z values follow cells that are empty or words, above a row that fills those."""
    if says_mz(row.cells):
        return True
    cells = row.cells[:_LOOKED_AT]
    numeric = np.isfinite(masses_in(table, cells))
    if numeric.sum() < 3:
        return False
    if not (lead := int(numeric.argmax())):  # blanks between cells leave no trace of empty ones
        return all(numeric) and 0 < len(below.cells) - len(row.cells) < 4
    return any(below.cells[lead - 1 : lead])


def map_header(table: Table, rows_stated: bool) -> Row | None:
    """The row that may head an image."""
    rows = _candidates(table)
    if named := [row for row in rows if len(row.cells) > 2 and place_columns(row.cells)]:
        return named[-1]
    listing = (row for row, below in pairwise(rows) if _lists_masses(table, row, below))
    numeric = (row for row in rows if np.isfinite(masses_in(table, row.cells)).sum() > 1)
    return next(listing, next(numeric, None) if rows_stated else None)


def columns_below(table: Table, header: Row) -> Columns | None:
    """None if the rows below are not those of this header."""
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
