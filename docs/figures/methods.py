"""The pictures of docs/methods.md and docs/auto.md: ``python docs/figures/methods.py``."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from massflow import estimate_baseline
from massflow.core.parameters import shown
from massflow.simulation import Scene, Simulation

IMAGES = Path(__file__).parents[1] / "images"
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "asls": [{}, {"lam": 1e4}, {"lam": 1e10}],
    "snip": [{}, {"m": 8}, {"m": 200}],
    "arpls": [{}, {"lam": 1e3}, {"lam": 1e10}],
    "flatfit": [{}, {"lam": 1e8}],
    "mocca_flatfit": [{}, {"smoothness": 100}],
    "rubberband": [{}],
    "polynomial": [{}, {"degree": 7}],
    "tophat": [{}, {"m": 15}],
    "median": [{}, {"m": 15}],
    "chang": [{}, {"interpolation": "spline"}],
    "locmin": [{}],
    "airpls": [{}, {"lam": 1e3}, {"lam": 1e9}],
    "modpoly": [{}, {"degree": 7}],
    "rolling_ball": [{}, {"m": 15}],
}

source = Simulation(Scene(points=3000, peaks=30, peak_width=8, counts=1000, seed=3))
block = source.read(0, source.layout.pixels)
mz, spectra, truths = source.mz, block.matrix(block.values), block.matrix(block.baseline)
PIXEL = len(spectra) // 2


def draw(axes: Any, curves: dict[str, np.ndarray]) -> None:
    axes.plot(mz, spectra[PIXEL], color="0.72", lw=0.6, label="simulated spectrum")
    for rank, (label, curve) in enumerate(curves.items()):
        axes.plot(mz, curve, lw=1.4, label=label, zorder=9 - rank)
    axes.plot(mz, truths[PIXEL], "k:", lw=1.2, label="true baseline", zorder=10)
    axes.set(ylabel="intensity", xlim=mz[[0, -1]], ylim=(0, 1.4 * truths[PIXEL].max()))
    axes.figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)


plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "savefig.dpi": 100})
for method, trials in SETTINGS.items():
    figure, axes = plt.subplots(figsize=(8, 2.6), layout="constrained")
    labels = [", ".join(f"{k}={shown(v)}" for k, v in t.items()) or "default" for t in trials]
    curves = (estimate_baseline(spectra[PIXEL], method, mz=mz, **trial) for trial in trials)
    draw(axes, dict(zip(labels, curves, strict=True)))
    axes.set_xlabel("m/z")
    figure.savefig(IMAGES / f"{method}.png")

figure, (top, bottom) = plt.subplots(2, figsize=(8, 4.2), sharex=True, layout="constrained")
found = {name: estimate_baseline(spectra, name, mz=mz)[PIXEL] for name in ("auto", "asls", "snip")}
draw(top, found)
for curve in found.values():
    bottom.plot(mz, (curve - truths[PIXEL]) / np.sqrt(truths[PIXEL]), lw=1.2)
bottom.axhline(0, color="k", ls=":", lw=1.2)
bottom.set(xlabel="m/z", ylabel="error / noise")
figure.savefig(IMAGES / "auto.png")
