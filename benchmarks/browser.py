"""The report of 30 slides, with 5,000 and with 24,000 ions: its size, speed and cost."""

import os
import shutil
import statistics
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import massflow
from massflow import MassflowWarning, Slide
from massflow.core.block import Block, offsets_of
from massflow.core.dataset import Dataset
from massflow.core.grid import cube_coordinates
from massflow.core.memory_source import MemorySource
from massflow.view import study

from .measure import has, show, size

# Milliseconds from each key to the frame that shows its ion.
_STEPS = """async (count) => {
  const times = [];
  for (let k = 0; k < count; k++) {
    const began = performance.now();
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowDown", bubbles: true }));
    do await new Promise(requestAnimationFrame);
    while (document.getElementById("browser").ariaBusy === "true");
    times.push(performance.now() - began);
  }
  return times;
}"""


def section(seed: int, side: int, ions: int, filled: float = 0.25) -> Slide:
    """Centroids of a round tissue. A pixel on it has about this share of the ions."""
    shared, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    mz = np.geomspace(200, 1200, ions) * shared.uniform(1 - 5e-5, 1 + 5e-5, ions)
    levels, shares = shared.lognormal(6, 1, (2, ions)), shared.beta(0.7, 2.1, ions)
    shares = (shares * filled / 0.25).clip(0.03)
    places = cube_coordinates((side, side))
    radii = np.hypot(*(places[:, :2] / side - 0.5).T)
    present = rng.random((side**2, ions), np.float32) < shares
    present[np.ix_(radii > 0.47, shared.random(ions) < 0.7)] = False
    pixels, columns = np.nonzero(present)
    heights = levels[(radii < 0.25)[pixels].astype(int), columns]
    heights *= rng.lognormal(0, 0.3, len(pixels))
    ppm = rng.normal(0, 3, side**2)[pixels] + rng.normal(0, 1, len(pixels))
    offsets = offsets_of(present.sum(axis=1))
    block = Block(heights.astype("f4"), offsets, mz[columns] * (1 + 1e-6 * ppm), True)
    return Slide._of(Dataset.of(MemorySource(block), places, {"spectrum_type": "centroid"}))


def making(folder: Path, slides: int, side: int, ions: int, compared: bool) -> None:
    files = [folder / f"section_{number + 1}.imzML" for number in range(slides)]
    with warnings.catch_warnings(action="ignore", category=MassflowWarning):  # of unsorted m/z
        for number, file in enumerate(files):
            section(number, side, ions).save(file)
    given: dict[str, Any] = {"inputs": files}
    if compared:
        rows = (f"{file.name},{'ab'[k % 2]},{k % 3}\n" for k, file in enumerate(files))
        (folder / "samples.csv").write_text("".join(["file,group,day\n", *rows]))
        given = {"samples": folder / "samples.csv", "compare": ("group", "a")}
    write, taken = study.report_files, []

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        yield from write(*arguments)
        taken.append(time.perf_counter() - began)

    with (
        mock.patch.object(study, "report_files", timed),
        warnings.catch_warnings(action="ignore", category=MassflowWarning),
    ):
        massflow.process(section(0, 20, 200), out_dir=folder / "warm")
        began = time.perf_counter()
        table = massflow.process(**given, out_dir=folder / "out")
        whole = time.perf_counter() - began
    print(f"  {slides} slides, {len(table.coordinates):,} pixels, {len(table.names):,} ions")
    note = f"{taken[-1]:.1f} of {whole:.1f} s"
    show("the report's share of process", taken[-1] / whole, "", most=0.2, note=note)


def opening(page: Path) -> None:
    show("the page", page.stat().st_size / 1e6, "MB", most=25)
    sizes = [file.stat().st_size for file in page.parent.glob("report-images/*")]
    show("the folder beside it", sum(sizes) / 1e6, "MB", note=f"{len(sizes)} files")
    if not (program := os.environ.get("MASSFLOW_CHROMIUM") or shutil.which("chromium")):
        return print("  Skipped the rest: install chromium, or set MASSFLOW_CHROMIUM to one.")
    if not has("playwright"):
        return None
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser, times = playwright.chromium.launch(executable_path=program), []
        for _ in range(size(3, 1)):
            tab = browser.new_page(viewport={"width": 1440, "height": 900})
            began = time.perf_counter()
            tab.goto(page.as_uri())
            tab.wait_for_selector("#browser[aria-busy=false]")
            times.append(time.perf_counter() - began)
        show("from opening to the first ion, median of 3", statistics.median(times), "s", most=3)
        tab.locator("#search").press_sequentially("300")
        steps = tab.evaluate(_STEPS, size(100, 2))
        note = f"the slowest of 100: {max(steps):.0f} ms"
        show("a step to the next ion, median", statistics.median(steps), "ms", note=note)
        began = time.perf_counter()
        tab.locator("#headings button").nth(2).dispatch_event("click")
        show("sorting the list", 1e3 * (time.perf_counter() - began), "ms")


def run() -> None:
    studies = [(30, 100, 5000, False), (30, 20, 24_000, True)]
    for shape in size(studies, [(4, 12, 200, True)]):
        with tempfile.TemporaryDirectory() as folder:
            making(Path(folder), *shape)
            opening(Path(folder, "out", "report.html"))
