"""A workbook of large tables of numbers, and a sheet of notes.

openpyxl writes all that holds text. It takes microseconds over each cell, so the rows of numbers
are streamed into its sheets afterwards.
"""

import html
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROWS, COLUMNS = 2**20, 2**14  # of a sheet
_LONGEST_TEXT = 32_767
_WIDEST_CELL = 40  # bytes of XML
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_INFINITE = b'<c t="e"><v>#NUM!</v></c>'


class Sheet(NamedTuple):
    header: Sequence[str]
    rows: int
    lines: Iterable[bytes]  # whole lines of numbers, with commas between them
    labels: Sequence[Sequence[str]]  # columns of text, which come first


def write_workbook(
    path: Path, tables: dict[str, Sheet], title: str, notes: Iterable[Sequence[Any]]
) -> None:
    """A note that follows an empty one is a header."""
    import openpyxl
    from openpyxl.utils import get_column_letter

    book, parts = openpyxl.Workbook(write_only=True), {}
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, heading in enumerate(table.header, 1):
            width = min(max(len(heading) + 3, 12), 40)
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.append(_cells(sheet, table.header, bold=True))
        parts[sheet] = table
    sheet, bold = book.create_sheet(title), False
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 36, 20
    for note in notes:
        sheet.append(_cells(sheet, note, bold))
        bold = not note
    book.save(frame := io.BytesIO())
    by_member = {sheet.path.lstrip("/"): table for sheet, table in parts.items()}
    with (
        zipfile.ZipFile(frame) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for member in source.namelist():
            if (found := by_member.get(member)) is None:
                target.writestr(member, source.read(member))
                continue
            large = found.rows * len(found.header) * _WIDEST_CELL > zipfile.ZIP64_LIMIT
            corner = f"{get_column_letter(len(found.header))}{found.rows + 1}"
            with target.open(member, "w", force_zip64=large) as file:
                file.writelines(_filled(source.read(member), corner, found))


def _cells(sheet: Any, values: Sequence[Any], bold: bool) -> list[Any]:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    cells = []
    for value in values:
        if isinstance(value, str):
            cell = WriteOnlyCell(sheet, _fit(value))
            cell.data_type, cell.number_format = "s", "@"  # never a formula, also once it is edited
        else:
            cell = WriteOnlyCell(sheet, value)
        if bold:
            cell.font = Font(name="Calibri", size=11, bold=True)
        cells.append(cell)
    return cells


def _fit(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text[:_LONGEST_TEXT])


def _text_cells(texts: Iterable[str]) -> bytes:
    cells = (f'<c t="inlineStr"><is><t>{html.escape(_fit(text))}</t></is></c>' for text in texts)
    return "".join(cells).encode()


def _filled(sheet: bytes, corner: str, table: Sheet) -> Iterator[bytes]:
    """A cell that names no place follows the one before it."""
    head, end, tail = sheet.rpartition(b"</sheetData>")
    extent = f'<dimension ref="A1:{corner}"/>'.encode()
    yield re.sub(rb"(<dimension[^>]*>)?(?=<sheetViews)", extent, head, count=1)
    starts = (
        b'<row r="%d">%b' % (number, _text_cells(texts))
        for number, *texts in zip(range(2, table.rows + 2), *table.labels, strict=True)
    )
    for lines in table.lines:
        cells = lines[:-1].replace(b",", b"</v></c><c><v>")
        rows = b"".join(b"%b<c><v>%b</v></c></row>" % (next(starts), n) for n in cells.split(b"\n"))
        if b"NaN" in lines:
            rows = rows.replace(b"<c><v>NaN</v></c>", b"<c/>")
        if b"inf" in lines:
            rows = re.sub(rb"<c><v>-?inf</v></c>", _INFINITE, rows)
        yield rows
    yield end + tail
