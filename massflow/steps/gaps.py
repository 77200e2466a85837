"""Marking channels as not measured."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset, Entry
from ..core.kind import Kind
from ..core.parameters import Parameter
from ..core.step import Step
from ..core.work import Work
from ..errors import warn

_CENTROID_REACH = 0.5  # Da; a centroid that lies farther from a listed m/z is another ion


def _pairs(name: str, given: Any) -> list[list[float]]:
    """A single m/z becomes a pair with equal ends."""
    try:
        listed = [given] if np.isscalar(given) else list(given)
        pairs = [np.broadcast_to(np.array(each, float), 2).tolist() for each in listed]
    except (TypeError, ValueError):
        pairs = []
    if isinstance(given, str) or not pairs or not all(-np.inf < a <= b < np.inf for a, b in pairs):
        raise ValueError(f"{name} must list m/z values or [low, high] pairs, not {given!r}.")
    return pairs


@dataclass(frozen=True)
class Gaps(Step):
    """The point nearest to each single m/z, and all within each pair, become NaN."""

    step = "gaps"
    comparable = True

    mz: list[list[float]] = Parameter(str, "Values, or [low, high] pairs.", _pairs).field(None)
    reach: float = np.inf  # the farthest that the nearest point may lie from a single m/z

    def prepare(self, data: Dataset, work: Work) -> Self:
        if (mz := data.layout.mz) is not None and len(mz):
            for low, high in self.mz:
                if high < mz.min() or low > mz.max():
                    raise ValueError(
                        f"The gap at m/z {low:g} lies outside the axis, which runs from "
                        f"{mz.min():g} to {mz.max():g}."
                    )
        if not data.kind.centroids:
            return self
        if data.layout.own_axes and any(low == high for low, high in self.mz):
            warn(
                "A gap at a single m/z takes each pixel's nearest centroid within "
                f"{_CENTROID_REACH} Da, which may be another ion. Give a [low, high] pair."
            )
        return replace(self, reach=_CENTROID_REACH)

    def kind_after(self, before: Kind) -> Kind:
        if not before.dead:
            return before
        dead = np.array(before.dead)
        near = [(dead >= low * (1 - 1e-4)) & (dead <= high * (1 + 1e-4)) for low, high in self.mz]
        return replace(before, dead=tuple(dead[~np.any(near, axis=0)].tolist()))

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        places = (f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in entry["parameters"]["mz"])
        return f"The intensities at m/z {', '.join(places)} were treated as missing."

    def _chosen(self, mz: Array) -> Array:
        chosen = np.zeros(len(mz), bool)
        for low, high in self.mz:
            chosen |= (mz >= low) & (mz <= high)
            if low == high and len(mz) > 1:
                first, second = np.argpartition(np.abs(mz - low), 1)[:2]
                reach = min(abs(mz[first] - mz[second]), self.reach)
                chosen[first] |= abs(mz[first] - low) <= reach
        return chosen

    def apply(self, block: Block) -> Block:
        if block.own_axes:
            chosen = np.concatenate([self._chosen(block.row(row)[0]) for row in range(len(block))])
        else:
            chosen = np.tile(self._chosen(block.axis), len(block))
        return replace(block, values=np.where(chosen, np.nan, block.as_float().values))
