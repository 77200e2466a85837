"""One core beside pybaselines, baselines-rs and MALDIquant, each at settings that all share."""

import functools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pybaselines import Baseline

from massflow import estimate_baseline
from massflow.core.block import Array

from .measure import best_seconds, has, has_r, show, size
from .spectra import Serum

CHART = Path(__file__).parents[1] / "docs" / "images" / "speed.png"
_POINTS, _PEER_PIXELS, _EDGE = 10_000, 16, 1300  # the programs treat the ends differently
_PROGRAMS = ("massflow", "pybaselines", "baselines-rs", "MALDIquant")
_R = """
suppressMessages(library(MALDIquant))
file <- commandArgs(TRUE)[1]
m <- matrix(readBin(file, "double", file.size(file) / 8), nrow = {points})
spectra <- lapply(2:ncol(m), function(i) createMassSpectrum(m[, 1], m[, i]))
run <- function() sapply(spectra, function(s) estimateBaseline(s, {arguments})[, 2])
writeBin(as.vector(run()), file)
cat(min(replicate(5, system.time(for (i in 1:20) run())[["elapsed"]])) / 20)
"""

# Our call, pybaselines' call, baselines-rs's method (it has only defaults), MALDIquant's arguments.
CASES: dict[str, tuple[dict[str, Any], Callable[..., Any] | None, str | None, str | None]] = {
    "ASLS": (
        {"method": "asls", "lam": 1e6, "niter": 51},
        functools.partial(Baseline.asls, lam=1e6),
        "asls",
        None,
    ),
    "arPLS": (
        {"method": "arpls", "lam": 1e6, "niter": 51},
        functools.partial(Baseline.arpls, lam=1e6),
        "arpls",
        None,
    ),
    "SNIP": (
        {"method": "snip", "m": 50, "epsilon": 0},
        functools.partial(Baseline.snip, max_half_window=50, decreasing=True),
        None,
        '"SNIP", iterations = 50',
    ),
    "TopHat": ({"method": "tophat"}, None, None, '"TopHat"'),
    "median": ({"method": "median"}, None, None, '"median"'),
    "rubberband": ({"method": "rubberband"}, Baseline.rubberband, None, '"ConvexHull"'),
    "polynomial": ({"method": "polynomial", "degree": 2}, Baseline.poly, "polynomial", None),
}


def _in_r(arguments: str, x: Array, y: Array) -> tuple[float, Array]:
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([x, y]).tofile(data := Path(folder, "spectra"))
        (script := Path(folder, "run.R")).write_text(_R.format(points=len(x), arguments=arguments))
        seconds = subprocess.run(["Rscript", script, data], capture_output=True, check=True).stdout
        return float(seconds), np.fromfile(data).reshape(y.shape)


def _measure(case: str, with_rust: bool, with_r: bool) -> dict[str, float]:
    """Nanoseconds per point, in float64 as the peers work."""
    ours, python, rust, r = CASES[case]
    x, y = np.arange(1.0, _POINTS + 1), Serum(size(400, 8), _POINTS, "f8").matrix()
    few, fitter = y[: size(_PEER_PIXELS, 1)], Baseline(x)
    calls: dict[str, Callable[[], Any]] = {
        "massflow": lambda: estimate_baseline(y, mz=x, workers=1, **ours)
    }
    if python:
        calls["pybaselines"] = lambda: [python(fitter, row)[0] for row in few]
    if rust and with_rust:
        import baselines_rs

        calls["baselines-rs"] = lambda: [baselines_rs.baseline(row, rust) for row in few]
    timed = zip(calls.items(), best_seconds(*calls.values()), strict=True)
    found = {name: (seconds, np.array(call())) for (name, call), seconds in timed}
    if r and with_r:
        found["MALDIquant"] = _in_r(r, x, few)
    for name, (_, z) in found.items():
        error = np.abs(z - found["massflow"][1][: len(z)])[:, _EDGE:-_EDGE].max() / few.max()
        assert error < 1e-4, f"{case} differs from {name} by {error:.1e}"
    return {name: seconds / z.size * 1e9 for name, (seconds, z) in found.items()}


def _draw(times: dict[str, dict[str, float]], path: Path) -> None:
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes, top, middles = figure.subplots(), 0.0, []
    for found in times.values():
        middles.append(top + (len(found) - 1) / 2)
        for name, time in found.items():
            bar = axes.barh(top, time, 0.9, color=f"C{_PROGRAMS.index(name)}", label=name)
            axes.bar_label(bar, [f"{time:.0f}" if time >= 10 else f"{time:.1f}"], padding=3, size=8)
            top += 1
        top += 0.8
    axes.set_yticks(middles, list(times))
    axes.set(xscale="log", xlabel="nanoseconds per point on one core (log scale; less is better)")
    axes.set_ylim(top - 1, -1)
    axes.spines[["top", "right"]].set_visible(False)
    bars = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(bars.values(), bars, frameon=False, loc="lower right")
    figure.savefig(path, dpi=100)


def run() -> None:
    installed = has("baselines_rs"), has_r()
    times = {case: _measure(case, *installed) for case in size([*CASES], ["ASLS", "SNIP"])}
    for case, found in times.items():
        ours, *peers = found.values()
        note = ", ".join(f"{name} {time:.3g}" for name, time in found.items())
        show(
            f"{case}, over the fastest peer",
            min(peers, default=np.nan) / ours,
            note=f"{note} ns/point",
        )
    with tempfile.TemporaryDirectory() as folder:
        _draw(times, size(CHART, Path(folder, CHART.name)))
