"""Putting every pixel on one m/z axis."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.binning import Bins
from ..core.block import Block, float_type
from ..core.dataset import Dataset, Entry
from ..core.kind import BETWEEN_RANGES, Kind
from ..core.layout import Layout
from ..core.parameters import one_of, require_known
from ..core.step import Step
from ..core.units import Width
from ..core.work import Work

_KEPT = {"sum": "their summed intensity", "height": "the heights and areas of peaks"}


@dataclass(frozen=True)
class Resampling(Step):
    step = "resample"
    comparable = True
    moves_axis = True

    mz_step: Width | None = None
    mz_range: tuple[float, float] | None = None
    keep: str = one_of("sum", "Keep each pixel's sum, or the height of its peaks.", _KEPT)
    prepared: Bins | None = None

    @classmethod
    def from_keys(cls, mz_step: Any = None, mz_range: Any = None, **keys: Any) -> Self:
        require_known(cls.step, keys, ("mz_step", "mz_range", "keep"))
        if mz_range is not None:
            ends = np.asarray(mz_range, float)
            if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
                raise ValueError(f"mz_range must be a lower and a higher m/z, not {mz_range!r}.")
            mz_range = float(ends[0]), float(ends[1])
        automatic = mz_step is None or str(mz_step).lower() == "auto"
        width = None if automatic else Width.parse(str(mz_step), "The resampling step")
        return cls(width, mz_range, **keys)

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
        return before if before.holes == BETWEEN_RANGES else Kind(before.name)

    def record(self) -> Entry:
        parameters = {"mz_step": str(self.bins.mz_step), "mz_range": list(self.bins.mz_range)}
        kept = {} if self.keep == "sum" else {"keep": self.keep}
        return {"step": self.step, "parameters": parameters | kept}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        step, kept = entry["parameters"]["mz_step"], _KEPT[entry["parameters"].get("keep", "sum")]
        return f"The spectra were binned in steps of {step}, keeping {kept}."

    def apply(self, block: Block) -> Block:
        bins, baseline = self.bins, block.baseline
        # Centroids have no area to keep, and two in one bin are one ion.
        binned = bins.averaged if self.keep == "height" and bins.widest else bins.binned
        if baseline is not None:
            baseline = binned(replace(block, values=baseline))
        offsets = np.arange(len(block) + 1, dtype=np.int64) * len(bins.mz)
        return Block(binned(block), offsets, bins.mz, False, baseline, block.per_pixel)
