"""Makes the picture of docs/isotopes.md by running the page's last sample."""

import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    names: dict[str, Any] = {}
    page = (DOCS / "isotopes.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], names)
    names["ax"].figure.savefig(DOCS / "images" / "isotopologues.png", dpi=100)
