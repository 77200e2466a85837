"""Baseline, smoothing and normalisation in one recipe, over the baseline alone."""

import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr
from scipy.signal import savgol_filter

from massflow import Recipe
from massflow.core.block import Array

from .measure import best_seconds, process, show, size
from .spectra import Serum

BASELINE = '[[steps]]\nstep = "baseline"\n'
ALL_THREE = BASELINE + '[[steps]]\nstep = "smooth"\nwindow = 11\n[[steps]]\nstep = "normalize"\n'


def _check(corrected: Array, finished: Array) -> None:
    expected = savgol_filter(corrected.astype(float), 11, 2)
    expected /= expected.sum(axis=1, keepdims=True)
    assert np.abs(finished - expected).max() < 1e-5 * expected.max()


def _in_memory(recipes: list[Path], spectra: Array) -> None:
    calls = [functools.partial(Recipe.read(path).apply, spectra, workers=1) for path in recipes]
    _check(*(call()[:16] for call in calls))
    alone, whole = (seconds / spectra.size * 1e9 for seconds in best_seconds(*calls))
    note = f"{whole:.1f} and {alone:.1f} ns/point"
    show("in memory on one core, time", whole / alone, most=1.4, note=note)


def _as_jobs(recipes: list[Path], source: Path, rounds: int) -> None:
    runs: dict[Path, list[tuple[float, float]]] = {recipe: [] for recipe in recipes}
    for _ in range(rounds + 1):  # the first compiles
        for recipe in recipes:
            shutil.rmtree(output := recipe.with_suffix(".zarr"), ignore_errors=True)
            arguments = "run", recipe, source, output, "--workers", 2
            runs[recipe].append(process("-m", "massflow", *arguments))
    _check(*(zarr.open_array(path.with_suffix(".zarr") / "intensity")[::997] for path in recipes))
    alone, whole = (min(seconds for seconds, _ in run[1:]) for run in runs.values())
    note = f"{whole:.1f} and {alone:.1f} s"
    show("imzML to Zarr with two workers, time", whole / alone, most=1.4, note=note)
    alone, whole = (max(peak for _, peak in run[1:]) / 1e9 for run in runs.values())
    show("its peak memory", whole / alone, most=1.1, note=f"{whole:.2f} and {alone:.2f} GB")


def run() -> None:
    pixels, points, rounds = size((50_000, 10_000, 3), (16, 1000, 1))
    with tempfile.TemporaryDirectory() as folder:
        recipes = [Path(folder, "baseline.toml"), Path(folder, "all.toml")]
        for path, text in zip(recipes, (BASELINE, ALL_THREE), strict=True):
            path.write_text(text)
        _in_memory(recipes, Serum(min(pixels, 1024), points).matrix())
        Serum(pixels, points).slide().save(source := Path(folder, "in.imzML"))
        _as_jobs(recipes, source, rounds)
