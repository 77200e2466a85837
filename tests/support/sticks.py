"""Centroids of known ions, which scatter by 0.5 ppm around each pixel's own shift."""

import numpy as np
from ragged import Ragged


def random_ions(count, seed=0):
    return np.sort(np.random.default_rng(seed).uniform(200, 1000, count))


def stick_slide(ions, ppm, present=True, strays=10, seed=1, step=None, scatter=0.5):
    """``present`` is by pixel and ion. ``step``, in ppm, is that to which m/z is rounded."""
    rng, heights = np.random.default_rng(seed), np.geomspace(100, 10_000, len(ions))
    heights, axes, rows = np.random.default_rng(5).permutation(heights), [], []
    for shift, there in zip(ppm, np.broadcast_to(present, (len(ppm), len(ions))), strict=True):
        kept = there & (rng.random(len(ions)) < 0.9)
        mz = ions * (1 + 1e-6 * rng.normal(shift, scatter, len(ions)))
        mz = np.append(mz[kept], rng.uniform(150, 1100, strays))
        if step:
            mz = np.exp(np.rint(np.log(mz) * 1e6 / step) * step / 1e6)
        values = (heights * rng.lognormal(0, 0.3, len(ions)))[kept]
        axes.append(mz[order := np.argsort(mz)])
        rows.append(np.append(values, rng.uniform(30, 100, strays))[order])
    return Ragged(axes, rows).slide(spectrum_type="centroid")
