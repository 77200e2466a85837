"""One cell of a table: as a number, and as text that a spreadsheet will not run."""

import csv
import io
import math
import re
from collections.abc import Iterable

_MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "-"}
_SPACES = " \u00a0\u202f\u2009'\u2019"  # between thousands, whatever the decimal mark
_AS_ASCII = {0x2212: ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = "|".join(rf"(?:[{marks}][0-9]{{3}})++" for marks in (group, _SPACES))  # never both
    whole = rf"[0-9]++|[1-9][0-9]{{0,2}}(?:{grouped})"
    after = r"\.[0-9]*+" if mark == "." else ",[0-9]++"
    return re.compile(
        rf"[-+]?(?:(?:(?:{whole})(?:{after})?|[{mark}][0-9]++)(?:[ed][-+]?[0-9]++)?|inf|infinity)"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("d", "e", "," + _SPACES),
    ",": str.maketrans("d,", "e.", "." + _SPACES),
}


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value; NaN if it is empty or says that it is missing; None if it is text."""
    text = (cell if cell.isascii() else cell.translate(_AS_ASCII)).strip().lower()
    if text in _MISSING:
        return math.nan
    if text.startswith('="') and text.endswith('"'):  # ="001" keeps Excel from reformatting
        text = text[2:-1]
    text = text.removeprefix("'")
    return float(text.translate(_PLAIN[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def as_text(text: str) -> str:
    """For a CSV cell: with an apostrophe before what a spreadsheet would take for a formula."""
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula else text


def as_line(cells: Iterable[object], separator: str) -> str:
    """One line of CSV, in which a cell that holds any kind of line break is quoted."""
    csv.writer(line := io.StringIO(), delimiter=separator, lineterminator="\r\n").writerow(cells)
    return line.getvalue()[:-2] + "\n"
