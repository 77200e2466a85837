"""Bins that put every pixel on one m/z axis."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .. import kernels
from . import limits
from .block import Array, Block, float_type
from .curves import curves_of
from .dataset import Dataset
from .kind import Kind
from .source import Source, axes_of
from .units import Width
from .work import Work

CENTROID_STEP = Width(10.0, ppm=True)
_MOST_CHOSEN_POINTS = 2_000_000


@dataclass(frozen=True)
class Bins:
    """Bins are centred on whole multiples of the step, so that those of all slides line up."""

    mz_step: Width
    mz_range: tuple[float, float]
    widest: float  # the largest spacing that is not a gap; 0 keeps each point in one bin
    kind: Kind

    @classmethod
    def suited_to(
        cls,
        data: Dataset,
        work: Work,
        step: Width | None = None,
        mz_range: tuple[float, float] | None = None,
        axes: Source | None = None,
    ) -> Self:
        """Takes any step or range that is not given from the m/z values of ``axes`` or ``data``."""
        origin = axes or axes_of(data.source)
        if origin.layout.mz is not None:
            at, steps = _even_steps(Block.dense(origin.layout.mz[None], origin.layout.mz))
        else:
            sample = origin, origin.sample_pixels(32, 2**21)
            at, steps = work.learn(_even_steps, [sample], "Measuring the spacing", copies=3)
        low, high = mz_range or _range(origin, work)
        profile = len(steps) > 0 and not data.kind.centroids
        step = step or _suitable_step(at, steps if profile else None, low, high)
        if step.ppm and low <= 0:
            raise ValueError(
                f"A step in ppm needs m/z above 0, but the axis starts at {low:g}. "
                "Give the step in Da, or an m/z range."
            )
        if not (count := _position(high, step) - _position(low, step)) < limits.POINTS - 2:
            raise ValueError(
                f"A step of {step} from m/z {low:g} to {high:g} makes {count:.3g} points; "
                f"the limit is {limits.POINTS:,}. Choose a larger step."
            )
        widest = float(np.quantile(steps, 0.999)) if profile else 0.0
        return cls(step, (low, high), widest, data.kind)

    def _grid(self, shift: float, extra: int) -> Array:
        step = self.mz_step
        first, last = (math.floor(_position(end, step) + 0.5) for end in self.mz_range)
        positions = np.arange(last - first + 1 + extra) + (first + shift)
        if step.ppm:
            return np.exp(positions * math.log1p(step.value * 1e-6))
        return positions / (1 / step.value)  # 3 / 10 is 0.3, where 3 * 0.1 is not

    @cached_property
    def _measured(self) -> Array | slice:
        """The bins that do not lie wholly in a hole between ranges."""
        if not self.kind.borders:
            return slice(None)
        edges, (lows, highs) = self._edges, self.kind.range_holes.T
        hole = np.maximum(np.searchsorted(lows, edges[:-1]) - 1, 0)
        return ~(
            (edges[:-1] > lows[hole] + self.widest / 2)
            & (edges[1:] < highs[hole] - self.widest / 2)
        )

    @cached_property
    def mz(self) -> Array:
        return self._grid(0.0, 0)[self._measured]

    @cached_property
    def _edges(self) -> Array:
        edges = self._grid(-0.5, 1)
        # Rounding must not leave a point at the very end of the range outside.
        edges[0], edges[-1] = min(edges[0], self.mz_range[0]), max(edges[-1], self.mz_range[1])
        return edges

    def binned(self, block: Block) -> Array:
        rising = block.as_float().sorted()
        binned = kernels.rebin(*rising.spectra, *rising.axes, self._edges, self.widest)
        binned = binned[:, self._measured].reshape(-1)
        return binned.astype(float_type(block.values.dtype), copy=False)

    def averaged(self, block: Block) -> Array:
        """As ``binned``, but with the curve's mean in each bin, which keeps heights and areas."""
        parts = [
            kernels.integrate_bins(*part.block.spectra, *part.block.axes, part.owners, self._edges)
            for part in curves_of(block.as_float().sorted(), self.kind, reach=2)
        ]
        averaged = np.concatenate(parts)[:, self._measured].reshape(-1)
        return averaged.astype(float_type(block.values.dtype), copy=False)

    def total(self, block: Block) -> Array:
        """The sum of the resampled spectra, which must have no gaps."""
        block = block.as_float().sorted() if self.widest else block.as_float()
        total = kernels.rebinned_total(*block.spectra, *block.axes, self._edges, self.widest)
        return total[self._measured]

    def within(self, wider: "Bins") -> slice | None:
        """Where these bins lie among the wider ones; None unless both bin each point alike."""
        if self.widest or self.kind.borders or replace(self, mz_range=wider.mz_range) != wider:
            return None
        first = int(np.searchsorted(wider._edges, self._edges[0]))
        part = wider._edges[first : first + len(self._edges)]
        same = np.array_equal(part, self._edges) and self.mz_range[1] < part[-1]
        return slice(first, first + len(self.mz)) if same else None


def _position(mz: float, step: Width) -> float:
    """In steps: from m/z 0 for Da, from m/z 1 for ppm."""
    if step.ppm:
        return math.log(mz) / max(math.log1p(step.value * 1e-6), 1e-300)
    return mz / step.value


def axis_ends(mz: Array) -> tuple[float, float]:
    """The lowest and the highest m/z. Those of an empty axis do not count in a min or max."""
    return (float(mz.min()), float(mz.max())) if len(mz) else (math.inf, -math.inf)


def _block_ends(block: Block, start: int) -> tuple[float, float]:
    return axis_ends(block.axis)


def _range(source: Source, work: Work) -> tuple[float, float]:
    if source.by_mz:
        ends = [source.by_mz.mz_range]
    elif (mz := source.layout.mz) is not None:
        ends = [axis_ends(mz)]
    else:
        ends = work.map(source, _block_ends, "Finding the m/z range")
    lows, highs = zip(*ends, strict=True)
    if min(lows) > max(highs):
        raise ValueError("Every spectrum is empty, so there is no m/z range to resample onto.")
    return min(lows), max(highs)


def _even_steps(block: Block) -> tuple[Array, Array]:
    """The m/z and width of each step that is about as wide as its neighbours, and so is no gap."""
    places, widths = [np.empty(0)], [np.empty(0)]
    for row in range(len(block)):
        mz = np.sort(block.row(row)[0].astype(float))
        steps = np.diff(mz)
        middle = steps[1:-1]
        even = np.maximum(abs(steps[2:] - middle), abs(steps[:-2] - middle)) < 0.05 * middle
        places.append(mz[1:-2][even])
        widths.append(middle[even])
    return np.concatenate(places), np.concatenate(widths)


def _suitable_step(at: Array, steps: Array | None, low: float, high: float) -> Width:
    """The profile's median spacing, in the unit that it is more constant in."""
    if steps is None:
        step = CENTROID_STEP if low > 0 else Width((high - low) / 1e5 or 1.0)
    elif min(low, at.min()) > 0 and np.log(steps / at).std() < np.log(steps).std():
        step = Width(float(np.median(steps / at)) * 1e6, ppm=True)
    else:
        step = Width(float(np.median(steps)))
    excess = (_position(high, step) - _position(low, step)) / _MOST_CHOSEN_POINTS
    return Width(float(f"{step.value * max(1.0, excess):.3g}"), step.ppm)
