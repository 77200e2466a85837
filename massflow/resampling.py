"""Putting every pixel on one m/z axis, keeping its total intensity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import kernels, limits
from .block import Array, Block, float_type
from .centroids import spectrum_type
from .execution import map_blocks
from .source import Layout, Source, Step, unwrap
from .units import Width

_CENTROID_STEP = Width(10.0, ppm=True)
_MOST_CHOSEN_POINTS = 2_000_000


@dataclass(frozen=True)
class Resampling(Step):
    """Bins centred on whole multiples of the step, so that slides of one step line up."""

    name = "resample"

    mz_step: Width | None = None
    mz_range: tuple[float, float] | None = None
    widest: float = 0.0  # the largest spacing that is not a gap; 0 keeps each point in one bin

    @classmethod
    def of(cls, mz_step: float | str | None = None, mz_range: Any = None) -> "Resampling":
        if mz_range is not None:
            ends = np.asarray(mz_range, float)
            if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
                raise ValueError(f"mz_range must be a lower and a higher m/z, not {mz_range!r}.")
            mz_range = float(ends[0]), float(ends[1])
        chosen = mz_step is None or str(mz_step).lower() == "auto"
        return cls(None if chosen else Width.parse(str(mz_step), "The resampling step"), mz_range)

    def prepare(self, source: Source, workers: int | None = None) -> "Resampling":
        # Steps leave per-pixel axes where they are, so these are read without running any.
        origin = unwrap(source)[0] if source.layout.own_axes else source
        if origin.layout.mz is not None:
            axes = [origin.layout.mz]
        else:
            block = origin.take(origin.sample_pixels(32, 2**21))
            axes = [block.row(row)[0] for row in range(len(block))]
        low, high = self.mz_range or _range(origin, workers)
        at, steps = _even_steps(axes)
        profile = len(steps) > 0 and spectrum_type(axes, fewest=4) == "profile"
        step = self.mz_step or _suitable_step(at, steps if profile else None, low, high)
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
        return Resampling(step, (low, high), float(np.quantile(steps, 0.999)) if profile else 0.0)

    def _grid(self, shift: float, extra: int) -> Array:
        assert self.mz_step is not None and self.mz_range is not None, "not prepared"
        step = self.mz_step
        first, last = (math.floor(_position(end, step) + 0.5) for end in self.mz_range)
        positions = np.arange(last - first + 1 + extra) + (first + shift)
        if step.ppm:
            return np.exp(positions * math.log1p(step.value * 1e-6))
        return positions / (1 / step.value)  # 3 / 10 is 0.3, where 3 * 0.1 is not

    @cached_property
    def mz(self) -> Array:
        return self._grid(0.0, 0)

    @cached_property
    def _edges(self) -> Array:
        assert self.mz_range is not None
        edges = self._grid(-0.5, 1)
        # Rounding must not leave a point at the very end of the range outside.
        edges[0], edges[-1] = min(edges[0], self.mz_range[0]), max(edges[-1], self.mz_range[1])
        return edges

    def layout(self, before: Layout) -> Layout:
        dtype = float_type(before.dtype)
        return Layout(before.pixels, len(self.mz), dtype, self.mz, has_baseline=before.has_baseline)

    def record(self) -> dict[str, Any]:
        parameters = {"mz_step": str(self.mz_step), "mz_range": list(self.mz_range or ())}
        return {"step": self.name, "parameters": parameters}

    def _arguments(self, block: Block) -> tuple[Any, ...]:
        block = block.as_float().sorted()
        return *block.spectra, *block.axes, self._edges, self.widest

    def _binned(self, block: Block) -> Array:
        binned = kernels.rebin(*self._arguments(block)).reshape(-1)
        return binned.astype(float_type(block.values.dtype), copy=False)

    def apply(self, block: Block) -> Block:
        baseline = block.baseline
        if baseline is not None:
            baseline = self._binned(replace(block, values=baseline))
        offsets = np.arange(len(block) + 1, dtype=np.int64) * len(self.mz)
        return Block(self._binned(block), offsets, self.mz, False, baseline, block.metrics)

    def total(self, block: Block) -> Array:
        """The sum of the resampled spectra, which must have no gaps."""
        return kernels.rebinned_total(*self._arguments(block))


def _position(mz: float, step: Width) -> float:
    """In steps: from m/z 0 for Da, from m/z 1 for ppm."""
    if step.ppm:
        return math.log(mz) / max(math.log1p(step.value * 1e-6), 1e-300)
    return mz / step.value


def _ends(block: Block, start: int) -> tuple[float, float]:
    mz = block.axis
    return (float(mz.min()), float(mz.max())) if len(mz) else (math.inf, -math.inf)


def _range(source: Source, workers: int | None) -> tuple[float, float]:
    if not source.layout.points:
        raise ValueError("Every spectrum is empty, so there is no m/z range to resample onto.")
    if (mz := source.layout.mz) is not None:
        return float(mz.min()), float(mz.max())
    lows, highs = zip(*map_blocks(source, _ends, None, workers), strict=True)
    return min(lows), max(highs)


def _even_steps(axes: list[Array]) -> tuple[Array, Array]:
    """Where a step is about as wide as both its neighbours, and so no gap; and its width."""
    places, widths = [np.empty(0)], [np.empty(0)]
    for axis in axes:
        mz = np.sort(axis.astype(float))
        steps = np.diff(mz)
        middle = steps[1:-1]
        even = np.maximum(abs(steps[2:] - middle), abs(steps[:-2] - middle)) < 0.05 * middle
        places.append(mz[1:-2][even])
        widths.append(middle[even])
    return np.concatenate(places), np.concatenate(widths)


def _suitable_step(at: Array, steps: Array | None, low: float, high: float) -> Width:
    """The profile's median spacing, in the unit that it is more constant in."""
    if steps is None:
        step = _CENTROID_STEP if low > 0 else Width((high - low) / 1e5 or 1.0)
    elif min(low, at.min()) > 0 and np.log(steps / at).std() < np.log(steps).std():
        step = Width(float(np.median(steps / at)) * 1e6, ppm=True)
    else:
        step = Width(float(np.median(steps)))
    excess = (_position(high, step) - _position(low, step)) / _MOST_CHOSEN_POINTS
    return Width(float(f"{step.value * max(1.0, excess):.3g}"), step.ppm)
