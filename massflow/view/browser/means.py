"""The exact mean of each ion in each slide and region, over the pixels of the study's table."""

from typing import Any

import numpy as np

from ...core.block import Array


class Means:
    """Of one slide. Its sets of pixels are the whole, and then each region.

    ``weights`` is ``(kinds, pixels)``: 1 for raw areas, then 1 / divisor if they were normalised;
    NaN for a pixel that does not count. ``regions`` is 1 + an index of ``names``, or 0.
    """

    def __init__(self, weights: Array, regions: Array, names: list[str], ions: int) -> None:
        self.weights, self.regions, self.names = weights, regions, names
        self.sums, self.counts = np.zeros((2, 1 + len(names), len(weights), ions))

    def add(self, top: int, block: Array, finite: Array | None) -> None:
        """``block`` has 0 where it is not ``finite``; None stands for everywhere."""
        rows = slice(top, top + len(block))
        sets = np.union1d(self.regions[rows], [0])
        members = (self.regions[rows] == sets[:, None]) | (sets[:, None] == 0)
        counted = members[:, None] & np.isfinite(self.weights[:, rows])
        weights = np.where(counted, self.weights[:, rows], 0).astype(np.float32)
        shape = *counted.shape[:2], -1
        self.sums[sets] += (weights.reshape(-1, len(block)) @ block).reshape(shape)
        if finite is None:
            self.counts[sets] += counted.sum(axis=2, keepdims=True)
        else:
            flags = counted.reshape(-1, len(block)).astype(np.float32)
            self.counts[sets] += (flags @ finite.astype(np.float32)).reshape(shape)

    def values(self) -> Array:
        """``(sets, kinds, ions)``"""
        with np.errstate(invalid="ignore"):
            return (self.sums / self.counts).astype("<f4")

    def sets(self) -> list[dict[str, Any]]:
        counted = self.regions[np.isfinite(self.weights[0])]
        sizes = [len(counted), *np.bincount(counted, minlength=1 + len(self.names))[1:].tolist()]
        return [{"region": r, "pixels": n} for r, n in zip([None, *self.names], sizes, strict=True)]
