"""Pixels that are empty, hold NaN, or are far brighter than their neighbours."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.per_pixel import Values, joined
from ..core.sums import block_totals
from ..core.work import Work

_LEAST_FACTOR, _DEVIATIONS = 3, 6  # a hot pixel exceeds its neighbours by both of these
_LARGEST_SPOT = 4  # touching pixels that may be hot together; more are taken for tissue
_PIXELS_AT_ONCE = 2**15


@dataclass(frozen=True)
class OddPixels:
    totals: Array  # the total ion current
    excess: Array  # each total over that of the brightest pixel around its spot, or NaN
    kinds: dict[str, Array]  # the indices of the pixels of each kind, the worst first

    @classmethod
    def of(cls, data: Dataset, work: Work) -> Self:
        seen = joined(work.map(data.source, _measured, "Looking for odd pixels"))
        gaps, totals, neighbours = seen["gaps"], seen["total"], _neighbours(data.coordinates)
        parts = (np.arange(*span) for span in data.layout.spans(_PIXELS_AT_ONCE))
        contrast, level = np.hstack([_spots(part, totals, neighbours) for part in parts])
        excess = totals / level
        kinds = {
            "empty": np.flatnonzero(~seen["filled"] & (gaps == 0)),
            "NaN": _largest_first(gaps, gaps > 0),
            "hot": _largest_first(excess, contrast > _limit(contrast)),
        }
        return cls(totals, excess, {kind: at for kind, at in kinds.items() if len(at)})


def _measured(block: Block, start: int) -> Values:
    totals = block_totals(block)
    filled = totals != 0
    for row in np.flatnonzero(~filled).tolist():  # values may cancel
        filled[row] = block.row(row)[1].any()
    return {"total": totals, "filled": filled, "gaps": block.counts(~np.isfinite(block.values))}


def _largest_first(values: Array, chosen: Array) -> Array:
    at = np.flatnonzero(chosen)
    return at[np.argsort(-values[at], kind="stable")]


def _neighbours(coordinates: Array) -> Array:
    """The indices of each pixel's eight neighbours, with -1 where there is none."""
    x, y, z = (coordinates - coordinates.min(axis=0)).T
    width = x.max() + 2
    keys = x + width * (y + (y.max() + 2) * z)
    order = np.argsort(keys)
    ranked, found = keys[order], np.empty((len(keys), 8), np.int32)
    sides = [side for side in itertools.product((-1, 0, 1), repeat=2) if any(side)]
    for column, (across, down) in enumerate(sides):
        wanted = keys + across + width * down
        at = np.searchsorted(ranked, wanted).clip(max=len(keys) - 1)
        found[:, column] = np.where(ranked[at] == wanted, order[at], -1)
    return found


def _spots(pixels: Array, totals: Array, neighbours: Array) -> Array:
    """For each pixel, the contrast of the best spot that holds it, and the level around that spot.

    A spot grows by its brightest neighbour. Its contrast is its dimmest pixel over the brightest
    one around it, so an edge or a line, which goes on beyond any spot, has none.
    """
    spot, rows = pixels[:, None], np.arange(len(pixels))
    contrast, level = np.zeros((2, len(pixels)))
    # In a single row of pixels, a bright run is as likely to be a section.
    may_grow = (neighbours[pixels] >= 0).sum(axis=1) > 2
    for size in range(1, _LARGEST_SPOT + 1):
        around = neighbours[spot].reshape(len(pixels), -1)
        outside = around >= 0
        for member in spot.T:
            outside &= around != member[:, None]
        brightness = np.where(outside, totals[around], 0)
        brightest = brightness.max(axis=1)
        known = (brightest > 0) & (may_grow | (size == 1))
        ratio = np.divide(totals[spot].min(axis=1), brightest, out=np.zeros(len(rows)), where=known)
        level, contrast = np.where(ratio > contrast, brightest, level), np.maximum(ratio, contrast)
        grown = np.where(brightest > 0, around[rows, brightness.argmax(axis=1)], pixels)
        spot = np.column_stack([spot, grown])
    return np.where(contrast > 0, [contrast, level], np.nan)


def _limit(contrast: Array) -> float:
    """The contrast of a hot pixel, beyond what the scatter between pixels gives by chance."""
    if not len(logs := np.log(contrast[np.isfinite(contrast)])):
        return np.inf
    deviation = 1.4826 * np.median(np.abs(logs - np.median(logs)))
    return max(_LEAST_FACTOR, float(np.exp(np.median(logs) + _DEVIATIONS * deviation)))
