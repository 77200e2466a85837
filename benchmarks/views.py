"""A slider's step in the explorer, and the cost of the warnings and the report on a 2 GB slide."""

import tempfile
from pathlib import Path

from massflow import MSIPreprocessor, explore, open_slide

from .job import command
from .measure import best_seconds, process, show, size
from .spectra import Serum


def slider(method: str, name: str, value: str) -> None:
    """All that Python does for one move: the baseline, metrics, warnings and thinned curves."""
    explorer = explore(Serum(4, 42_388).slide(), method)
    (seconds,) = best_seconds(lambda: explorer._on_slide(name, value), rounds=20)
    show(f"slider, {method} on 42,388 points", seconds * 1e3, "ms")


def report(pixels: int, points: int, rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, output, page = (Path(folder, name) for name in ("in.imzML", "out.zarr", "r.html"))
        Serum(pixels, points).slide().save(source)
        corrected, _ = MSIPreprocessor.baseline_correction(open_slide(source))
        show("warnings", best_seconds(corrected.check)[0], "s", most=0.05)
        plain, _ = command("correct", source, output, rounds=rounds)
        both, _ = command("correct", source, output, "--overwrite", "--report", page, rounds=rounds)
        show("--report adds to correct", both - plain, "s", note=f"{both:.1f} and {plain:.1f} s")
        alone, peak = process(
            "-m", "massflow", "report", source, page, "--overwrite", "--workers", 2
        )
        show("report alone", alone, "s")
        show("its peak memory", peak / 1e9, "GB")
        show("its page", page.stat().st_size / 1e6, "MB")


def run() -> None:
    slider("asls", "lam", "1e9")
    slider("snip", "m", "200")
    report(size(50_000, 16), size(10_000, 1000), rounds=3)
