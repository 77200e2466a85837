"""Whole processes on the small slide in data/, where starting is nearly all of the time."""

import os
import tempfile
from pathlib import Path

from .measure import process, show

_SLIDE = Path(__file__).parents[1] / "data" / "simulated.imzML"


def run() -> None:
    show("massflow --help", min(process("-m", "massflow", "--help")[0] for _ in range(5)), "s")
    for method in ("asls", "snip", "auto"):
        with tempfile.TemporaryDirectory() as folder:
            job = ("correct", _SLIDE, Path(folder, "out.zarr"), "--overwrite", "--method", method)
            empty_cache = os.environ | {"NUMBA_CACHE_DIR": folder}
            first, *later = (
                process("-m", "massflow", *job, environment=empty_cache)[0] for _ in range(4)
            )
        show(f"{method}, from the cache", min(later), "s", note=f"first run {first:.1f} s")
