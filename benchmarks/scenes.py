"""A family of simulated slides, drawn by seed, each with its true baseline and noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, signal

from massflow.core.block import Array

PLAIN, CROWDED = (0.1, 1.3), (1.3, 2.6)  # cover: peaks times seven sigma, over the length
# Options of `drawn`, for slides that are harder in one way.
HARDER: dict[str, dict[str, Any]] = {
    "Lorentzian wings": {"wings": 0.3},
    "isotope clusters": {"cluster": 5},
    "mass shifts": {"shift": 1.0},
    "regions that blend": {"blend": 0.3},
    "a baseline of its own in each pixel": {"waves": 0.05},
    "noise in step with intensity": {"noise_share": 0.08},
}
_PIXELS = 192
_REGIONS = (0.34, 0.27, 0.2, 0.04, 0.15)  # shares of the pixels; the last is off the tissue


@dataclass(frozen=True)
class Truth:
    mz: Array
    spectra: Array  # (pixels, points)
    baselines: Array
    noise: Array  # the deviation of a point that holds only baseline

    def first(self) -> "Truth":
        return Truth(self.mz, self.spectra[:1], self.baselines[:1], self.noise[:1])

    def error(self, estimates: Array, rows: Any = slice(None)) -> float:
        """RMS, in noise deviations, of estimates for these rows."""
        return float(np.sqrt(np.mean(((estimates - self.baselines[rows]) / self.noise[rows]) ** 2)))


def drawn(
    seed: int,
    cover: tuple[float, float] = PLAIN,
    *,
    wings: float = 0,
    cluster: int = 1,
    shift: float = 0,
    blend: float = 0,
    waves: float = 0,
    noise_share: float = 0,
) -> Truth:
    """Five regions, one rare and one off the tissue, each with its own 60% of the peaks.

    A share ``wings`` of each peak is Lorentzian, and peaks come ``cluster`` at a time. Each pixel
    is moved by ``shift`` sigmas, holds up to ``blend`` of another region, and has ``waves`` in its
    baseline. Noise is ``noise_share`` of the intensity, or else that of counting.
    """
    rng = np.random.default_rng([seed, round(10 * cover[0])])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    points, sigma, counts = int(between(2000, 24_000)), between(1.2, 14), between(8, 5000)
    count = max(round(rng.uniform(*cover) * points / (7 * sigma) / cluster), 3)
    region = rng.choice(len(_REGIONS), _PIXELS, p=_REGIONS)
    baselines = counts * _baselines(rng, points, region, waves)

    steps = np.tile(np.arange(cluster), count)
    centres = np.repeat(rng.uniform(0.01, 0.99, count), cluster) * points + 4.7 * sigma * steps
    sigmas = sigma * (1 + rng.uniform(0, 0.9) * (centres / points - 0.5))
    sizes = between(0.5, 4) * max(counts, 10 * np.sqrt(counts)) * rng.lognormal(0, 1.1, count)
    present = rng.random((len(_REGIONS), count)) < 0.6
    profiles = sizes * present * rng.lognormal(0, 0.4, present.shape)
    profiles[-1] *= rng.choice([0.05, 0.3, 1])  # off the tissue, peaks may be weaker
    mixed = rng.uniform(0, blend, (_PIXELS, 1))
    heights = (1 - mixed) * profiles[region] + mixed * profiles[rng.permutation(region)]
    heights *= rng.lognormal(0, 0.3, (_PIXELS, 1)) * rng.lognormal(0, 0.25, heights.shape)
    heights = np.repeat(heights, cluster, axis=1) * 0.75**steps
    peaks = _peaks(points, centres, sigmas, heights, wings)
    decay = np.exp(-1 / (sigma * between(0.1, 1.5)))  # of the tails, per sample
    peaks = signal.lfilter([1 - decay], [1, -decay], peaks)
    if shift:
        at, moves = np.arange(points), rng.normal(0, shift * sigma, _PIXELS)
        peaks = np.array([np.interp(at + by, at, y) for by, y in zip(moves, peaks, strict=True)])

    clean = baselines + peaks
    if noise_share:
        scatter, noise = rng.normal(0, noise_share * clean), noise_share * baselines
    else:
        scatter, noise = rng.poisson(clean) - clean, np.sqrt(baselines)
    if side := rng.choice([0, 0.2]):
        blur = np.array([side, 1 - 2 * side, side])
        scatter, noise = ndimage.convolve1d(scatter, blur), noise * np.linalg.norm(blur)
    mz = np.linspace(np.sqrt(1000), np.sqrt(10_000), points) ** 2
    return Truth(mz, (clean + scatter).astype("f4"), baselines, noise)


def _baselines(rng: np.random.Generator, points: int, region: Array, waves: float) -> Array:
    """Each region and each pixel has its own mix of a decay, a hump and a ripple."""
    along = np.linspace(0, 1, points)
    decay = 0.2 + rng.uniform(0.5, 2.5) * np.exp(-along / rng.uniform(0.08, 0.5))
    hump = np.exp(-0.5 * ((along - rng.uniform(0.1, 0.8)) / rng.uniform(0.05, 0.2)) ** 2)
    ripple = 1 + np.sin(2 * np.pi * (rng.uniform(1, 4) * along + rng.random()))
    parts = np.array([decay, rng.uniform(0, 1.5) * hump, rng.uniform(0, 0.12) * ripple])
    mixes = rng.lognormal(0, 0.2, (len(_REGIONS), 3))[region] * rng.lognormal(0, 0.25, (_PIXELS, 3))
    own = rng.normal(0, waves, (_PIXELS, 6)) @ np.cos(np.pi * np.arange(1, 7)[:, None] * along)
    return mixes @ parts * np.exp(own)


def _peaks(points: int, centres: Array, sigmas: Array, heights: Array, wings: float) -> Array:
    peaks, at = np.zeros((len(heights), points)), np.arange(points)
    reach = points if wings else 6 * sigmas.max()
    for part in np.array_split(np.argsort(centres), len(centres) // 64 + 1):
        near = slice(max(int(centres[part[0]] - reach), 0), int(centres[part[-1]] + reach))
        t = (at[near] - centres[part, None]) / (2.355 * sigmas[part, None])
        shapes = (1 - wings) * 2 ** (-4 * t**2) + wings / (1 + 4 * t**2)
        peaks[:, near] += heights[:, part] @ shapes
    return peaks
