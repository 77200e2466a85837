"""Which pixels are on the tissue, by what their spectra hold.

A margin differs from the tissue in one direction: it lacks the tissue's ions, while its own are
on the tissue too, only weaker. Two regions of tissue each lack about as many of the other's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.block import Array
from .rows import SlideAreas, finite
from .structure import PixelSample

ON_TISSUE = 0.4  # of a pixel's score, which is 0 for the usual margin and 1 for the usual tissue
# How many times smaller an ion's share of the signal is where it is lacking: on clean glass, and
# where lipids have run into the margin.
_LACKING = 5, 2.5
_OWN = 0.65  # of a margin's signal: its tallest ions that make up so much are taken for matrix
_SURE = 3.0  # standard errors
_LEAST_SHARE = 0.25  # of the tissue's signal, that a margin lacks
_TOGETHER = 0.4  # the correlation of neighbours; a margin one pixel wide has 0.6
_FEWEST = 4  # pixels, of a margin or of tissue
_COMPONENTS, _MAIN_IONS = 4, 256


@dataclass(frozen=True)
class Margin:
    lacking: Array  # for each ion
    levels: tuple[float, float]  # of the root of those ions' share: off the tissue, and on it
    evidence: float  # standard errors, by which it lacks more than twice the ions the tissue lacks

    def scores(self, areas: Array) -> Array:
        low, high = self.levels
        return (_root_shares(areas, self.lacking) - low) / (high - low)


def _root_shares(areas: Array, ions: Array) -> Array:
    parts, totals = (areas @ np.column_stack([ions, np.ones_like(ions)]).astype(areas.dtype)).T
    return np.sqrt(np.divide(parts, totals, out=np.zeros(len(totals)), where=totals > 0).clip(0))


def _seeds(areas: Array, border: Array) -> Iterator[Array]:
    """Pixels that may be of a margin: those at the border, and the most extreme in composition."""
    yield border
    main = areas[:, np.argsort(-areas.sum(axis=0))[:_MAIN_IONS]]
    weights = np.sqrt(main.sum(axis=1, keepdims=True)) + np.float32(1e-30)
    roots = np.sqrt(main) / weights
    # Weighted by the signal, since the composition of a poor pixel is mostly noise.
    roots = (roots - np.average(roots, 0, weights[:, 0] ** 2 + 1e-30)) * weights / weights.max()
    for component in np.linalg.eigh(roots.T @ roots)[1].T[::-1][:_COMPONENTS]:
        ranks, count = (roots @ component).argsort().argsort(), max(len(roots) // 50, _FEWEST)
        yield from (ranks < count, ranks >= len(ranks) - count)


def _lacking(here: Array, there: Array, times: Array | float) -> Array:
    """By its share, and by itself too: one giant ion lowers the shares of all the others."""
    ours, theirs = here.sum(axis=-1, keepdims=True), there.sum(axis=-1, keepdims=True)
    return (times * here * theirs < there * ours) & (2 * here < there)


def _imbalance(outer: Array, inner: Array, times: float) -> float:
    lacks, gains = _lacking(outer, inner, times).sum(), _lacking(inner, outer, times).sum()
    return float((lacks - 2 * gains) / np.sqrt(2 * max(lacks + gains, 1)))


def _grown(areas: Array, seeds: Array) -> Iterator[tuple[Array, Array, Array, Margin]]:
    """In turns: the ions that the pixels lack, and the pixels that lack them. All seeds grow at
    once, since a pass over the areas is what costs."""
    off, totals, sums = np.tile(seeds, (len(_LACKING), 1)), areas.sum(axis=1), areas.sum(axis=0)
    times = np.repeat(_LACKING, len(seeds))[:, None]
    for _ in range(5):
        counts, outer = off.sum(axis=1, keepdims=True), off.astype(areas.dtype) @ areas
        rest = np.maximum(len(areas) - counts, 1)
        outer, inner = outer / np.maximum(counts, 1), (sums - outer).clip(0) / rest
        lacking = _lacking(outer, inner, times)
        roots = np.sqrt(lacking.astype(areas.dtype) @ areas.T / np.maximum(totals, 1e-30))
        lows = np.array(
            [np.median(r[o]) if o.any() else 0 for r, o in zip(roots, off, strict=True)]
        )
        highs = (roots * ~off).sum(axis=1) / rest[:, 0]
        if np.array_equal(off, off := roots < (lows + ON_TISSUE * (highs - lows))[:, None]):
            break
    for k in np.flatnonzero(np.minimum(off.sum(axis=1), (~off).sum(axis=1)) >= _FEWEST):
        # Tissue can suppress a matrix fivefold, but hardly so far as its own ions are absent.
        evidence = max(_imbalance(outer[k], inner[k], times[k, 0] ** n) for n in (1, 2))
        yield off[k], outer[k], inner[k], Margin(lacking[k], (lows[k], highs[k]), evidence)


def find_margin(sample: PixelSample) -> Margin | None:
    rows, found = np.flatnonzero(sample.areas.max(axis=1) > 0), []
    if len(rows) < 2 * _FEWEST:
        return None
    areas, border = sample.areas[rows], sample.border[rows]
    np.maximum(areas, 0, out=areas)
    areas /= areas.max()
    pairs = np.searchsorted(rows, sample.pairs[:, np.isin(sample.pairs, rows).all(axis=0)])
    for off, outer, inner, margin in _grown(areas, np.array(list(_seeds(areas, border)))):
        share, order = np.diff(np.square(margin.levels))[0], np.argsort(-outer)
        own = order[: np.searchsorted(np.cumsum(outer[order]), _OWN * outer.sum()) + 1]
        # Tissue suppresses a matrix. A region with fewer ions but as much signal looks so too, so
        # a margin must lack most. A background that is not suppressed must surround the tissue.
        most = share > 0.5 or 3 * margin.lacking.sum() > 2 * np.count_nonzero(inner)
        suppressed = most and np.mean(outer[own] > inner[own]) >= 0.9
        around = np.mean(2 * outer[own] > inner[own]) >= 0.75 and off[border].mean() > 0.75
        # Its pixels lie together, as those that misfired do not, and it is no large island.
        one, other = (off - off.mean())[pairs] / off.std()
        together = one @ other > max(_SURE * np.sqrt(len(one)), _TOGETHER * len(one))
        placed = together and not (off.mean() > 0.25 and off[border].mean() < 0.1)
        if share > _LEAST_SHARE and margin.evidence > _SURE and (suppressed or around) and placed:
            found.append(margin)
    return max(found, key=lambda margin: margin.evidence, default=None)


def tissue_of(slide: SlideAreas, margin: Margin | None) -> tuple[Array, Array]:
    """For each pixel: whether it is on the tissue, and its score, which needs a margin."""
    flags, scores = [], []
    for block in slide.blocks():
        if margin:
            scores.append(margin.scores(finite(block)))
        flags.append(scores[-1] > ON_TISSUE if margin else (block > 0).any(axis=1))
    return np.concatenate(flags), np.concatenate(scores or [np.full(len(slide), np.nan)])


def no_margin(names: list[str]) -> str:
    return f"No margin without tissue shows in the slide{'s' * (len(names) > 1)} {', '.join(names)}"
