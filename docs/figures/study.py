"""Makes the picture of docs/studies.md from a simulated study."""

import tempfile
from pathlib import Path

from massflow import process
from massflow.jobs import Options, save
from massflow.simulation.study import StudyScene

IMAGES = Path(__file__).parents[1] / "images"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scene = StudyScene(0, 48, 36)
        sheet = scene.write(Path(folder), lambda slide, path: save(slide, path, Options()))
        ready = process(samples=sheet, ready=True)
    means = ready.select(pixels=ready.pixels.region == "cortex").mean(by="group")
    fold = means.loc["treated"] / means.loc["control"]
    ready.plot(fold.idxmax()).savefig(IMAGES / "study.png", dpi=90)
