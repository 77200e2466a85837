"""Rows of cells from a text file, whatever its encoding, separator and decimal mark."""

import bisect
import copy
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple, Self

from ...core import limits
from ...core.units import format_bytes
from ...errors import FormatError
from ..charset import charset_of
from .cells import is_number, to_number
from .separators import guess_separator, split

COMMENT = re.compile(r'\s*"?(?:#(?!(?:N/A|NV|[A-Z/0]+[!?]|#{3,}\s*[,;\t]\s*\d))|%|//)')
_STATED_SEPARATOR = re.compile(r'"?sep=([\t;|, ])"?[\t;|, ]*', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^"]*$')
_PADDING = re.compile(r'(?<=[^\d\0.,])\0++(?=["\t,;|\r\n])')  # of words with a fixed width
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 100_000


class Row(NamedTuple):
    line: int  # from 1, for messages
    cells: list[str]  # without quotes and surrounding blanks


def decode(data: bytes, name: str, charset: str | None = None) -> str:
    """The text, without the padding and the invisible marks that some programs add."""
    text = data.decode(charset or charset_of(data), "replace").rstrip("\0\x1a")
    if "\0" in text:
        text = _PADDING.sub("", text)
    if "\0" in text or data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise FormatError(f"{name} is not plain text. Unpack it, or export it as CSV.")
    return text.replace("\ufeff", "").replace("\u200b", "")


def without_remark(line: str) -> str:
    """The line without a comment that follows its values."""
    before, mark, after = line.partition(" # ")
    return before if mark and before.strip() and set(after).isdisjoint('",;\t') else line


def numbered_lines(text: str, name: str) -> Iterator[tuple[int, str]]:
    """The lines that are not empty, with their numbers. A quoted cell may span a few lines."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n") if text.count("\n") <= limits.TEXT_LINES else []
    if not lines or max(map(len, lines)) > limits.TEXT_LINE_CHARACTERS:
        raise FormatError(
            f"{name} is past the limit of {limits.TEXT_LINES:,} lines or of "
            f"{limits.TEXT_LINE_CHARACTERS:,} characters in one. Export it as imzML, HDF5 or npy."
        )
    for at, line in enumerate(lines):
        if '"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line):
            after = lines[at + 1 : at + 5]
            count = next((n for n, more in enumerate(after, 1) if '"' in more), 0)
            if count and after[count - 1].count('"') % 2:
                line = " ".join([line, *after[:count]])
                lines[at + 1 : at + 1 + count] = [""] * count
        if line.strip(' \t,;|"\u00a0'):
            yield at + 1, line


def stated_separator(line: str) -> str | None:
    """The separator in a line like ``sep=;``, which Excel obeys at the top of a file."""
    return stated[1] if (stated := _STATED_SEPARATOR.fullmatch(line)) else None


class Table:
    """Iterates over its rows, leaving out comments and empty rows. Titles and headers stay in.

    ``number(cell)`` reads a cell with the file's decimal mark.
    """

    def __init__(self, data: bytes, name: str, decimal: str | None = None) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        self.name, self.stated_decimal = name, decimal
        self.lines, self.line_numbers = list[str](), list[int]()
        self.comments: dict[int, str] = {}  # by line
        text, stated = decode(data, name), None
        commented = any(mark in text for mark in ("#", "%", "//"))
        for number, line in numbered_lines(text, name):
            if not self.lines and (separator := stated_separator(line)):
                stated = separator
            elif commented and (mark := COMMENT.match(line)):
                self.comments[number] = line[mark.end() :]
            else:
                self.lines.append(without_remark(line) if commented else line)
                self.line_numbers.append(number)
        sample = [self.lines[index] for index in self.sample()]
        self.separator = stated or guess_separator(sample, decimal)
        self.decimal = decimal or self._decimal()

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        return Row(self.line_numbers[index], self.split(self.lines[index]))

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def below(self, line: int) -> Self:
        rest, first = copy.copy(self), bisect.bisect(self.line_numbers, line)
        rest.lines, rest.line_numbers = self.lines[first:], self.line_numbers[first:]
        return rest

    def split(self, line: str) -> list[str]:
        return split(line, self.separator)

    def number(self, cell: str) -> float | None:
        """NaN for an empty or missing value, None for text."""
        return to_number(cell, self.decimal)

    def error(self, line: int, cause: str, remedy: str) -> FormatError:
        return FormatError(f"{self.name}, line {line}: {cause}. {remedy}.")

    def sample(self) -> range:
        """The indices of some rows, spread over the file."""
        size = sum(map(len, self.lines))
        count = max(5, min(_SAMPLE_LINES, _SAMPLE_CHARACTERS * len(self) // max(size, 1)))
        return range(len(self) - 1, -1, -max(1, len(self) // count))

    def _decimal(self) -> str:
        """The decimal mark, from cells that only one mark can read, unlike 1,234 and 1.234."""
        if self.separator != ";":
            sign = '"' if self.separator == "," else ","
            lines = (line for line in self.lines if sign in line)
            found = (cell for line in lines for cell in self.split(line) if "," in cell)
            if not any(is_number(to_number(cell, ",")) for cell in found):
                return "."
        doubts: dict[str, tuple[int, str]] = {}
        marked, bare = set[int](), set[int]()  # columns
        for indices in (self.sample(), range(len(self))):
            votes = Counter[str]()
            for index in indices:
                line = self.lines[index]
                if self.separator == "," and "." not in line and '"' not in line:
                    continue
                cells = self.split(line)[:64]
                pairs = [(to_number(cell, "."), to_number(cell, ",")) for cell in cells]
                wordy = (None, None) in pairs  # perhaps a title, which says little of the data
                for column, (dot, comma) in enumerate(pairs):
                    if is_number(dot) != is_number(comma):
                        votes["." if is_number(dot) else ","] += 1 if wordy else 100
                    elif is_number(dot) and dot != comma:
                        mark = "," if "," in cells[column] else "."
                        doubts[mark] = self.line_numbers[index], cells[column]
                        marked.add(column)
                    elif is_number(dot) and not wordy:
                        bare.add(column)
            if votes.total() >= 100 or (votes and indices.step > 0):
                return max(".,", key=votes.__getitem__)
        # 987 above 1.234 looks like thousands; a column with three decimals throughout does not.
        mixed, semicolons = not marked.isdisjoint(bare), self.separator == ";"
        if set(doubts) <= {"."} and not (mixed and semicolons):
            return "."
        # An axis value such as 500,123 has decimals, since no m/z axis lies in the 100,000s.
        hundreds = re.fullmatch(r"\d{3},\d{3}", self[len(self) // 2].cells[0])
        if set(doubts) == {","} and not mixed and (semicolons or hundreds):
            return ","
        if self.separator == "," and "." in doubts:
            return "."
        number, cell = doubts.get(",") or doubts["."]
        raise self.error(
            number, f"{cell!r} may have decimals or thousands", "Give --decimal . or --decimal ,"
        )


def read_table(source: Path | IO[bytes], decimal: str | None = None, name: str = "") -> Table:
    """``source`` is a path, or an open binary stream that ``name`` describes."""
    if isinstance(source, Path):
        _require_small(source.name, source.stat().st_size)
        with source.open("rb") as file:
            return read_table(file, decimal, source.name)
    data = bytearray()
    while piece := source.read(2**20):
        data += piece
        _require_small(name, len(data))
    return Table(bytes(data), name, decimal)


def _require_small(name: str, size: int) -> None:
    if size > limits.TEXT_BYTES:
        raise FormatError(
            f"{name} is past the limit of {format_bytes(limits.TEXT_BYTES)} for text. "
            "Export it as imzML, HDF5 or npy."
        )
