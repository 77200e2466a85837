"""Peak picking: its speed beside MALDIquant, and its peaks against known ions, drawn by seed."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from massflow import MSIPreprocessor, Slide
from massflow.core.block import Array

from .ion_scenes import INSTRUMENTS, IonScene, ion_scene
from .measure import best_seconds, has_r, show, size
from .spectra import Serum

SEEDS = range(100, 106)  # the constants were chosen on seeds below 100
BASELINES = {
    "auto": {"method": "auto"},
    "auto, not clipped": {"method": "auto", "clip": False},
    "default ASLS": {},
    "SNIP": {"method": "snip", "baseline_scale": 1},
}

_R = """
suppressMessages(library(MALDIquant))
file <- commandArgs(TRUE)[1]
m <- matrix(readBin(file, "double", file.size(file) / 8), nrow = {points})
spectra <- lapply(2:ncol(m), function(i) createMassSpectrum(m[, 1], m[, i]))
run <- function() detectPeaks(suppressWarnings(smoothIntensity(spectra)), SNR = 3)
first <- run()[[1]]
writeBin(mass(first)[order(-intensity(first))[1:20]], file)
cat(min(replicate(7, sum(system.time(run())[1:2]))))
"""


def nearest(sorted_values: Array, wanted: Array) -> Array:
    return np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, wanted)


def scores(scene: IonScene, picked: Slide) -> tuple[float, float, float, float]:
    """Recall of peaks 6 deviations high and precision, both within half a width; the median m/z
    error of those peaks over that of an ideal fit; and the median error of their heights."""
    found, true, errors, ideal, heights = [], [], [], [], []
    observed = scene.observed
    for pixel, spectrum in enumerate(picked):
        mz, there = spectrum.mz_list, np.flatnonzero(scene.snr[pixel] > 0)
        centres, halves = observed[pixel, there], scene.widths[there] / 2
        ion = nearest(centres, mz)
        true.append(np.isin(np.arange(len(mz)), nearest(mz, centres)))
        true[-1] &= np.abs(mz - centres[ion]) <= halves[ion]
        tall = scene.snr[pixel, there] >= 6
        peak = nearest(mz, centres[tall])
        misses = np.abs(mz[peak] - centres[tall]) / halves[tall]
        found.append(hit := misses <= 1)
        errors.append(misses[hit])
        ideal.append(np.abs(scene.ideal_errors[pixel, there] / halves)[tall][hit])
        heights.append((spectrum.intensity[peak] / scene.heights[pixel, there][tall] - 1)[hit])
    recall, precision = (float(np.concatenate(a).mean()) for a in (found, true))
    error, limit, height = (np.median(np.abs(np.concatenate(a))) for a in (errors, ideal, heights))
    return recall, precision, float(error / limit), float(height)


def _maldiquant(mz: Array, y: Array) -> tuple[float, Array]:
    """Processor seconds, and the m/z of the tallest peaks of the first spectrum."""
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([mz, y]).astype(float).tofile(data := Path(folder, "spectra"))
        (script := Path(folder, "run.R")).write_text(_R.format(points=len(mz)))
        seconds = subprocess.run(["Rscript", script, data], capture_output=True, check=True).stdout
        return float(seconds), np.fromfile(data)


def speed(points: int) -> None:
    """On corrected serum spectra. The peak width is learned once for a slide, and is left out."""
    serum = Serum(size(2_000_000 // points, 4), points)
    y, _ = MSIPreprocessor.baseline_correction(serum.matrix(), baseline_scale=1)
    picked = MSIPreprocessor.pick_peaks(Slide(y[None], serum.mz))._data.source
    (ours,) = best_seconds(lambda: picked.read(0, len(y)), rounds=15, clock=time.process_time)
    theirs, tallest = _maldiquant(serum.mz, few := y[: len(y) // 2])
    found = picked.read(0, 1).axis
    assert np.median(np.abs(found[nearest(found, tallest)] / tallest - 1)) < 5e-4
    ours, theirs = ours / y.size * 1e9, theirs / few.size * 1e9
    note = f"{ours:.1f} and {theirs:.0f} ns/point"
    show(f"picking in {points:,} points, over MALDIquant", theirs / ours, least=20, note=note)


def speeds() -> None:
    for points in size((10_000, 42_388), (10_000,)) if has_r() else ():
        speed(points)


def run() -> None:
    speeds()
    for name, instrument in [*INSTRUMENTS.items()][: size(None, 1)]:
        if not instrument.profile:
            continue
        results = {baseline: [] for baseline in BASELINES}
        for seed in size(SEEDS, SEEDS[:1]):
            scene = ion_scene(instrument, seed, side=size(24, 8))
            for baseline, settings in BASELINES.items():
                corrected, _ = MSIPreprocessor.baseline_correction(scene.slide, **settings)
                results[baseline].append(scores(scene, MSIPreprocessor.pick_peaks(corrected)))
        for baseline, rows in results.items():
            table, middle = np.array(rows), np.median(rows, axis=0)
            print(f"  {name} after {baseline}: the worst of {len(SEEDS)} slides")
            for column, label in enumerate(("recall", "precision")):
                note = f"median {middle[column]:.3f}"
                show(f"  {label}", table[:, column].min(), "", least=0.98, note=note)
            note = f"median {middle[2]:.2f}; heights are off by {middle[3]:.1%}"
            show("  m/z error over an ideal fit's", table[:, 2].max(), most=1.5, note=note)
