"""The waits in the explorer, and the cost of the warnings and the report on a 2 GB slide."""

import itertools
import tempfile
import time
from pathlib import Path

from massflow import MSIPreprocessor, explore, open_slide
from massflow.view.explorer import Explorer

from . import real_slides
from .job import command
from .looking import Centroids
from .measure import best_seconds, has, process, show, size
from .spectra import Serum


def _asked(explorer: Explorer, event: str, *arguments: object) -> None:
    """As by the browser, until all that follows from it is drawn."""
    explorer._answer({"event": event, "arguments": arguments, "id": ""})
    explorer._wait()
    if complaint := explorer._form["error"] or " ".join(explorer._status["messages"]):
        raise RuntimeError(complaint)


def exploring(label: str, path: Path, mz: float, most: float | None = None) -> None:
    """From ``explore`` on, with the kernels compiled."""
    slide = open_slide(path)
    _asked(few := explore(slide.select([0, 1])), "shown")
    few.close()
    began, explorer = time.perf_counter(), explore(slide)
    explorer._on_shown()
    while not (explorer._images["pictures"][0] and explorer._spectrum):
        time.sleep(0.005)
    show(f"{label}: first picture and spectrum", time.perf_counter() - began, "s", most=1)
    explorer._wait()
    _asked(explorer, "all_pixels")
    show(f"{label}: all pixels, before and after", time.perf_counter() - began, "s")
    lows, places = itertools.count(mz, 1.0), itertools.cycle(slide.coordinates[:, :2].tolist())
    ranged, clicked = best_seconds(
        lambda: _asked(explorer, "range", (low := next(lows), low + 0.5)),
        lambda: _asked(explorer, "click", *next(places)),
    )
    show(f"{label}: a new m/z range", ranged, "s", most=most)
    show(f"{label}: a new pixel", clicked, "s", most=most)
    explorer.close()


def slider(method: str, name: str, value: str) -> None:
    """All that Python does for one move: the baseline, metrics, warnings and thinned curves."""
    explorer = explore(Serum(4, 42_388).slide(), method)
    _asked(explorer, "shown")
    (seconds,) = best_seconds(lambda: _asked(explorer, "slide", name, value), rounds=20)
    explorer.close()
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
    if size(True, False) and has("imzy"):
        exploring("tissue.d", real_slides.folder() / "tissue.d", 885.3, most=0.1)
    pixels = size(50_000, 16)
    for label, source, mz in (
        ("2 GB of profiles", Serum(pixels, size(10_000, 1000)), 1010),
        ("50,000 pixels of centroids", Centroids(pixels), 700),
    ):
        with tempfile.TemporaryDirectory() as folder:
            source.slide().save(path := Path(folder, "in.imzML"))
            exploring(label, path, mz)
    report(size(50_000, 16), size(10_000, 1000), rounds=3)
