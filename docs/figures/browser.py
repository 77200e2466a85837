"""Makes the picture of the ion browser, from a simulated study. It needs Chromium."""

import runpy
import tempfile
from pathlib import Path

import massflow
from massflow import Slide
from massflow.simulation.study import StudyScene

ROOT = Path(__file__).resolve().parents[2]

if __name__ == "__main__":
    chromium = runpy.run_path(str(ROOT / "tests" / "support" / "browser.py"))["chromium"]
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        scene, folder = StudyScene(0, 96, 64), Path(name)
        sheet = scene.write(folder, lambda slide, path: Slide._of(slide).save(path))
        massflow.process(samples=sheet, out_dir=folder / "out", ready=True)
        page = browser.new_page(viewport={"width": 1360, "height": 880})
        page.goto((folder / "out" / "report.html").as_uri())
        page.wait_for_selector("#browser[aria-busy=false]")
        box = page.locator("#browser").bounding_box()
        shown = {"x": 0, "y": 0, "width": 1360, "height": box["y"] + box["height"] + 12}
        page.screenshot(path=ROOT / "docs" / "images" / "browser.png", full_page=True, clip=shown)
