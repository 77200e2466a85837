"""Sparse spectra of a detector that sees single ions: mostly zeros, and mostly stray peaks."""

import numpy as np

from massflow.core.block import Array, Block, offsets_of

_PULSE, _THRESHOLD = 30.0, 9.0  # counts
_PULSE_SIGMA = 0.7  # samples
_STRAYS = 5  # for each ion of the scene, in an ordinary pixel
_RICH = 30  # ions that a pixel shows, for its drift to be judged


def yields(rng: np.random.Generator, pixels: int) -> Array:
    """A fifth of the pixels are empty, and as many are poor."""
    kind = rng.random(pixels)
    return np.select([kind < 0.2, kind < 0.4], [0, 10 ** rng.uniform(-4, -1, pixels)], 0.3)


def _strays(rng: np.random.Generator, count: int, low: float, high: float) -> Array:
    """Half of them crowd in the bands of the mass defect."""
    anywhere = rng.uniform(low + 1, high - 2, count)
    banded = 1.0005 * np.floor(anywhere / 1.0005) + rng.normal(0, 0.1, count)
    return np.where(rng.random(count) < 0.5, banded, anywhere)


def measured(
    rng: np.random.Generator,
    mz_range: tuple[float, float],
    profile: bool,
    observed: Array,
    widths: Array,
    expected: Array,
) -> tuple[Block, Array, Array, Array]:
    """Each ion arrives a Poisson number of times, so its centroid scatters the more, the weaker
    it is. Returns the spectra, the heights, and each centroid's error and its expected size."""
    sigmas, arrivals = widths / 2.3548, rng.poisson(expected)
    roots = np.sqrt(mz_range)
    step = roots[0] * sigmas[0] / observed[0, 0] / 2 / 2.5  # a sigma is 2.5 samples there
    heights, errors, axes, rows = np.zeros(expected.shape), np.zeros(expected.shape), [], []
    for pixel, counts in enumerate(arrivals):
        ions = np.repeat(np.arange(len(counts)), counts)
        misses, pulses = (
            sigmas[ions] * rng.normal(size=len(ions)),
            rng.gamma(8, _PULSE / 8, len(ions)),
        )
        heights[pixel] = np.bincount(ions, pulses, len(counts))
        errors[pixel] = np.bincount(ions, pulses * misses, len(counts)) / heights[pixel].clip(1e-9)
        share = expected[pixel].sum() / np.quantile(expected.sum(axis=1), 0.7)
        strays = _strays(rng, rng.poisson(_STRAYS * len(counts) * np.sqrt(share)), *mz_range)
        theirs = rng.gamma(8, _PULSE / 8, len(strays))
        if profile:
            at = (np.sqrt(np.append(observed[pixel, ions] + misses, strays)) - roots[0]) / step
            at = at.clip(2)
            cells = np.rint(at).astype(int)[:, None] + np.arange(-2, 3)
            shapes = np.exp(-0.5 * ((cells - at[:, None]) / _PULSE_SIGMA) ** 2)
            values = np.bincount(cells.ravel(), (shapes.T * np.append(pulses, theirs)).T.ravel())
            kept = np.flatnonzero(values >= _THRESHOLD)
            mz, values = (roots[0] + step * kept) ** 2, np.rint(values[kept])
        else:
            mz = np.append((observed[pixel] + errors[pixel])[counts > 0], strays)
            values = np.append(heights[pixel, counts > 0], theirs)[order := np.argsort(mz)]
            mz = mz[order]
        axes.append(mz)
        rows.append(values.astype(np.float32))
    seen = (arrivals > 0) & ((arrivals > 0).sum(axis=1, keepdims=True) >= _RICH)
    deviations = np.where(seen, sigmas / np.sqrt(arrivals.clip(1)), np.inf)
    offsets = offsets_of(np.array([len(mz) for mz in axes]))
    block = Block(np.concatenate(rows), offsets, np.concatenate(axes), own_axes=True)
    return block, heights, errors, deviations
