"""Whole processes on the small slide in data/, where starting is nearly all of the time."""

import os
import tempfile
from pathlib import Path

from .measure import process, show

_SLIDE = Path(__file__).parents[1] / "data" / "simulated.imzML"


def run() -> None:
    show("massflow --help", min(process("-m", "massflow", "--help")[0] for _ in range(5)), "s")
    for method, most in (("asls", 3.5), ("snip", None), ("auto", 5)):
        with tempfile.TemporaryDirectory() as folder:
            job = ("correct", _SLIDE, Path(folder, "out.zarr"), "--overwrite", "--method", method)
            empty_cache = os.environ | {"NUMBA_CACHE_DIR": folder}
            first, *later = (
                process("-m", "massflow", *job, environment=empty_cache)[0] for _ in range(4)
            )
        note = f"{first:.1f} and {min(later):.1f} s"
        show(f"{method}, the first run over a later one", first / min(later), most=most, note=note)
