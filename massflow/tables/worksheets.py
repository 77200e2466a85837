"""The cells of a workbook, as a spreadsheet shows them."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..core.units import format_bytes
from ..errors import FormatError
from ..io.text.separators import IsHeader

_MOST_BYTES = 2**26
_MOST_ROWS, _MOST_COLUMNS = 2**20, 256  # of a worksheet, that are looked at
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMAT_PART = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|.')  # ECMA-376, part 1, 18.8.31
Rows = dict[int, list[Any]]  # by their numbers, from 1


class Number(float):
    """A cell's exact value, whose text keeps the zeros that its format adds, as in 001 or 1.10."""

    text: str

    def __str__(self) -> str:
        return self.text


def require_small(path: Path, size: int) -> None:
    if size > _MOST_BYTES:
        raise FormatError(
            f"{path.name} is past the limit of {format_bytes(_MOST_BYTES)} for a list."
        )


def worksheets(path: Path, is_header: IsHeader) -> dict[str, Rows]:
    """The filled rows of each visible sheet, by its title."""
    import openpyxl

    try:
        with path.open("rb") as file, zipfile.ZipFile(path) as archive, warnings.catch_warnings():
            require_small(path, sum(member.file_size for member in archive.infolist()))
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            formulas, values = (
                openpyxl.load_workbook(file, read_only=True, data_only=calculated).worksheets
                for calculated in (False, True)
            )
            return {
                sheet.title: _spread(_rows(sheet, calculated), _merged(sheet), is_header)
                for sheet, calculated in zip(formulas, values, strict=True)
                if sheet.sheet_state == "visible"
            }
    except FormatError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise FormatError(
            f"{path.name} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None


def _rows(formulas: Any, values: Any) -> Rows:
    """The cells of each filled row. A formula that was never calculated counts as its text."""
    if not (written := dict(_filled_rows(formulas))):
        return {}
    rows, width = {}, max(map(len, written.values()))
    for number, cells in enumerate(values.iter_rows(max_row=max(written), max_col=width), 1):
        if row := written.get(number):
            shown = [_shown(cell, formula) for cell, formula in zip(cells, row, strict=False)]
            rows[number] = shown + [""] * (width - len(row))
    return rows


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """The rows that have a value, cut after the last one.

    A sheet's own size cannot be used, since a cell that is only formatted may lie a million rows
    away.
    """
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, empty = sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True), None
    for number, row in enumerate(islice(rows, _MOST_ROWS), 1):
        if row is empty or row.count(None) == len(row):
            empty = row
        else:
            last = max(column for column, value in enumerate(row) if value is not None)
            yield number, list(row[: last + 1])


def _merged(sheet: Any) -> list[Any]:
    """Its ranges of merged cells, which openpyxl lists only if it builds every cell in them."""
    from openpyxl.worksheet.cell_range import CellRange

    with sheet._get_source() as xml:
        return [CellRange(cells.decode()) for cells in _MERGED.findall(xml.read())]


def _spread(rows: Rows, merged: list[Any], is_header: IsHeader) -> Rows:
    """A merged cell belongs to every row that it spans, unless it is a heading."""
    for cells in merged:
        top, column = rows.get(cells.min_row, []), cells.min_col - 1
        if column < len(top) and not is_header(list(map(str, top))):
            for number in filter(rows.__contains__, range(cells.min_row, cells.max_row + 1)):
                rows[number][column] = top[column]
    return rows


def _shown(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None:
        calculated = getattr(cell, "data_type", "") == "str"  # with empty text as its result
        return "" if formula is None or calculated else str(formula)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _formatted(value, cell.number_format)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    return value


def _formatted(value: float, number_format: str) -> Number | str:
    """A number with the zeros, words and per cent sign of its format, but never rounded."""
    parts = _FORMAT_PART.findall(number_format + ";")
    parts = parts[: parts.index(";")] if ";" in parts else []
    places = [at for at, part in enumerate(parts) if part in ("0", "#", "General")]
    scaled = value * 100 if "%" in parts else value
    digits = str(scaled) if isinstance(scaled, int) else f"{scaled:.15g}"
    number = Number(value)
    if not places or "e" in digits or not {"E", "e", "?"}.isdisjoint(parts):
        number.text = str(value) if "%" in parts else digits
        return number
    texts = [_literal(part) for part in parts]
    worded = bool("".join(texts).strip())
    point = parts.index(".") if "." in parts else len(parts)
    whole, _, fraction = digits.lstrip("-").partition(".")
    whole = whole.zfill(parts[:point].count("0"))
    for at in reversed([at for at in places[1:] if at < point]):  # 00-000 has a dash among them
        whole, texts[at] = whole[:-1], whole[-1:]
    texts[places[0]] = whole
    if fraction := fraction.ljust(parts[point:].count("0"), "0"):
        texts[places[-1]] += f".{fraction}"
    number.text = "-" * (value < 0) + "".join(texts).strip()
    return number.text if worded else number


def _literal(part: str) -> str:
    """What a part of a format prints by itself. Digits, colours and padding print nothing."""
    if part in ("0", "#", "General", ".", ",") or part.startswith(("[", "_", "*")):
        return ""
    return part[1:] if part.startswith("\\") else part.strip('"')
