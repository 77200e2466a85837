"""Makes the pictures of plots and pages, from simulated data. Needs Chromium and the test extra."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from massflow import MSIPreprocessor, open_slide
from massflow.simulation import Scene, Simulation
from massflow.view import plot_methods

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs" / "images"
sys.path.insert(0, str(ROOT / "tests" / "support"))

from browser import chromium, explorer_page, settle  # noqa: E402

SCENE = Scene(96, 64, points=8000, peaks=60, counts=600, drift=300, anatomy=True, seed=3)
SIMULATION = Simulation(SCENE)
SLIDE = SIMULATION.slide()
# The peak that differs most between the regions.
PEAK = float(SIMULATION.mz[round(SIMULATION.centres[np.ptp(SIMULATION.heights, axis=0).argmax()])])


def plots() -> None:
    figure = pyplot.figure(figsize=(11, 6.2), layout="constrained")
    above, below = figure.subfigures(2)
    methods = [{"method": "asls", "lam": 1e3}, "asls", "rubberband"]
    axes = above.subplots(1, 3, sharey=True)
    spectrum = SLIDE.spectrum_at(48, 24)
    plot_methods(spectrum, methods, axes, mz_range=(1180, 1600), to_baseline=True, baseline_scale=1)
    left, right = below.subplots(1, 2)
    SLIDE.plot_tic_image(ax=left)
    SLIDE.plot_ion_image(PEAK, 3, ax=right)
    figure.savefig(IMAGES / "plots.png", dpi=100)


def study(folder: Path) -> None:
    """The top of the report that ``make demo`` writes."""
    call = ["make", "-f", ROOT / "Makefile", "demo", f"BIN={Path(sys.executable).parent}"]
    subprocess.run([*call, "--old-file=.venv/.core"], cwd=folder, check=True)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1060, "height": 800})
        page.goto((folder / "out" / "report.html").as_uri())
        box = page.locator("img").first.bounding_box()
        clip = box | {"height": box["height"] / 2}
        page.screenshot(path=IMAGES / "study.png", clip=clip, full_page=True)


def pages(folder: Path) -> None:
    SLIDE.save(folder / "simulated.zarr")
    code = (
        "import massflow\nmassflow.explore(massflow.open_slide('simulated.zarr'), baseline_scale=1)"
    )
    stored = open_slide(folder / "simulated.zarr")
    corrected, _ = MSIPreprocessor.baseline_correction(stored, lam=1e4, baseline_scale=1)
    corrected.report(folder / "report.html")
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1060, "height": 1385})
        page.goto((folder / "report.html").as_uri())
        page.screenshot(path=IMAGES / "report.png")
        with explorer_page(browser, folder, code, device_scale_factor=1.5) as page:
            for box, end in zip(page.locator(".ends").all(), (700, 1100), strict=True):
                box.fill(str(end))
                box.press("Enter")
                settle(page)
            page.click("text=Measure the drift")
            page.locator(".massflow .frame").first.click(position={"x": 70, "y": 40})
            settle(page)
            page.add_style_tag(content=".stores { display: none }")  # it names a scratch folder
            page.locator(".massflow").screenshot(path=IMAGES / "explorer.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    plots()
    with tempfile.TemporaryDirectory() as scratch:
        pages(Path(scratch))
        study(Path(scratch))
