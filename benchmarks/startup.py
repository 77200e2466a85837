"""Whole processes on the small slide in data/, where starting is nearly all of the time."""

import os
import tempfile
from pathlib import Path

from .measure import process, show, size

_SLIDE = Path(__file__).parents[1] / "data" / "simulated.imzML"
_CASES = "asls", "snip", "auto", "process"


def first_run(case: str) -> None:
    """Of ``process``, or of ``correct`` with this method."""
    with tempfile.TemporaryDirectory() as folder:
        job = "correct", _SLIDE, Path(folder, "out.zarr"), "--method", case
        job = ("process", _SLIDE, "--out-dir", Path(folder, "out")) if case == "process" else job
        empty_cache = os.environ | {"NUMBA_CACHE_DIR": folder}
        first, *later = (
            process("-m", "massflow", *job, "--overwrite", environment=empty_cache)[0]
            for _ in range(size(4, 2))
        )
    note = f"{first:.1f} and {min(later):.1f} s"
    show(f"{case}, the first run over a later one", first / min(later), note=note)


def run() -> None:
    show(
        "massflow --help",
        min(process("-m", "massflow", "--help")[0] for _ in range(size(5, 1))),
        "s",
    )
    for case in _CASES:
        first_run(case)
