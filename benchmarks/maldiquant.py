"""From an imzML file to a CSV table on the real slides: ``process`` beside MALDIquant."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from massflow import open_slide

from . import real_measures, real_slides
from .measure import best_seconds, has_r, process, show, size
from .picking import nearest

_SLIDES = "faint_centroids", "faint_profiles", "tissue_profiles"


def _processor_seconds() -> float:
    """With those of child processes."""
    return sum(os.times()[:4])


def _compare(name: str, files: dict[str, Path], out: Path) -> None:
    call = "-m", "massflow", "process", files[name], "--out-dir", out, "--overwrite", "--workers", 1
    (ours,) = best_seconds(lambda: process(*call), rounds=2, clock=_processor_seconds)
    script, began = Path(__file__).with_name("maldiquant_table.R"), _processor_seconds()
    arguments = files[name], out / "peer.csv", name.partition("_")[2]
    subprocess.run(["Rscript", script, *arguments], check=True, capture_output=True)
    theirs = _processor_seconds() - began

    # The two find their own features, so both are held against the mean spectrum's tall peaks.
    profiles = open_slide(files[f"{name.partition('_')[0]}_profiles"])
    (centres, widths), found = real_measures.landmarks(profiles), []
    for table in out / f"{name}.csv", out / "peer.csv":
        heading, *rows = table.read_text("utf-8-sig").splitlines()
        assert len(rows) == len(profiles), f"{table.name} lacks pixels"
        mz = np.array([float(cell[3:]) for cell in heading.split(",") if cell.startswith("mz_")])
        share = np.mean(np.abs(mz[nearest(mz, centres)] - centres) <= widths / 4)
        found.append(f"{share:.0%} by {len(mz):,}")
    note = f"{ours:.1f} and {theirs:.1f} s; landmarks hit: {' and '.join(found)} features"
    show(f"{name}, in processor time", theirs / ours, note=note)


def run() -> None:
    if has_r("MALDIquantForeign") and (files := real_slides.files()):
        with tempfile.TemporaryDirectory() as out:
            for name in size(_SLIDES, _SLIDES[:1]):
                _compare(name, files, Path(out))
