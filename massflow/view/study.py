"""The HTML page about a study: its ion browser, what is wrong with which slide, and the methods."""

import base64
import hashlib
from collections.abc import Callable, Iterator
from importlib.resources import files as package_files
from typing import Any

from ..core.units import count_of, rounded
from ..study.methods import methods_paragraph
from ..study.record import REPORT
from ..study.store import Study
from ..study.summary import choice_lines, slide_remarks
from .browser.contents import browser_contents
from .browser.folder import ImageFolder
from .browser.images import Images
from .templating import rendered

# They share one scope, in this order.
_SCRIPTS = (
    "text", "data", "canvas", "labels", "gallery", "spectrum", "scatter", "volcano", "components",
    "list", "means", "slides", "main",
)  # fmt: skip


def _source(name: str) -> str:
    return (package_files(str(__package__)) / "browser" / name).read_text("utf-8")


def _browser(contents: dict[str, Any]) -> dict[str, Any]:
    script = "\n".join(_source(f"{name}.js") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": script, "digest": digest, "style": _source("style.css"), "study": contents}


def _verdict(unlike: list[str]) -> str:
    whole = any(not text.startswith("Sample ") for text in unlike)
    return "is unlike the others" if whole else "has an odd sample"


def _slides(study: Study) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "progress": slide,
            "done": slide.done,
            "unlike": study.unlike.get(name, []),
            "verdict": _verdict(study.unlike.get(name, [])),
            "remarks": slide_remarks(slide, study.record.choices),
            "scatter": slide.drift.get("summary", {}).get("scatter_after"),
        }
        for name, slide in study.record.slides.items()
        if slide.listed
    ]


def report_files(study: Study, is_free: Callable[[str], bool]) -> Iterator[tuple[str, bytes]]:
    """The name and content of the page, after those of any images that do not fit into it."""
    with Images.of(study) as images:
        contents = browser_contents(study, images)
        if len(contents["images"]) < images.ions:
            folder = ImageFolder(images, contents, is_free)
            yield from folder.files()
            contents["folder"] = folder.described
    content = {
        "notes": study.record.notes,
        "ions": images.ions,
        "choices": choice_lines(study),
        "slides": _slides(study),
        "paragraph": methods_paragraph(study.table.record),
        "browser": _browser(contents),
        "count_of": count_of,
        "rounded": rounded,
    }
    yield REPORT, rendered("study.html", content)
