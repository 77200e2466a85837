"""Putting every pixel on one m/z axis, keeping its total intensity."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.binning import Bins
from ..core.block import Block, float_type
from ..core.dataset import Dataset, Entry
from ..core.kind import Kind
from ..core.layout import Layout
from ..core.parameters import require_known
from ..core.step import Step
from ..core.units import Width
from ..core.work import Work


@dataclass(frozen=True)
class Resampling(Step):
    step = "resample"
    moves_axis = True

    mz_step: Width | None = None
    mz_range: tuple[float, float] | None = None
    prepared: Bins | None = None

    @classmethod
    def from_keys(cls, **keys: Any) -> Self:
        require_known(cls.step, keys, ("mz_step", "mz_range"))
        mz_step, mz_range = keys.get("mz_step"), keys.get("mz_range")
        if mz_range is not None:
            ends = np.asarray(mz_range, float)
            if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
                raise ValueError(f"mz_range must be a lower and a higher m/z, not {mz_range!r}.")
            mz_range = float(ends[0]), float(ends[1])
        chosen = mz_step is None or str(mz_step).lower() == "auto"
        return cls(None if chosen else Width.parse(str(mz_step), "The resampling step"), mz_range)

    def prepare(self, data: Dataset, work: Work) -> Self:
        bins = Bins.suited_to(data, work, self.mz_step, self.mz_range)
        return replace(self, mz_step=bins.mz_step, mz_range=bins.mz_range, prepared=bins)

    @property
    def bins(self) -> Bins:
        assert self.prepared is not None, "not prepared"
        return self.prepared

    def layout(self, before: Layout) -> Layout:
        mz, dtype = self.bins.mz, float_type(before.dtype)
        return Layout(before.pixels, len(mz), dtype, mz, has_baseline=before.has_baseline)

    def kind_after(self, before: Kind) -> Kind:
        return Kind(before.name)

    def record(self) -> Entry:
        parameters = {"mz_step": str(self.bins.mz_step), "mz_range": list(self.bins.mz_range)}
        return {"step": self.step, "parameters": parameters}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        step = entry["parameters"]["mz_step"]
        return f"The spectra were binned in steps of {step}, keeping their summed intensity."

    def apply(self, block: Block) -> Block:
        bins, baseline = self.bins, block.baseline
        if baseline is not None:
            baseline = bins.binned(replace(block, values=baseline))
        offsets = np.arange(len(block) + 1, dtype=np.int64) * len(bins.mz)
        return Block(bins.binned(block), offsets, bins.mz, False, baseline, block.per_pixel)
