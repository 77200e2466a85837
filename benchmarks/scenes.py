"""Kinds of simulated slide, each with its true baseline, noise and peaks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from massflow.core.block import Array
from massflow.simulation import Scene, Simulation


@dataclass(frozen=True)
class Truth:
    mz: Array
    spectra: Array  # (pixels, points)
    baselines: Array
    noise: Array  # the deviation of a point that holds only baseline
    shapes: Array  # (peaks, points), of height 1
    heights: Array  # (pixels, peaks)
    rare: Array  # for each peak


def simulated(**settings: Any) -> Truth:
    source = Simulation(scene := Scene(**{"points": 8000, "peaks": 60} | settings))
    pixels = map(source.pixel, range(source.layout.pixels))
    spectra, baselines, heights = map(np.array, zip(*pixels, strict=True))
    rare, shapes = np.arange(heights.shape[1]) >= scene.peaks, source.shapes.T.toarray()
    return Truth(
        source.mz, spectra.astype("f4"), baselines, np.sqrt(baselines), shapes, heights, rare
    )


def drawn(
    seed: int,
    *,
    centres: int = 50,
    cluster: int = 1,
    spacing: float = 0,
    lorentzian: float = 0,
    noise_share: float = 0,
) -> Truth:
    """Unlike the simulator: every pixel has its own random waves on a power-law background.

    Each of ``centres`` starts a ``cluster`` of peaks, ``spacing`` widths apart. A share of each
    peak is ``lorentzian``. Noise is ``noise_share`` of the intensity, or else counting noise.
    """
    rng, pixels, at = np.random.default_rng(seed), 600, np.arange(10_000)
    along, rare = at / len(at), np.arange(centres * cluster + 3) >= centres * cluster
    firsts = rng.uniform(100, 9700, centres + 3)
    order, start = (
        np.append(np.tile(np.arange(cluster), centres), [0] * 3),
        np.append(np.repeat(firsts[3:], cluster), firsts[:3]),
    )
    widths = 4 + 12 * start / len(at)
    t = (at - np.minimum(start + order * spacing * widths, 9950)[:, None]) / widths[:, None]
    shapes = (1 - lorentzian) * 2 ** (-4 * t**2) + lorentzian / (1 + 4 * t**2)
    waves = rng.normal(0, 0.05, (pixels, 6)) @ np.cos(np.pi * np.arange(1, 7)[:, None] * along)
    falling = (1 + 8 * along) ** -rng.uniform(0.8, 1.2, (pixels, 1)) * (1.2 - np.exp(-40 * along))
    baselines = 500 * rng.lognormal(0, 0.3, (pixels, 1)) * falling * np.exp(waves)
    sizes = np.repeat(rng.lognormal(5.5, 1, centres), cluster) * 0.75 ** order[~rare]
    heights = np.append(sizes, [900] * 3) * rng.lognormal(0, 0.4, (pixels, len(rare)))
    heights[:, rare] *= rng.random((pixels, 3)) < 0.01
    clean = baselines + heights @ shapes
    spectra = rng.normal(clean, noise_share * clean) if noise_share else rng.poisson(clean)
    noise = noise_share * baselines if noise_share else np.sqrt(baselines)
    return Truth(1000.0 + at, spectra.astype("f4"), baselines, noise, shapes, heights, rare)


# The constants of `auto` were chosen on these.
TUNED_ON: dict[str, Callable[[], Truth]] = {
    "ordinary": simulated,
    "narrow peaks, 2 to 6 points": partial(simulated, peak_width=2),
    "wide peaks, 17 to 50 points": partial(simulated, peak_width=17),
    "crowded, 400 peaks": partial(simulated, peaks=400),
    "tailing peaks": partial(simulated, tailing=2),
    "low counts": partial(simulated, counts=5),
    "mass shifts": partial(simulated, shift=3),
    "Lorentzian wings": partial(drawn, 4, lorentzian=0.3),
}
# These were added once its core was settled.
HELD_OUT: dict[str, Callable[[], Truth]] = {
    "random waves": partial(drawn, 1),
    "isotope clusters": partial(drawn, 2, cluster=5, spacing=2),
    "noise in step with intensity": partial(drawn, 3, noise_share=0.08),
    "Lorentzian doublets": partial(drawn, 9, centres=30, cluster=2, spacing=3, lorentzian=0.6),
    "strong ripple, shifts, tails": partial(simulated, ripple=0.25, shift=2, tailing=1, seed=11),
}
KINDS = TUNED_ON | {f"{kind} (held out)": make for kind, make in HELD_OUT.items()}
