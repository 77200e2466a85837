"""How far to look for a drift, where nobody has said."""

from collections.abc import Iterable

import numpy as np

from ... import kernels
from ...core.block import Array
from ...features.peak_lists import PeakLists

BINS = 16  # of the vote, as in its kernel
TILTS = 3 * BINS // 4
LADDER = 4 * 3.0 ** np.arange(9)  # ppm, up to 2.6%
_DECOYS = (2.7, -3.9, 5.3, -6.1, 7.7, -8.9)  # tolerances by which anchors are moved off their ions


def excess_votes(
    peaks: PeakLists, anchors: Array, along: Array, tolerance: float, tilts: int
) -> tuple[float, float, float]:
    """The mean number of peaks that the vote matches beyond chance; chance's spread and mean."""
    # Many pixels average chance out; a single one needs several decoys.
    shifts = (0.0, *_DECOYS[: max(1, len(_DECOYS) // len(peaks))])
    hits = np.zeros((len(shifts), len(peaks)))
    for pixel in range(len(peaks)):
        span = slice(peaks.offsets[pixel], peaks.offsets[pixel + 1])
        for row, shift in enumerate(shifts):
            lists = peaks.places[span], peaks.strengths[span], anchors + shift * tolerance
            hits[row, pixel] = kernels.vote(*lists, along, float(tolerance), tilts)[2]
    chance = float(hits[1:].mean())
    return float(hits[0].mean()) - chance, float(hits[1:].std()), chance


def best_tolerance(
    peaks: PeakLists, anchors: Array, along: Array, ladder: Iterable[float], tilts: int
) -> tuple[float, float, float]:
    """The least that matches nearly as many peaks as any, with its excess and that spread."""
    tried = [(step, *excess_votes(peaks, anchors, along, step, tilts)) for step in ladder]
    # Where every peak meets several anchors, a slight change in their density makes an excess too.
    clear = [excess / np.sqrt(chance + 1) for _, excess, _, chance in tried]
    tried = [each for each, z in zip(tried, clear, strict=True) if z >= _nearly(max(clear), 0.5)]
    most = max(each[1] for each in tried)
    return next(each[:3] for each in tried if each[1] >= _nearly(most, 0.1))


def _nearly(value: float, less: float) -> float:
    return value - less * abs(value)
