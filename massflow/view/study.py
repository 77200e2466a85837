"""The HTML page about a study."""

from ..study.methods import methods_paragraph
from ..study.own_files import OwnFiles
from ..study.record import REPORT
from ..study.request import Result
from ..study.summary import choice_lines
from .page import write_page


def write_report(result: Result, files: OwnFiles) -> None:
    table = result.table
    content = {
        "result": result,
        "choices": choice_lines(result),
        "slides": list(result.record.slides.items()),
        "features": len(result.raw.names) if result.raw else 0,
        "paragraph": methods_paragraph(table.record) if table else "No slide was processed.",
    }
    with files.writing(REPORT) as path:
        write_page(path, "study.html", lambda: content)
