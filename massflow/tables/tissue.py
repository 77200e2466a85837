"""Which pixels are on the tissue, by what their spectra hold.

A margin differs from the tissue in one direction: it lacks the tissue's ions, while its own are
on the tissue too, only weaker. Two regions of tissue each lack about as many of the other's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.block import Array
from .rows import SlideAreas
from .structure import PixelSample

ON_TISSUE = 0.4  # of a pixel's score, which is 0 for the usual margin and 1 for the usual tissue
_LACKING = 5  # how many times smaller an ion's share of the signal is where it is lacking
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


def _lacking(here: Array, there: Array, times: float = _LACKING) -> Array:
    """By its share, and by itself too: one giant ion lowers the shares of all the others."""
    return (times * here * there.sum() < there * here.sum()) & (2 * here < there)


def _imbalance(outer: Array, inner: Array, times: float) -> float:
    lacks, gains = _lacking(outer, inner, times).sum(), _lacking(inner, outer, times).sum()
    return float((lacks - 2 * gains) / np.sqrt(2 * max(lacks + gains, 1)))


def _grown(areas: Array, off: Array) -> tuple[Array, Array, tuple[float, float]] | None:
    """In turns: the ions that the pixels lack, and the pixels that lack them."""
    for _ in range(6):
        if min(off.sum(), (~off).sum()) < _FEWEST:
            return None
        means = np.array([off / off.sum(), ~off / (~off).sum()], areas.dtype) @ areas
        roots = _root_shares(areas, _lacking(*means))
        low, high = float(np.median(roots[off])), float(roots[~off].mean())
        if np.array_equal(off, off := roots < low + ON_TISSUE * (high - low)):
            break
    return off, means, (low, high)


def find_margin(sample: PixelSample) -> Margin | None:
    rows, found = np.flatnonzero(sample.areas.any(axis=1)), []
    if len(rows) < 2 * _FEWEST:
        return None
    areas, border = sample.areas[rows].clip(0), sample.border[rows]
    areas /= max(areas.max(), 1e-30)
    pairs = np.searchsorted(rows, sample.pairs[:, np.isin(sample.pairs, rows).all(axis=0)])
    for off, (outer, inner), (low, high) in filter(
        None, (_grown(areas, seed) for seed in _seeds(areas, border))
    ):
        if high**2 - low**2 < _LEAST_SHARE or min(off.sum(), (~off).sum()) < _FEWEST:
            continue
        # Tissue can suppress a matrix fivefold, but hardly so far as its own ions are absent.
        evidence = max(_imbalance(outer, inner, times) for times in (_LACKING, _LACKING**2))
        order = np.argsort(-outer)
        own = order[: np.searchsorted(np.cumsum(outer[order]), 0.9 * outer.sum()) + 1]
        # Tissue suppresses a matrix. A background that it does not suppress must surround it.
        suppressed = np.mean(outer[own] > inner[own]) >= 0.75
        around = (
            np.mean(2 * outer[own] > inner[own]) >= 0.75
            and 4 * off[border].sum() > 3 * border.sum()
        )
        one, other = (off - off.mean())[pairs] / off.std()
        # Its pixels lie together, as those that misfired do not, and it is no large island.
        together = one @ other > max(_SURE * np.sqrt(len(one)), _TOGETHER * len(one))
        island = off.mean() > 0.25 and 10 * off[border].sum() < border.sum()
        if evidence > _SURE and (suppressed or around) and together and not island:
            found.append(Margin(_lacking(outer, inner), (low, high), evidence))
    return max(found, key=lambda margin: margin.evidence, default=None)


def tissue_of(slide: SlideAreas, margin: Margin | None) -> tuple[Array, Array]:
    """For each pixel: whether it is on the tissue, and its score, which needs a margin."""
    flags, scores = [], []
    for block in slide.blocks():
        if margin:
            areas = block if np.isfinite(block.sum()) else np.nan_to_num(block, posinf=0, neginf=0)
            scores.append(margin.scores(areas))
        flags.append(scores[-1] > ON_TISSUE if margin else (block > 0).any(axis=1))
    return np.concatenate(flags), np.concatenate(scores or [np.full(len(slide), np.nan)])


def no_margin(names: list[str]) -> str:
    return f"No margin shows in {', '.join(names)}, so every pixel with signal counts as tissue."
