"""The block of numbers in a table, and its header, without the titles and footers around it."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.units import listing
from ...errors import FormatError, warn
from .cells import is_number
from .rows import Row, Table, read_table

_NUMERIC_START = re.compile(r"[-+\u2212<>~(.,$€£]*\s*[0-9]|#[A-Z/0]+[!?]|#N/A")
AXIS_NAME = re.compile(
    r"(?=.{0,200}$)"  # limits the length, since the rest takes quadratic time
    r"\W*(m\W?z|m\W?e|mass(es|e)?|mass.to.charge|(r|ret|retention)?[ ._]*(time|t)|zeit"
    r"|x ?\(.*\)|x.?axis)"
    r"([ _]*(axis|values?|array|da|min|s|sec|\d+))?\W*([\[(].*[\])])?",
    re.IGNORECASE,
)
NAME = r"\S+(?: [\[(][^\])]*[\])])?"  # among blanks: a word, with any unit in brackets
MOST_TITLES = 1000
INTENSITY = re.compile(r"(intens\w*\.?|int|abundance|value|counts) *([\[(].*)?", re.IGNORECASE)
ROW_OF_MZ = 12  # so many rising numbers in a row are taken for m/z values
_SHORT = re.compile(r"[\[(].*[\])]|[a-zµ%/.]{1,7}|", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|%|((rel|abs|ccd)\.? )?"
    r"(1/cm|cm\^?-1|cm⁻¹|[nµμ]m|k?da|amu|th|min|sec|cts|counts?(/s)?|cps|a\.? ?u\.?|mau|[mµμ]v|"
    r"arb(itrary|\.)? ?u(nits?|\.)?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Columns:
    values: Array  # (rows, columns); NaN in an empty cell
    names: list[str]  # empty strings without a header
    lines: list[int]  # of each row
    words: dict[int, list[str]]  # the columns of text, which are NaN in ``values``

    def find(self, wanted: str) -> int | None:
        """The column that has this name, or this number counting from 1."""
        names = [name.lower() for name in self.names]
        if wanted and wanted.lower() in names:
            return names.index(wanted.lower())
        return int(wanted) - 1 if wanted.isdecimal() and 0 < int(wanted) <= len(names) else None

    def texts(self, column: int, rows: Any = slice(None)) -> list[str]:
        if column in self.words:
            return np.array(self.words[column], object)[rows].tolist()
        return [f"{value:.15g}" for value in self.values[rows, column]]

    def axis_metadata(self, column: int) -> dict[str, Any]:
        name = self.names[column]
        return {} if re.fullmatch(r"(m\W?z)?", name, re.IGNORECASE) else {"axis_name": name}


def is_steady(values: Array) -> bool:
    """Whether the values rise throughout, or fall throughout."""
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def counts_rows(values: Array) -> bool:
    """Whether the values only number the rows, from 0 or 1."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def warn_of_left_out(table: Table, columns: Columns, unread: list[int]) -> None:
    """Warns of the columns that are not read, except those that only number the rows."""
    if unread := [i for i in sorted(unread) if not counts_rows(columns.values[:, i])]:
        named = listing([repr(columns.names[i][:40] or i + 1) for i in unread])
        warn(f"{table.name}: these columns hold no spectra, and are left out: {named}.")


def _shape(table: Table) -> tuple[list[int], list[int]]:
    """Which columns hold numbers, and which hold words, in a typical row of data."""
    rows = [[(cell, table.number(cell)) for cell in table[i].cells] for i in table.sample()]
    counts = [sum(is_number(value) for _, value in row) for row in rows]
    if not any(counts):
        raise FormatError(f"{table.name} holds no rows of numbers. Export the spectrum again.")
    alone = sum(count == len(row) == 1 for row, count in zip(rows, counts, strict=True))
    least = 2 if sum(count > 1 for count in counts) > alone / 2 else 1
    rows = [row for row, count in zip(rows, counts, strict=True) if count >= least]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    numeric, wordy = [], []
    for column, cells in enumerate(zip(*(row for row in rows if len(row) == width), strict=True)):
        numbers = sum(is_number(value) or bool(_NUMERIC_START.match(cell)) for cell, value in cells)
        if sum(value is None for _, value in cells) > numbers:
            wordy.append(column)
        elif numbers:
            numeric.append(column)
    if not numeric:
        raise FormatError(f"{table.name} has no column of numbers. Export the spectrum again.")
    return numeric, wordy


def _is_data(table: Table, row: Row, numeric: list[int]) -> bool:
    """Whether a row is meant as data, even if one of its cells is damaged."""
    cells = [row.cells[column] for column in numeric if column < len(row.cells)]
    if len(cells) < min(2, len(numeric)):
        return False
    values = [table.number(cell) for cell in cells]
    if is_number(values[0]):  # but "2024 run of May" is a title
        wordy = None in values and table.separator == " " and cells[0].isdigit()
        return not wordy
    if not cells[0] and len(cells) > 3:  # the first of several spectra may have ended
        return None not in values and not cells[1] and any(map(is_number, values))
    return (
        len(cells) > 1 and bool(_NUMERIC_START.match(cells[0])) and all(map(is_number, values[1:]))
    )


def _header(table: Table, first: int, width: int) -> list[str]:
    """The names above the data: a row, perhaps above one of units, or a comment."""
    line = table.line_numbers[first]
    above = {table[i].line: table[i].cells for i in range(max(0, first - 2), first)}
    above |= {n: table.split(table.comments[n]) for n in (line - 1,) if n in table.comments}
    rows = [cells for _, cells in sorted(above.items(), reverse=True)]
    if table.separator == " ":  # "Time (min)" is one name
        rows = [re.findall(NAME, " ".join(row)) if len(row) > width else row for row in rows]
    fitting = [cells for cells in rows if width - 1 <= len(cells) and not any(cells[width:])]
    fitting = [cells for cells in fitting if sum(map(bool, cells)) >= min(2, width - 1)]
    if len(fitting) > 1 and _are_units(*fitting[:2]):
        units, names = fitting[:2]
        keeps_axis = AXIS_NAME.fullmatch(units[0]) and not AXIS_NAME.fullmatch(names[0])
        return [units[0], *names[1:]] if keeps_axis and len(names) == len(units) else names
    longer = rows[0] if rows and not fitting and table.separator != " " else []
    if 1 < width < len(longer) and AXIS_NAME.fullmatch(longer[0]) and all(longer):
        warn(f"{table.name}: there are no values under {longer[width][:40]!r}; it is left out.")
    return fitting[0] if fitting else []


def _are_units(lower: list[str], upper: list[str]) -> bool:
    """Whether the lower of two header rows holds units, and the upper one the names."""
    units, names = (list(filter(None, cells[1:])) for cells in (lower, upper))
    if len(names) > 1 and len(names) == len(units) == len(set(names)) and len(set(units)) == 1:
        return True
    if not all(upper):
        return False
    bracketed = any(cell.startswith(("(", "[")) or cell.lower() == "da" for cell in lower)
    return (bracketed and all(map(_SHORT.fullmatch, lower))) or all(
        map(_UNIT.fullmatch, filter(None, lower))
    )


def _below_header(table: Table, numeric: list[int]) -> int:
    """The first row under a header that names the axis, or 0. A date above it is no data."""
    data = False
    for index in range(min(len(table) - 1, MOST_TITLES)):
        row = table[index]
        data, twice = _is_data(table, row, numeric), data
        if data and twice:
            break
        named = not data and len(row.cells) > 1 and any(map(AXIS_NAME.fullmatch, row.cells))
        words = not any(map(_NUMERIC_START.match, row.cells))
        if named and words and _is_data(table, table[index + 1], numeric):
            return index + 1
    return 0


def _with_damaged_rows(table: Table, first: int, numeric: list[int]) -> int:
    """The first row of data. A damaged axis value can make that row look like a header."""

    def values(index: int) -> list[float | None]:
        """Of a row with numbers in all but its first column; else empty."""
        cells = table[index].cells if index >= 0 else []
        found = [table.number(cells[column]) for column in numeric[1:] if column < len(cells)]
        return found if len(found) == len(numeric) - 1 and all(map(is_number, found)) else []

    if not (numbers := values(first - 1)):
        return first
    line, cells = table[first - 1]
    start = cells[numeric[0]]
    numbering = "".join(cells[numeric[1] :]).isdecimal() and numbers in (
        list(range(len(numbers))),
        list(range(1, len(numbers) + 1)),
    )
    if numbering or AXIS_NAME.fullmatch(start):
        return first
    if table.number(start) is not None or re.search(r"\d[.,]\d", start):
        return first - 1
    if not values(first - 2):  # two such lines are a list of settings
        warn(f"{table.name}, line {line} is taken as a header, though it holds numbers.")
    return first


def _parsed_by_numpy(table: Table, lines: list[str], wordy: list[int]) -> Array | None:
    """The quick way, for plain numbers and unquoted words. None if the rows are not so."""
    text, comma = "\n".join(lines), table.decimal == ","
    if not text.isascii() or '"' in text or (comma and ("." in text or table.separator == ",")):
        return None
    try:
        return np.loadtxt(
            text.replace(",", ".").split("\n") if comma else lines,
            delimiter=None if table.separator == " " else table.separator,
            comments=None,
            converters=dict.fromkeys(wordy, lambda _: np.nan),
            ndmin=2,
        )
    except ValueError:
        return None


def _parsed_by_cell(
    table: Table, indices: range, width: int, least: int, wordy: list[int]
) -> Array:
    if len(indices) * width > limits.TEXT_BYTES // 2:
        raise FormatError(
            f"{table.name} has {len(indices):,} rows of up to {width:,} cells; "
            f"the limit is {limits.TEXT_BYTES // 2:,} cells."
        )
    values = np.full((len(indices), width), np.nan)
    remedy = "Correct it, or start the line with # to leave it out"
    for into, (line, cells) in zip(values, map(table.__getitem__, indices), strict=True):
        for column, cell in enumerate(cells[:width]):
            if column not in wordy:
                if (value := table.number(cell)) is None:
                    raise table.error(line, f"{cell[:40]!r} is not a number", remedy)
                into[column] = value
        if len(cells) < least or any(cells[width:]):
            raise table.error(line, f"the row has {len(cells)} of {width} cells", remedy)
    return values


def _words(table: Table, body: range, wordy: list[int]) -> dict[int, list[str]]:
    words: dict[int, list[str]] = {column: [] for column in wordy}
    for index in body if wordy else ():
        cells = table[index].cells
        for column, texts in words.items():
            texts.append(cells[column] if column < len(cells) else "")
    return words


def read_columns(table: Table, headed: bool = False) -> Columns:
    """The numbers in a table. ``headed`` says that the caller has cut the header off."""
    numeric, wordy = _shape(table)
    rows = range(len(table))
    below = rows[_below_header(table, numeric) :]
    first = next((i for i in below if _is_data(table, table[i], numeric)), None)
    if first is None:
        raise FormatError(f"{table.name} holds no rows of numbers. Export the spectrum again.")
    last = next(i for i in reversed(rows) if _is_data(table, table[i], numeric))
    first = _with_damaged_rows(table, first, numeric)
    for index in range(last + 1, len(table)):
        line, cells = table[index]
        if is_number(table.number(cells[0])):  # a row that was cut short
            last = index
        elif any(is_number(table.number(cell)) for cell in cells):
            warn(f"{table.name}, line {line}: this row below the data is left out.")
            break
    body = range(first, last + 1)
    values = _parsed_by_numpy(table, table.lines[first : last + 1], wordy)
    if values is None:
        width = max(len(table[first].cells), numeric[-1] + 1, *(c + 1 for c in wordy))
        values = _parsed_by_cell(table, body, width, numeric[-1] + 1, wordy)
    width, lines = values.shape[1], table.line_numbers[first : last + 1]
    words = _words(table, body, wordy)
    if headed:
        return Columns(values, [], lines, words)
    names = _header(table, first, width)
    if len(names) == width - 1:  # R leaves its column of row numbers without a name
        names = [*names, ""] if np.isnan(values[:, -1]).all() else ["", *names]
    if not names and first and table.separator == "," and 2 <= len(table[first - 1].cells) < width:
        raise table.error(
            table[first].line,
            f"the row has {width} cells, but the line above it has {len(table[first - 1].cells)}",
            "If commas are both separators and decimal marks, export it with semicolons",
        )
    names = [*names, *[""] * width][:width]
    return Columns(values, names, lines, words)


def read_axis(path: Path, decimal: str | None) -> Array:
    """The m/z values in the text file that ``--mz`` names: one row or one column."""
    values = read_columns(read_table(path, decimal)).values
    values = values[:, ~np.isnan(values).all(axis=0)]
    if 1 not in values.shape:
        raise FormatError(
            f"{path.name} has {values.shape[1]} columns; a file for --mz must have one."
        )
    return values.reshape(-1)
