"""The HTML page about a study: its ion browser, what is wrong with which slide, and the methods."""

import base64
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

from ..core.units import count_of, rounded
from ..study.methods import methods_paragraph
from ..study.outliers import OF_A_SAMPLE
from ..study.record import REPORT
from ..study.store import Study
from ..study.summary import choice_lines, slide_remarks
from .browser.contents import browser_contents
from .browser.folder import ImageFolder
from .browser.images import Images
from .templating import rendered, source_of

# The scripts share one scope, in this order.
_SCRIPTS = (
    "text", "data", "canvas", "labels", "gallery", "spectrum", "scatter", "volcano", "components",
    "list", "means", "slides", "main",
)  # fmt: skip


def _browser(contents: dict[str, Any]) -> dict[str, Any]:
    script = source_of(*(f"browser/{name}.js" for name in _SCRIPTS))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    style = source_of("browser/style.css")
    return {"script": script, "digest": digest, "style": style, "study": contents}


def _slide(study: Study, name: str) -> dict[str, Any]:
    slide, unlike = study.record.slides[name], study.unlike.get(name, [])
    only_samples = all(text.startswith(OF_A_SAMPLE) for text in unlike)
    return {
        "name": name,
        "progress": slide,
        "done": slide.done,
        "unlike": unlike,
        "verdict": "has an odd sample" if only_samples else "is unlike the others",
        "remarks": slide_remarks(slide, study.record.choices),
        "scatter": slide.drift.get("summary", {}).get("scatter_after"),
    }


def report_files(study: Study, is_free: Callable[[str], bool]) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content: any images that do not fit into the page, then the page."""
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
        "slides": [
            _slide(study, name) for name, slide in study.record.slides.items() if slide.listed
        ],
        "paragraph": methods_paragraph(study.table.record),
        "browser": _browser(contents),
        "count_of": count_of,
        "rounded": rounded,
    }
    yield REPORT, rendered("study.html", content)
