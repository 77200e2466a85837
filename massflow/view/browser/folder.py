"""The images that do not fit into the page, in a folder beside it.

They are scripts, since a page that is opened from disk may load nothing else. Each carries the
page's token, so that a page never shows the images of another run.
"""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any

from .images import Images

FOLDER = "report-images"
FILE_BYTES, _MOST_FILES = 2**22, 400


class ImageFolder:
    def __init__(
        self, images: Images, page: dict[str, Any], is_free: Callable[[str], bool]
    ) -> None:
        """``page`` is the contents of the page, with the images that it holds."""
        self.images, ions = images, range(images.ions)
        step = -(-len(ions) // min(1 + images.size // FILE_BYTES, _MOST_FILES))
        self.runs: dict[str, list[int]] = {}  # the ions of each file
        for ion in ions:
            if ion not in page["images"]:
                self.runs.setdefault(f"{ion // step}.js", []).append(ion)
        self.runs["present.js"] = []  # the page loads this at once, to see if it has its folder
        names = itertools.chain([FOLDER], (f"{FOLDER}-{n}" for n in itertools.count(2)))
        name = next(n for n in names if all(is_free(f"{n}/{file}") for file in self.runs))
        token = hashlib.sha256(json.dumps(page).encode()).hexdigest()[:16]
        self.described = {"name": name, "step": step, "token": token}

    def files(self) -> Iterator[tuple[str, bytes]]:
        for name, run in self.runs.items():
            entries = ",\n".join(f'{ion}:"{self.images.text(ion)}"' for ion in run)
            script = f'massflowImages("{self.described["token"]}",{{{entries}}});\n'
            yield f"{self.described['name']}/{name}", script.encode()
