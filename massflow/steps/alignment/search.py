"""How far to look for a drift, where nobody has said."""

from collections.abc import Iterable

import numpy as np

from ... import kernels
from ...core.block import Array
from ...peaks.peak_lists import PeakLists

BINS = 16  # of the vote, as in its kernel
TILTS = 3 * BINS // 4
LADDER = 4 * 3.0 ** np.arange(9)  # ppm, up to 2.6%
_FEW_PIXELS = 16
_FARTHER = 4  # steps of the ladder, over which a pixel may have jumped
_DECOYS = (2.7, -3.9, 5.3, -6.1, 7.7, -8.9)  # tolerances by which anchors are moved off their ions


def _hits(peaks: PeakLists, anchors: Array, along: Array, tolerance: float, tilts: int) -> Array:
    spans = map(slice, peaks.offsets[:-1], peaks.offsets[1:])
    settings = anchors, along, float(tolerance), tilts
    return np.array(
        [kernels.vote(peaks.places[s], peaks.strengths[s], *settings)[2] for s in spans]
    )


def excess_votes(
    peaks: PeakLists, anchors: Array, along: Array, tolerance: float, tilts: int
) -> tuple[float, float, float]:
    """The mean number of peaks that the vote matches beyond chance; chance's spread and mean."""
    # Many pixels average chance out; a single one needs several decoys.
    shifts = (0.0, *_DECOYS[: max(1, len(_DECOYS) // len(peaks))])
    hits = np.array(
        [_hits(peaks, anchors + s * tolerance, along, tolerance, tilts) for s in shifts]
    )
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


def drift_reach(
    peaks: PeakLists, rows: Array, anchors: Array, along: Array, ladder: Array
) -> tuple[float, Array]:
    """The tolerance that a few of the ``rows`` call for, widened for any pixels that match only
    farther off; and some of those. Left out, they would form a second consensus."""
    reach = best_tolerance(peaks.take(rows).some(_FEW_PIXELS), anchors, along, ladder, TILTS)[0]
    typical = np.quantile(hits := _hits(peaks, anchors, along, 2 * reach, TILTS), 0.8)
    lost = np.flatnonzero((hits < 0.3 * typical) & (peaks.counts > typical / 2))
    reaches, farther = {}, ladder[ladder > reach][:_FARTHER]
    for row in lost[:: 1 + len(lost) // (2 * _FEW_PIXELS)] if len(farther) else ():
        own, excess, spread = best_tolerance(peaks.take(row[None]), anchors, along, farther, TILTS)
        if excess > max(0.4 * typical, 5 * spread, 5):
            reaches[row] = own
    return max([reach, *reaches.values()]), np.array(list(reaches), int)
