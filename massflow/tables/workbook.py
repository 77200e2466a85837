"""A workbook of large tables of numbers, and a sheet of notes.

openpyxl takes microseconds over each cell, and passes every sheet through a temporary file whose
failure it cannot recover from. So the XML (ECMA-376, part 1) is streamed from here.
"""

import functools
import html
import itertools
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROWS, COLUMNS = 2**20, 2**14  # of a sheet
_LONGEST_TEXT = 32_767
_WIDEST_CELL = 80  # bytes of XML
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_INFINITE = ' t="e"><v>#NUM!</v>'
_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPES = "application/vnd.openxmlformats-"
_FROZEN = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
_TEXT, _HEADING = 1, 2  # of the styles. Format 49 keeps text from becoming a formula once edited.
_FONT, _PLAIN = '<sz val="11"/><name val="Calibri"/>', 'fillId="0" borderId="0"'
_STYLES = (
    f'<styleSheet {_MAIN}><fonts count="2"><font>{_FONT}</font><font><b/>{_FONT}</font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    f'<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" {_PLAIN}/></cellStyleXfs>'
    f'<cellXfs count="3"><xf numFmtId="0" fontId="0" {_PLAIN} xfId="0"/>'
    f'<xf numFmtId="49" fontId="0" {_PLAIN} xfId="0" applyNumberFormat="1"/>'
    f'<xf numFmtId="49" fontId="1" {_PLAIN} xfId="0" applyNumberFormat="1" applyFont="1"/>'
    '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)
_END = "</sheetData></worksheet>"
Texts = dict[str, int]  # the shared strings, by number. R's openxlsx garbles strings in a sheet.


class Sheet(NamedTuple):
    header: Sequence[str]
    rows: int
    lines: Callable[[], Iterable[bytes]]  # whole lines of numbers, with commas between them
    labels: Sequence[Sequence[Any]]  # the columns that come before those


def write_workbook(
    path: Path, tables: dict[str, Sheet], title: str, notes: Iterable[Sequence[Any]]
) -> None:
    """Write the tables, and then a sheet of notes. A note after an empty one is a heading."""
    texts: Texts = {}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member, xml in _frame([*tables, title]).items():
            archive.writestr(member, _XML + xml)
        for number, table in enumerate(tables.values(), 1):
            large = _needs_zip64(table, texts)
            with archive.open(f"xl/{_part(number)}", "w", force_zip64=large) as file:
                file.writelines(_table_sheet(table, texts))
        archive.writestr(f"xl/{_part(len(tables) + 1)}", _notes_sheet(list(notes), texts))
        strings = "".join(map(_shared_string, texts))
        archive.writestr("xl/sharedStrings.xml", f"{_XML}<sst {_MAIN}>{strings}</sst>")


def _part(number: int) -> str:
    return f"worksheets/sheet{number}.xml"


def _frame(names: Sequence[str]) -> dict[str, str]:
    """The members that say which sheets there are."""
    parts = [(_part(number), "worksheet") for number in range(1, len(names) + 1)]
    parts += [("styles.xml", "styles"), ("sharedStrings.xml", "sharedStrings")]
    types = "".join(
        f'<Override PartName="/xl/{part}" '
        f'ContentType="{_TYPES}officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in [("workbook.xml", "sheet.main"), *parts]
    )
    sheets = "".join(
        f'<sheet name="{html.escape(name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, name in enumerate(names, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_TYPES}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _relationships([("xl/workbook.xml", "officeDocument")]),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relationships(parts),
        "xl/styles.xml": _STYLES,
    }


def _relationships(parts: Sequence[tuple[str, str]]) -> str:
    each = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{part}"/>'
        for number, (part, kind) in enumerate(parts, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{each}</Relationships>'


def _needs_zip64(table: Sheet, texts: Texts) -> bool:
    """Whether a sheet is too large for plain ZIP.

    That must be chosen before writing, and some spreadsheets refuse ZIP64, so it is counted
    exactly.
    """
    most = (table.rows + 4) * (len(table.header) + 1) * _WIDEST_CELL
    sizes = itertools.accumulate(map(len, _table_sheet(table, texts)))
    return most > zipfile.ZIP64_LIMIT and any(size > zipfile.ZIP64_LIMIT for size in sizes)


@functools.cache
def _letters(column: int) -> str:
    """A for 0, and AA for 26."""
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _start(rows: int, columns: int, widths: Iterable[int], pane: str = "") -> str:
    sizes = "".join(
        f'<col min="{column}" max="{column}" width="{width}" customWidth="1"/>'
        for column, width in enumerate(widths, 1)
    )
    return (
        f'{_XML}<worksheet {_MAIN}><dimension ref="A1:{_letters(columns - 1)}{rows}"/>'
        f'<sheetViews><sheetView workbookViewId="0">{pane}</sheetView></sheetViews>'
        f"<cols>{sizes}</cols><sheetData>"
    )


def _cells(row: int, values: Sequence[Any], texts: Texts, style: int = _TEXT) -> str:
    """Every cell names its place. The standard does not ask for that, but R's openxlsx does."""
    return "".join(
        f'<c r="{_letters(column)}{row}"{_content(value, texts, style)}</c>'
        for column, value in enumerate(values)
        if value not in (None, "") and value == value
    )


def _shared_string(text: str) -> str:
    text = html.escape(_NOT_IN_XML.sub("\ufffd", text[:_LONGEST_TEXT]), quote=False)
    text = text.replace("\r", "&#13;")  # XML reads a bare one as a line feed
    return f'<si><t xml:space="preserve">{text}</t></si>'


def _content(value: Any, texts: Texts, style: int) -> str:
    if isinstance(value, str):
        return f' s="{style}" t="s"><v>{texts.setdefault(value, len(texts))}</v>'
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    return _INFINITE if abs(value) == math.inf else f"><v>{value}</v>"


def _notes_sheet(notes: Sequence[Sequence[Any]], texts: Texts) -> str:
    rows = "".join(
        f'<row r="{row}">{_cells(row, note, texts, _TEXT if before else _HEADING)}</row>'
        for row, (before, note) in enumerate(itertools.pairwise([[""], *notes]), 1)
    )
    return _start(max(len(notes), 1), max([1, *map(len, notes)]), (36, 20)) + rows + _END


def _table_sheet(table: Sheet, texts: Texts) -> Iterator[bytes]:
    widths = (min(max(len(heading) + 3, 12), 40) for heading in table.header)
    yield _start(table.rows + 1, len(table.header), widths, _FROZEN).encode()
    yield f'<row r="1">{_cells(1, table.header, texts, _HEADING)}</row>'.encode()
    columns = range(len(table.labels), len(table.header))
    numbers = "".join(f'<c r="{_letters(column)}#"><v>%b</v></c>' for column in columns)
    around = f'<row r="#">%b{numbers}</row>'.encode().split(b"#")
    starts = zip(range(2, table.rows + 2), *table.labels, strict=True)

    def row(line: bytes) -> bytes:
        number, *labels = next(starts)
        first = _cells(number, labels, texts).encode()
        return (b"%d" % number).join(around) % (first, *line.split(b","))

    for lines in table.lines():
        rows = b"".join(map(row, lines.splitlines()))
        if b"NaN" in lines:
            rows = rows.replace(b"><v>NaN</v></c>", b"/>")
        if b"inf" in lines:
            rows = re.sub(rb"><v>-?inf</v>", _INFINITE.encode(), rows)
        yield rows
    yield _END.encode()
