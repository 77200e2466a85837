"""The rows under a header, from text or a workbook, as people save sample sheets and regions."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import FormatError
from ..io.text import Table
from .sheets import Line, require_small, workbook_lines

_TITLE_LINES = 50
Fits = Callable[[Sequence[str]], bool]


def plain(heading: Any) -> str:
    return re.sub(r"[\W_]", "", str(heading).casefold())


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
        lines = workbook_lines(path, is_header)
    else:
        table = _Text(data, path.name, fits)
        lines = [Line(*row) for row in table]
        if not any(is_header(line.cells) for line in lines[:_TITLE_LINES]):
            lines += [Line(number, table.split(text)) for number, text in table.comments.items()]
    header = next((line for line in sorted(lines)[:_TITLE_LINES] if is_header(line.cells)), None)
    if header is None:
        raise FormatError(f"{path.name} has no header with {wanted}. Add one.")
    width, rows = len(header.cells), []
    for number, cells in sorted(lines):
        if number > header.number and cells != header.cells:
            if any(cell != "" for cell in cells[width:]):
                raise FormatError(
                    f"{path.name}, line {number} has more cells than the header. "
                    "Put quotes around a cell that holds the separator."
                )
            rows.append(Line(number, [*cells[:width], *[""] * (width - len(cells))]))
    return list(map(str, header.cells)), rows
