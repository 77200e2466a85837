"""The one reader of sample sheets, region tables and compound lists, from text or a workbook.

Cells come as the user sees them. What they mean is left to the caller.
"""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import FormatError, warn
from ..io.charset import charset_of
from ..io.text.rows import COMMENT, decode, numbered_lines, stated_separator, without_remark
from ..io.text.separators import IsHeader, guess_separator, split
from .worksheets import require_small, worksheets

_TITLE_LINES = 1000  # that may come before the header
_SAMPLE_LINES = 300
_UNITS = re.compile(r"[-=:_ ]*|[\[(].*[\])]|px|pixels?")
TOTAL = re.compile(r"(grand )?(total|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


class Line(NamedTuple):
    number: int  # from 1, for messages
    cells: list[Any]  # text, or a workbook's numbers and dates, whose ``str`` is what it shows
    quoted: bool = False  # whether the first cell is in quotes, or in a workbook

    @property
    def commented(self) -> bool:
        """Whether it starts like a comment. It may still be a row, as that of a sample ``#1``."""
        return bool(COMMENT.match(",".join(map(str, self.cells[:2]))))

    @property
    def is_remark(self) -> bool:
        """Whether a blank follows the mark, which is usual in a comment and rare in a name."""
        return bool(re.match(r"(#+|%|//)( |$)", str(self.cells[0])))

    @property
    def is_units(self) -> bool:
        """Whether it holds only dashes or units, as a second line of the header does."""
        return all(_UNITS.fullmatch(str(cell)) for cell in self.cells)


class Sheet(NamedTuple):
    header: Line | None
    rows: list[Line]  # below the header and at least as long, with those that are ``commented``


def plain(heading: Any) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(heading)).casefold())


def read_rows(path: Path, is_header: IsHeader, decimal: str | None = None) -> Sheet:
    """Read a text file or a workbook. ``is_header`` recognises the row of headings."""
    require_small(path, path.stat().st_size)
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FormatError(f"{path.name} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _of_workbook(path, is_header)
    return _of_text(data, path.name, is_header, decimal)


def padded(name: str, header: Line, rows: Sequence[Line]) -> list[list[str]]:
    """The text of each row's cells, one under each heading."""
    width = len(header.cells)
    for row in rows:
        if any(map(str, row.cells[width:])):
            raise FormatError(
                f"{name}, line {row.number} has more cells than the header. "
                "Put quotes around a cell that holds the separator."
            )
    return [list(map(str, row.cells[:width])) for row in rows]


def near_twins(cells: Sequence[Any]) -> str | None:
    """Two names that differ only in case, width or a final period."""
    seen = dict[str, str]()
    for name in (cell for cell in cells if isinstance(cell, str)):
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := seen.setdefault(key, name)) != name:
            return f"{other!r} and {name!r}"
    return None


def _of_workbook(path: Path, is_header: IsHeader) -> Sheet:
    """The first visible sheet that has a header, or else the first that has anything."""
    sheets = {}
    for title, rows in worksheets(path, is_header).items():
        lines = [Line(number, list(map(_tidy, row)), quoted=True) for number, row in rows.items()]
        sheets[title] = _divided(lines, is_header)
    widths = {title: _filled(sheet.header) for title, sheet in sheets.items() if sheet.header}
    headed = [title for title, width in widths.items() if width > 1] or list(widths)
    if len(headed) > 1:
        warn(f"{path.name} has several sheets with such a list; only {headed[0]!r} is read.")
    if headed:
        return sheets[headed[0]]
    return next((sheet for sheet in sheets.values() if sheet.rows), Sheet(None, []))


def _of_text(data: bytes, name: str, is_header: IsHeader, decimal: str | None) -> Sheet:
    charset = charset_of(data)
    numbered = numbered_lines(decode(data, name, charset), name)
    texts = {number: text for number, text in numbered if not text.startswith("```")}
    bare = {number: text for number, text in texts.items() if not COMMENT.match(text)}
    if bare and (separator := stated_separator(bare[min(bare)])):
        del texts[min(bare)]
    else:
        sample = list(bare.values())
        comments = [COMMENT.sub("", text, 1) for n, text in texts.items() if n not in bare]
        top = sample[:_TITLE_LINES] + comments[:_TITLE_LINES]
        sample = sample[:: 1 + len(sample) // _SAMPLE_LINES]
        separator = guess_separator(sample, decimal, is_header, top)
    lines = []
    for number, text in texts.items():
        cells = split(without_remark(text) if separator == " " else text, separator)
        lines.append(Line(number, list(map(_tidy, cells)), text.lstrip().startswith('"')))
    sheet = _divided(_without_row_names(lines), is_header)
    if not charset.startswith(("ascii", "utf")):
        _tell_of_code_page(name, charset, sheet)
    return sheet


def _tell_of_code_page(name: str, charset: str, sheet: Sheet) -> None:
    """Nothing in a file names its code page, and a few letters can fit several."""
    cells = (cell for line in (*sheet.rows, sheet.header) if line for cell in line.cells)
    if example := next((cell for cell in cells if not cell.isascii()), None):
        warn(
            f"{name} is not Unicode, and is read as {charset}, which gives {example[:40]!r}. "
            "If that is wrong, save it as CSV UTF-8."
        )


def _without_row_names(lines: list[Line]) -> list[Line]:
    """R's write.table starts each row with its number, in quotes, and leaves no place above it."""
    for line in lines[1:]:
        numbered = line.quoted and line.cells[0].isdecimal()
        if not numbered or len(line.cells) != len(lines[0].cells) + 1:
            return lines
    return [*lines[:1], *(line._replace(cells=line.cells[1:]) for line in lines[1:])]


def _tidy(cell: Any) -> Any:
    """A cell's text in one normal form, so that names which look the same are the same.

    A spreadsheet shows ``="001"`` as 001.
    """
    if not isinstance(cell, str):
        return cell
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        cell = cell[2:-1]
    return unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip()


def _filled(line: Line) -> int:
    return len(line.cells) - line.cells.count("")


def _divided(lines: list[Line], is_header: IsHeader) -> Sheet:
    """Split the lines into the header, if there is one, and the rows below it."""
    lines = list(filter(_filled, lines))
    top = lines[:_TITLE_LINES]
    candidates = [line for line in top if not line.commented]
    for line in (line for line in top if line.commented):  # NumPy writes the header as a comment
        first, *rest = line.cells
        first = COMMENT.sub("", first, 1).strip()
        # A lone mark heads row numbers, unless the rows have no cell for it.
        apart = not first and len(lines[-1].cells) < len(line.cells)
        candidates.append(line._replace(cells=rest if apart else [first, *rest]))
    fitting = [line for line in candidates if is_header(list(map(str, line.cells)))]
    # A lone heading such as "m/z" may as well be a title.
    header = next((line for line in fitting if _filled(line) > 1), next(iter(fitting), None))
    if header is None:
        return Sheet(None, lines)
    rows = [line for line in lines if line.number > header.number and line.cells != header.cells]
    for row in rows:
        row.cells.extend([""] * (len(header.cells) - len(row.cells)))
    return Sheet(header._replace(cells=list(map(str, header.cells))), rows)
