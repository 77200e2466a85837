"""The images that do not fit into the page, in a folder beside it.

They are scripts, since a page that is opened from disk may load nothing else. Each carries the
page's token, so that a page never shows the images of another run.
"""

import itertools
import re
from collections.abc import Container, Mapping
from typing import Any

from ...jobs.files import staged
from ...study.own_files import OwnFiles
from .images import Images

FOLDER = "report-images"
FILE_BYTES, _MOST_FILES = 2**22, 400
_CALL = "massflowImages("
_OURS = re.compile(rf"{FOLDER}(-\d+)?/\w+\.js")


def retire_images(files: OwnFiles) -> None:
    files.retire(filter(_OURS.fullmatch, files.record.choices.files))


def _is_free(files: OwnFiles, name: str) -> bool:
    path, state = files.record.folder / name, files.state(name)
    if state == "foreign":  # ours nonetheless, if the record was lost
        return path.is_file() and path.read_bytes().startswith(_CALL.encode())
    return state != "edited"


def _script(token: str, texts: Mapping[int, str]) -> bytes:
    entries = ",\n".join(f'{ion}:"{text}"' for ion, text in texts.items())
    return f'{_CALL}"{token}",{{{entries}}});\n'.encode()


def write_folder(
    images: Images, in_page: Container[int], token: str, files: OwnFiles
) -> dict[str, Any]:
    """Returns what the page needs to find an ion."""
    step = -(-images.ions // min(1 + images.size // FILE_BYTES, _MOST_FILES))
    runs = {
        f"{first // step}.js": range(first, min(first + step, images.ions))
        for first in range(0, images.ions, step)
    }
    runs = {name: run for name, run in runs.items() if any(ion not in in_page for ion in run)}
    runs["present.js"] = range(0)  # by which the page knows at once whether it has its folder
    folder = next(
        folder
        for folder in itertools.chain([FOLDER], (f"{FOLDER}-{n}" for n in itertools.count(2)))
        if not (files.record.folder / folder).is_file()
        and all(_is_free(files, f"{folder}/{name}") for name in runs)
    )
    # All at once, since the record of thousands of features is slow to save.
    files.claim(*(names := [f"{folder}/{name}" for name in runs]))
    for name, run in zip(names, runs.values(), strict=True):
        texts = zip(run, images.texts(run), strict=True)
        with staged(files.record.folder / name, True) as path:
            path.write_bytes(_script(token, {k: text for k, text in texts if k not in in_page}))
    files.written(*names)
    return {"name": folder, "step": step, "token": token}
