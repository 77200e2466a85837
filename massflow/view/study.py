"""The HTML page about a study: its ion browser, what is wrong with which slide, and the methods."""

import base64
import hashlib
from importlib.resources import files as package_files
from typing import Any

from ..core.units import count_of, rounded
from ..study.methods import methods_paragraph
from ..study.own_files import OwnFiles
from ..study.record import REPORT
from ..study.request import Result
from ..study.summary import choice_lines
from .browser.contents import browser_contents
from .browser.folder import retire_images
from .templating import rendered

# They share one scope, in this order.
_SCRIPTS = "text", "data", "canvas", "gallery", "spectrum", "list", "means", "slides", "main"


def _source(name: str) -> str:
    return (package_files(str(__package__)) / "browser" / name).read_text("utf-8")


def _browser(result: Result, files: OwnFiles) -> dict[str, Any]:
    script = "\n".join(_source(f"{name}.js") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    contents = browser_contents(result, files)
    return {"script": script, "digest": digest, "style": _source("style.css"), **contents}


def _slides(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "progress": slide,
            "done": name in result.stored and not slide.error,
            "oddities": result.oddities.get(name, []),
            "scatter": slide.drift.get("summary", {}).get("scatter_after"),
        }
        for name, slide in result.record.slides.items()
    ]


def write_report(result: Result, files: OwnFiles) -> None:
    retire_images(files)
    table = None if result.error else result.table
    paragraph = "The run failed, so there is none." if result.error else "No slide was processed."
    content = {
        "result": result,
        "choices": choice_lines(result) if table else [],
        "slides": _slides(result),
        "paragraph": methods_paragraph(table.record) if table else paragraph,
        "browser": _browser(result, files) if table else None,
        "count_of": count_of,
        "rounded": rounded,
    }
    with files.writing(REPORT) as path:
        path.write_bytes(rendered("study.html", content))
