"""The rows under a header, from text or a workbook, as people save sample sheets and regions."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import FormatError, warn
from ..io.text import Table
from .sheets import Line, require_small, workbook_lines

_TITLE_LINES = 50
Fits = Callable[[Sequence[str]], bool]


def plain(heading: Any) -> str:
    return re.sub(r"[\W_]", "", str(heading).casefold())


def _tidy(cell: Any) -> Any:
    """Names that look the same must be the same."""
    return (
        unicodedata.normalize("NFC", cell.replace("\xa0", " ")) if isinstance(cell, str) else cell
    )


class _Text(Table):
    def __init__(self, data: bytes, name: str, fits: Fits) -> None:
        self.fits = fits
        super().__init__(data, name, ".")

    def _separator(self) -> str:
        """The one that parts the header. A header of one column leaves the other lines whole."""
        for line in [*self.lines[:_TITLE_LINES], *self.comments.values()]:
            for self.separator in (each for each in "\t;,| " if each in line):
                if self.fits(list(map(plain, self.split(line)))):
                    return self.separator
            if self.fits([plain(line)]):
                break
        return "\t"


def headed_lines(path: Path, fits: Fits, wanted: str) -> tuple[list[str], list[Line]]:
    """The first line whose ``plain`` cells fit, and the lines below it, each of its length."""
    require_small(path, path.stat().st_size)

    def is_header(cells: Sequence[Any]) -> bool:
        return fits(list(map(plain, cells)))

    if (data := path.read_bytes()).startswith(b"PK\x03\x04"):
        lines, comments = workbook_lines(path, is_header), []
    else:
        table = _Text(data, path.name, fits)
        lines = [Line(*row) for row in table if not row.cells[0].startswith("```")]
        comments = [Line(number, table.split(text)) for number, text in table.comments.items()]
        if not any(is_header(line.cells) for line in lines[:_TITLE_LINES]):
            lines += [line for line in comments if is_header(line.cells)][:1]
    header = next((line for line in sorted(lines)[:_TITLE_LINES] if is_header(line.cells)), None)
    if header is None:
        raise FormatError(f"{path.name} has no header with {wanted}. Add one.")
    width, rows = len(header.cells), []
    if left := [n for n, cells in comments if n > header.number and len(cells) == width > 1]:
        warn(f"{path.name}, line {left[0]} is taken for a comment. If it is none, quote it.")
    for number, cells in sorted(lines):
        if number > header.number and cells != header.cells:
            if any(cell != "" for cell in cells[width:]):
                raise FormatError(
                    f"{path.name}, line {number} has more cells than the header. "
                    "Put quotes around a cell that holds the separator."
                )
            rows.append(Line(number, [*map(_tidy, cells[:width]), *[""] * (width - len(cells))]))
    return list(map(str, header.cells)), rows


def near_twins(cells: Sequence[Any]) -> str | None:
    """Two names that differ only in case, width or a final period."""
    seen = dict[str, str]()
    for name in (cell for cell in cells if isinstance(cell, str)):
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := seen.setdefault(key, name)) != name:
            return f"{other!r} and {name!r}"
    return None
