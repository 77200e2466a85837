"""`auto` against known baselines, beside peers whose parameters are tuned against the truth."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from pybaselines import Baseline

from massflow import estimate_baseline
from massflow.core.block import Array

from .measure import show
from .scenes import KINDS, Truth
from .spikes import REAL, spike_errors

_JUDGED = 16  # pixels spread over the slide, beside those that hold a rare peak
_LAMS = 10 ** np.arange(4, 12.1, 0.5)


def judged_pixels(truth: Truth) -> Array:
    spread = np.linspace(0, len(truth.spectra) - 1, _JUDGED).astype(int)
    return np.union1d(spread, np.flatnonzero(truth.heights[:, truth.rare].any(axis=1))[:_JUDGED])


def rms_error(truth: Truth, rows: Array, baselines: Array) -> float:
    return float(np.sqrt(np.mean(((baselines - truth.baselines[rows]) / truth.noise[rows]) ** 2)))


def area_errors(truth: Truth, rows: Array, baselines: Array) -> tuple[float, float]:
    """For common and rare peaks: the median share of the area that the baseline gains or loses."""
    windows = truth.shapes > 0.01
    areas = truth.heights[rows] * (truth.shapes * windows).sum(axis=1)
    errors = np.abs((baselines - truth.baselines[rows]) @ windows.T) / np.where(
        areas, areas, np.nan
    )
    return float(np.nanmedian(errors[:, ~truth.rare])), float(np.nanmedian(errors[:, truth.rare]))


def peer_grids(truth: Truth, rows: Array) -> dict[str, Iterable[Array]]:
    fitter = Baseline(truth.mz)

    def each(method: Callable[..., tuple[Array, dict]], **settings: float) -> Array:
        return np.array([method(y, **settings)[0] for y in truth.spectra[rows]])

    def collaborative() -> Iterator[Array]:
        for lam in _LAMS:
            yield fitter.collab_pls(truth.spectra, method="arpls", method_kwargs={"lam": lam})[0][
                rows
            ]

    return {
        "asls": (each(fitter.asls, lam=lam, p=p) for lam in _LAMS for p in (1e-3, 0.01, 0.05, 0.2)),
        "arpls": (each(fitter.arpls, lam=lam) for lam in _LAMS),
        "snip": (
            each(fitter.snip, max_half_window=m, decreasing=True, smooth_half_window=smooth)
            for m in (8, 16, 32, 64, 128)
            for smooth in (0, 3, 10)
        ),
        "collab_pls": collaborative(),
    }


def run() -> None:
    for kind, make in KINDS.items():
        truth = make()
        rows = judged_pixels(truth)
        error = functools.partial(rms_error, truth, rows)
        best = {name: min(grid, key=error) for name, grid in peer_grids(truth, rows).items()}
        ours = estimate_baseline(truth.spectra, "auto", mz=truth.mz)[rows]
        single = min(("asls", "arpls", "snip"), key=lambda name: error(best[name]))
        show(f"{kind}: RMS error", error(ours), "sd")
        for name, most in ((single, 0.5), ("collab_pls", 1)):
            show(f"  over {name}", error(ours) / error(best[name]), most=most)
        areas = {name: area_errors(truth, rows, z) for name, z in ({"auto": ours} | best).items()}
        cells = (f"{name} {common:.1%} / {rare:.1%}" for name, (common, rare) in areas.items())
        print(f"    area error, common / rare: {'; '.join(cells)}")
    for name, load in REAL.items():
        for (where, share), height in itertools.product((("all", 1), ("one", 0)), (100, 30)):
            errors = 100 * np.concatenate(
                [spike_errors(*load(), share, height, s) for s in range(5)]
            )
            note = f"90th percentile {np.quantile(errors, 0.9):.1f}, worst {errors.max():.1f}"
            show(
                f"{name}: peaks of {height} sd in {where}",
                np.median(errors),
                "%",
                most=5,
                note=note,
            )
