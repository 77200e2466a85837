"""The rows of a compound list, from text or from a workbook."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from ..core.units import format_bytes
from ..errors import FormatError, warn
from ..io.encodings import marked_encoding
from ..io.text import Table
from ..io.text.cells import is_number, to_number
from .headings import is_header, names_mz

_MOST_BYTES = 2**26
_MOST_ROWS, _MOST_COLUMNS = 2**20, 256  # of a worksheet, that are looked at
_SEPARATORS = "\t;|, "


class Line(NamedTuple):
    number: int  # from 1, for messages
    cells: list[Any]  # text, or a workbook's numbers, switches and dates


def _is_numbered_mz(heading: str) -> bool:
    """Whether m/z follows a column without a heading, in which pandas and R number the rows."""
    return heading.lstrip('" ').startswith(",") and names_mz([heading])


class _HeadedTable(Table):
    """Names hold blanks, commas and digits, so the header is surer of the separator than they."""

    def _separator(self) -> str:
        for line in [*self.lines[:50], *self.comments.values()]:
            for self.separator in _SEPARATORS:
                if self.separator in line and is_header(self.split(line)):
                    return self.separator
        if any(map(_is_numbered_mz, [*self.lines[:50], *self.comments.values()])):
            return ","
        if self._is_one_column():
            return ";"  # which leaves decimal commas and blanks in their cells
        return super()._separator()

    def _is_one_column(self) -> bool:
        lines = [line.strip().strip('"') for line in self.lines[:50]]
        if any(re.search(r'[;|\t"]|,$', line) for line in lines):
            return False
        if any(names_mz([line]) for line in [*lines, *self.comments.values()]):
            return True
        # Without a heading, 105,5 could also be two cells.
        if not lines or not all(" " not in n and is_number(to_number(n, ",")) for n in lines):
            return False
        if not self.stated_decimal and (doubt := next((n for n in lines if "," in n), None)):
            warn(f"{self.name}: {doubt!r} is read as one m/z. Head the columns to settle that.")
        return True

    def _decimal(self) -> str:
        return "."  # unused: the mark is settled by the m/z and tolerance columns alone


def read_lines(path: Path, decimal: str | None = None) -> list[Line]:
    """Without empty ones and comments."""
    require_small(path, path.stat().st_size)
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FormatError(f"{path.name} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return workbook_lines(path)
    table = _HeadedTable(data, path.name, decimal)
    lines = _without_row_names(table, [Line(*row) for row in table])
    if not any(is_header(line.cells) for line in lines[:50]):  # it may be written as a comment
        commented = (Line(number, table.split(text)) for number, text in table.comments.items())
        lines += [line for line in commented if len(line.cells) > 1 and names_mz(line.cells)][:1]
    if _is_legacy(data) and not all(cell.isascii() for line in lines for cell in line.cells):
        warn(f"{path.name} is read as Windows-1252. If names look wrong, save it as CSV UTF-8.")
    return sorted(lines)


def _without_row_names(table: Table, lines: list[Line]) -> list[Line]:
    """R's write.table starts each row with its number, in quotes, and leaves no place above it."""
    named = all(re.match(r'"\d+"', text) for text in table.lines[1:])
    if named and all(len(line.cells) == len(lines[0].cells) + 1 for line in lines[1:]):
        return [*lines[:1], *(Line(number, cells[1:]) for number, cells in lines[1:])]
    return lines


def _is_legacy(data: bytes) -> bool:
    """Whether the text is in a code page, which nothing in it can name."""
    return not marked_encoding(data) and data.decode("utf-8", "replace").encode() != data


def require_small(path: Path, size: int) -> None:
    if size > _MOST_BYTES:
        raise FormatError(
            f"{path.name} is past the limit of {format_bytes(_MOST_BYTES)} for a list."
        )


def workbook_lines(path: Path, fits: Callable[[Sequence[Any]], bool] = is_header) -> list[Line]:
    """Of the first visible sheet that has a header, or else the first that has anything."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_small(path, sum(member.file_size for member in archive.infolist()))
        values, formulas = (_sheets(path, data_only) for data_only in (True, False))
    except FormatError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise FormatError(
            f"{path.name} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    sheets = {}
    for title, written in formulas.items():
        # A formula that no spreadsheet has calculated yet has no value, and counts as its text.
        lines, width = [], max(map(len, written.values()), default=0)
        for number, row in written.items():
            pairs = zip_longest(values[title].get(number, ()), row)
            cells = [_cell(formula if value is None else value) for value, formula in pairs]
            lines.append(Line(number, cells + [""] * (width - len(cells))))
        sheets[title] = [line for line in lines if _has_content(line.cells)]
    headed = [t for t, lines in sheets.items() if any(fits(n.cells) for n in lines[:50])]
    if not headed:
        headed = [t for t, lines in sheets.items() if any(names_mz(n.cells) for n in lines[:50])]
    if len(headed) > 1:
        warn(f"{path.name} has several sheets with such a list; only {headed[0]!r} is read.")
    return sheets[headed[0]] if headed else next(filter(None, sheets.values()), [])


def _sheets(path: Path, data_only: bool) -> dict[str, dict[int, list[Any]]]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=data_only).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs state them wrongly
                sheets[sheet.title] = dict(_filled_rows(sheet))
        return sheets


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """Up to their last value: a cell that is only formatted may lie a million rows away."""
    rows, empty = sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True), None
    for number, row in enumerate(islice(rows, _MOST_ROWS), 1):
        if row is empty or row.count(None) == len(row):
            empty = row
        else:
            last = max(column for column, value in enumerate(row) if value is not None)
            yield number, list(row[: last + 1])


def _cell(value: Any) -> Any:
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _has_content(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return bool(filled) and not (len(filled) == 1 and str(filled[0]).startswith("#"))
