"""Where learning starts: the most typical of the rich pixels, and how far the others lie off."""

from dataclasses import replace

import numpy as np

from ...core.block import Array
from ...peaks.peak_lists import PPM, PeakLists, mz_of
from ...peaks.peak_shape import PeakShape
from .model import BINS, KNOTS, Drift, knots_between

LADDER = 4 * 3.0 ** np.arange(9)  # ppm, up to 2.6%
_CANDIDATES, _WITNESSES = 6, 18  # pixels
_SEED_PEAKS = 192
# The warps that are tried, each with its size before any is known.
POLYNOMIALS = (
    np.polynomial.legendre.legvander(np.linspace(-1, 1, KNOTS), 9) * (1, 0.6, 0.4, *[0.25] * 7)
).T


def first_reference(peaks: PeakLists, shape: PeakShape | None, tolerance: float | None) -> Drift:
    """The pixel and the tolerance with which other pixels match farthest beyond chance."""
    tall = peaks.log_snr >= np.median(peaks.log_snr)
    richness = np.bincount(peaks.pixels, tall, len(peaks))
    rich = peaks.take(np.flatnonzero(richness >= max(np.quantile(richness, 0.98) / 3, 1)))
    rows = np.arange(len(rich := rich.some(_WITNESSES).tallest(_SEED_PEAKS)))
    knots = knots_between(*mz_of(np.array([peaks.log_mz.min(), peaks.log_mz.max()])))
    width = PPM * float(np.median(shape.width / shape.mz)) if shape else 0.0

    def reference(seed: int, reach: float) -> Drift:
        """Each of its peaks is as precise as the vote. That pixel has drifted too."""
        anchors, sigma = mz_of(rich.take(rows[[seed]]).log_mz), max(reach / BINS / 1.5, width / 10)
        curves = knots, 0.8 * reach * POLYNOMIALS[:3], np.zeros(KNOTS)
        errors = np.ones(len(anchors)), np.zeros(1), np.array([sigma])
        return Drift(*curves, anchors, *errors, power=0.0, tolerance=2 * reach, shape=shape)

    def evidence(seed: int, others: Array, reach: float) -> float:
        fit = reference(seed, reach).fit(rich.take(others[others != seed]), learning=True)
        return float(np.sqrt(np.maximum(fit.evidence.max(axis=1), 0)).sum())

    # Each candidate meets pixels from all over the slide, and together they meet every one.
    seeds = np.unique(np.linspace(0, rows[-1], _CANDIDATES).astype(int))
    groups = [(seed, np.roll(rows, 1)[k :: len(seeds)]) for k, seed in enumerate(seeds)]
    ladder = [tolerance] if tolerance else LADDER[min(width, LADDER[-2]) < LADDER].tolist()
    reach = max(ladder, key=lambda step: sum(evidence(*group, step) for group in groups))
    seed = max(seeds, key=lambda each: evidence(each, rows, reach))
    return replace(reference(seed, reach), searches=not tolerance)
