"""Peak picking against known ions, pixel by pixel, on slides drawn by seed."""

import numpy as np

from massflow import MSIPreprocessor, Slide
from massflow.core.block import Array

from .ion_scenes import INSTRUMENTS, IonScene, ion_scene
from .measure import show

SEEDS = range(100, 106)  # the constants were chosen on seeds below 100
BASELINES = {
    "auto": {"method": "auto"},
    "auto, not clipped": {"method": "auto", "clip": False},
    "default ASLS": {},
    "SNIP": {"method": "snip", "baseline_scale": 1},
}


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


def run() -> None:
    for name, instrument in INSTRUMENTS.items():
        if not instrument.profile:
            continue
        results = {baseline: [] for baseline in BASELINES}
        for seed in SEEDS:
            scene = ion_scene(instrument, seed)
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
