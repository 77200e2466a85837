"""Pixels that are empty, hold NaN, or are far brighter than their neighbours."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.per_pixel import Values, joined
from ..core.reductions import block_totals
from ..core.work import Work

_LEAST_FACTOR, _DEVIATIONS = 3, 6  # over the neighbours: a hot pixel passes both


@dataclass(frozen=True)
class OddPixels:
    totals: Array  # the total ion current
    excess: Array  # that over the bright neighbours', or NaN where there is none to compare
    kinds: dict[str, Array]  # the indices of the pixels of each kind, the worst first

    @classmethod
    def of(cls, data: Dataset, work: Work) -> Self:
        seen = joined(work.map(data.source, _measured, "Looking for odd pixels"))
        gaps, excess = seen["gaps"], _excess(seen["total"], data.coordinates)
        kinds = {
            "empty": np.flatnonzero(~seen["filled"] & (gaps == 0)),
            "NaN": _largest_first(gaps, gaps > 0),
            "hot": _largest_first(excess, excess > _limit(excess)),
        }
        return cls(seen["total"], excess, {kind: at for kind, at in kinds.items() if len(at)})


def _measured(block: Block, start: int) -> Values:
    totals = block_totals(block)
    filled = totals != 0
    for row in np.flatnonzero(~filled).tolist():  # values may cancel
        filled[row] = block.row(row)[1].any()
    return {"total": totals, "filled": filled, "gaps": block.counts(~np.isfinite(block.values))}


def _largest_first(values: Array, chosen: Array) -> Array:
    at = np.flatnonzero(chosen)
    return at[np.argsort(-values[at], kind="stable")]


def _excess(totals: Array, coordinates: Array) -> Array:
    """Against the second brightest neighbour, so that a pair is hot, but no edge or line."""
    x, y, z = (coordinates - coordinates.min(axis=0)).T
    width = x.max() + 2
    keys = x + width * (y + (y.max() + 2) * z)
    order = np.argsort(keys)
    ranked, (first, second, count) = keys[order], np.zeros((3, len(keys)))
    for across, down in set(itertools.product((-1, 0, 1), repeat=2)) - {(0, 0)}:
        wanted = keys + across + width * down
        at = np.searchsorted(ranked, wanted).clip(max=len(keys) - 1)
        beside = np.where(ranked[at] == wanted, totals[order[at]], 0)
        first, second = np.maximum(first, beside), np.maximum(second, np.minimum(first, beside))
        count += beside > 0
    bright = np.where(count > 5, second, first)  # at the border, a line has only one
    known = (bright > 0) & (totals > 0)
    return np.divide(totals, bright, out=np.full(len(keys), np.nan), where=known)


def _limit(excess: Array) -> float:
    """Beyond what the slide's own scatter from pixel to pixel gives by chance."""
    if not len(logs := np.log(excess[np.isfinite(excess)])):
        return np.inf
    deviation = 1.4826 * np.median(np.abs(logs - np.median(logs)))
    return max(_LEAST_FACTOR, float(np.exp(np.median(logs) + _DEVIATIONS * deviation)))
