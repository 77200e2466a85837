"""Every command on 5,000 and on 50,000 pixels of 10,000 points (2 GB), with two workers."""

import shutil
import tempfile
from collections.abc import Container
from pathlib import Path

from .measure import process, show, size
from .spectra import Serum

_RECIPE = """
steps = [{step = "baseline", method = "auto"}, {step = "align"}, {step = "pick_peaks"}]
"""


def prepared(folder: Path, pixels: int) -> dict[str, tuple[object, ...]]:
    """Writes the input, and gives the arguments of each command."""
    Serum(pixels, 10_000).slide().save(folder / "in.imzML", overwrite=True)
    (folder / "recipe.toml").write_text(_RECIPE)
    slide, out, workers = folder / "in.imzML", folder / "out", ("--workers", 2)
    scene = "--width", max(pixels // 50, 4), "--height", 70, "--points", 2000
    return {
        "info": (slide,),
        "convert": (slide, out / "a.zarr", *workers),
        "correct": (slide, out / "a.zarr", *workers),
        "run": (folder / "recipe.toml", slide, out / "a.imzML", *workers),
        "features": (slide, out / "a.csv", *workers),
        "process": (slide, "--out-dir", out, *workers),
        "report": (slide, out / "a.html"),
        "simulate": (out / "a.zarr", *scene, *workers),
    }


def _measured(
    folder: Path, pixels: int, repeated: Container[str] | None = None
) -> dict[str, tuple[float, float]]:
    """The better of two runs, of which the first may compile; of one, if it is not ``repeated``."""
    results = {}
    for name, arguments in prepared(folder, pixels).items():
        runs = []
        for _ in range(size(2, 1) if repeated is None or name in repeated else 1):
            shutil.rmtree(folder / "out", ignore_errors=True)
            runs.append(process("-m", "massflow", name, *arguments))
        results[name] = min(runs)
    return results


def scaling(folder: Path, repeated: Container[str] | None = None) -> dict[str, tuple[float, float]]:
    """Returns the seconds and peak bytes on the large slide, which stays in the folder."""
    small = _measured(folder, size(5000, 16))
    large = size(None, small) or _measured(folder, 50_000, repeated)
    for command, (seconds, peak) in large.items():
        before = small[command]
        show(f"{command}: time", seconds / before[0], most=11, note=f"{seconds:.1f} s")
        show(f"{command}: peak memory", peak / before[1], most=1.25, note=f"{peak / 1e9:.2f} GB")
    show("process over correct, on 2 GB", large["process"][0] / large["correct"][0], most=1.6)
    return large


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scaling(Path(folder))
