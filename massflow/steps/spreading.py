"""Smoothing a profile whose zeros were dropped, where the peaks spread onto those zeros."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core import curves
from ..core.block import Array, Block, float_type, offsets_of
from ..core.dataset import Dataset, Entry
from ..core.layout import Layout
from ..core.step import Step
from ..core.work import Work

_TOLERATED = 0.01  # of a peak's area, that may be lost so that the points stay as they are


@dataclass(frozen=True)
class Spreading(Step):
    """A prepared smoothing, whose result holds the restored points that it reaches."""

    step, moves_axis = "smooth", True

    smoothing: Any

    @classmethod
    def from_keys(cls, **keys: Any) -> Self:
        raise TypeError("Only a smoothing makes this step.")

    def is_needed(self, data: Dataset, work: Work) -> bool:
        sample = data.source, data.source.sample_pixels(8, 2**18)
        return work.learn(self._lost, [sample], "Trying the filter", 8) > _TOLERATED

    def _curves(self, block: Block) -> list[curves.Curves]:
        rising = block.as_float().sorted()
        return list(curves.curves_of(rising, self.smoothing.kind, self.smoothing.reach))

    def _lost(self, sample: Block) -> float:
        """The largest share of any island's area that lands on restored points."""
        worst = 0.0
        for part in self._curves(sample):
            after = np.nan_to_num(self.smoothing.filtered(part.block), posinf=0, neginf=0)
            spilt = after.copy()
            spilt[part.stored] = 0
            islands = np.cumsum(after == 0)
            areas, lost = np.bincount(islands, after), np.abs(np.bincount(islands, spilt))
            worst = max(worst, float((lost[areas > 0] / areas[areas > 0]).max(initial=0)))
        return worst

    def prepare(self, data: Dataset, work: Work) -> Step:
        return self.smoothing.prepare(data, work)

    def layout(self, before: Layout) -> Layout:
        dtype = float_type(before.dtype)
        if before.mz is not None:
            mz = self.apply(Block.dense(np.zeros((1, before.points)), before.mz)).axis
            return replace(before, dtype=dtype, mz=mz, points=len(mz))
        assert before.lengths is not None
        most = np.minimum(
            before.lengths.astype(np.int64) * (1 + self.smoothing.reach),
            curves.curve_points(self.smoothing.kind, before.points),
        )
        longer = replace(before, dtype=dtype, lengths=most, points=int(most.max()))
        return replace(longer, own_mz_dtype=np.dtype(float), counted=False)

    def scratch_bytes(self, points: int) -> int:
        return int(self.smoothing.scratch_bytes(points))

    def record(self) -> Entry:
        return dict(self.smoothing.record())

    def apply(self, block: Block) -> Block:
        from scipy.ndimage import maximum_filter1d

        order, baseline = block.mz_order(), block.baseline
        if baseline is not None and order is not None:
            baseline = baseline[order]
        parts, masks = [], list[Array]()
        rising, kind, reach = block.as_float().sorted(), self.smoothing.kind, self.smoothing.reach
        for part in curves.curves_of(rising, kind, reach):
            whole, stored = part.block, np.zeros(len(part.block.values), bool)
            stored[part.stored] = True
            kept = maximum_filter1d(stored, reach - 1)
            mz = whole.axis[kept if whole.own_axes else kept[: len(whole.axis)]]
            values, offsets = self.smoothing.filtered(whole)[kept], offsets_of(whole.counts(kept))
            parts.append(Block(values, offsets, mz, whole.own_axes))
            masks.append(stored[kept])
        after = replace(Block.join(parts), per_pixel=block.per_pixel)
        if baseline is None:
            return after
        spread = np.zeros_like(after.values)
        spread[np.concatenate(masks)] = baseline
        return replace(after, baseline=spread)
