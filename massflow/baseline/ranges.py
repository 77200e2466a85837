"""For profiles in several m/z ranges: a method that learns gets one model for each range."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.kind import PROFILE
from ..core.selection import Selection
from ..core.work import Work
from .method import Method


def _between(data: Dataset, low: float, high: float) -> Dataset:
    source = Selection(data.source, None, (low, np.nextafter(high, 0)))
    source.kind = PROFILE
    return replace(data, source=source)


@dataclass(frozen=True)
class InRanges:
    borders: tuple[float, ...]  # the m/z between one range and the next
    methods: tuple[Method, ...]

    @classmethod
    def of(cls, method: Method, data: Dataset) -> Self:
        borders = tuple(data.kind.range_holes.mean(axis=1).tolist())
        return cls(borders, (method,) * (len(borders) + 1))

    @classmethod
    def from_json(cls, method: Method, given: dict[str, Any]) -> Self:
        try:
            borders, parts = tuple(map(float, given["borders"])), list(given["ranges"])
            if len(parts) == len(borders) + 1:
                changes: list[dict[str, Any]] = [{"learned": part} for part in parts]
                return cls(borders, tuple(replace(method, **change) for change in changes))
        except (LookupError, TypeError):
            pass
        raise ValueError("learned is damaged, or comes from a newer massflow. Learn again.")

    def as_json(self) -> dict[str, Any]:
        parts = [method.values()["learned"] for method in self.methods]
        return {"borders": list(self.borders), "ranges": parts}

    def prepared(self, data: Dataset, work: Work) -> Self:
        ends = -np.inf, *self.borders, np.inf
        ready = (
            method._prepare(_between(data, low, high), work)
            for method, low, high in zip(self.methods, ends, ends[1:], strict=False)
        )
        return replace(self, methods=tuple(ready))

    def baselines(self, curves: Block) -> Array:
        """Each row lies within one range."""
        out, rows = np.zeros_like(curves.values), np.flatnonzero(curves.lengths)
        firsts = curves.axis[curves.offsets[rows] if curves.own_axes else 0 * rows]
        numbers = np.searchsorted(self.borders, firsts, "right")
        for number, method in enumerate(self.methods):
            if len(chosen := rows[numbers == number]):
                out[curves.positions(chosen)] = method._baselines(curves.take(chosen))
        return out
