"""Running a user's function on each spectrum."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..core.block import Array, Block, float_type
from ..core.dataset import Dataset, Entry
from ..core.fingerprint import fingerprint
from ..core.kind import Kind
from ..core.layout import Layout
from ..core.source import PixelError
from ..core.step import Step
from ..core.work import Work

Function = Callable[[Array, Array], Any]


def _checked(function: Any) -> Function:
    if not callable(function):
        raise TypeError(f"function must take (mz, intensity), not be {function!r:.80}.")
    return function


def _result(function: Function, block: Block, row: int) -> Array:
    """The function gets copies, which it may change."""
    result = function(*(each.copy() for each in block.row(row)))
    if (array := np.asarray(result)).dtype.kind not in "biuf":
        raise TypeError(f"The function must return real numbers, not {result!r:.60}.")
    return array


def _place(pixel: int, coordinates: Array) -> str:
    return "In pixel {}, at x={}, y={}, z={}.".format(pixel, *coordinates)


@dataclass(frozen=True)
class UserFunction(Step):
    step = "apply"

    function: Function | None = None  # a history holds only its name and fingerprint
    parameters: dict[str, str] = field(default_factory=dict)
    places: Array | None = None  # of each pixel: its index when the step was made, x, y and z
    keeps_zeros: bool = False

    @classmethod
    def from_keys(cls, function: Any = None, **keys: Any) -> Self:
        if isinstance(function, str):
            return cls(None, {"function": function, **keys})
        name = getattr(_checked(function), "__name__", type(function).__name__)
        return cls(function, {"function": name, "fingerprint": fingerprint(function)})

    def prepare(self, data: Dataset, work: Work) -> Self:
        if self.function is None:
            raise ValueError(
                f"The step apply ran the Python function {self.parameters['function']}, which no "
                "file holds. Run it again with MSIPreprocessor.apply."
            )
        if data.bare:
            return self
        ready = replace(self, places=np.column_stack([np.arange(len(data)), data.coordinates]))
        if not data.kind.sparse:
            return ready
        tried = data.of_pixels(pixels := data.source.sample_pixels(4))
        stages = tried, ready.of_pixels(pixels).after(tried)
        before, after = (stage.source.read(0, len(pixels)).values for stage in stages)
        return replace(ready, keeps_zeros=bool(np.where(before == 0, after == 0, after >= 0).all()))

    def of_pixels(self, pixels: Array) -> Self:
        return self if self.places is None else replace(self, places=self.places[pixels])

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype), has_baseline=False)

    def kind_after(self, before: Kind) -> Kind:
        return replace(before, dead=(), sparse=before.sparse and self.keeps_zeros)

    def record(self) -> Entry:
        return {"step": self.step, "parameters": self.parameters}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        return f"A custom function ({entry['parameters']['function']}) was run on each spectrum."

    def _place_of(self, pixel: int) -> str:
        return "" if self.places is None else _place(self.places[pixel, 0], self.places[pixel, 1:])

    def apply(self, block: Block) -> Block:
        assert self.function is not None
        block = block.as_float()
        values, ends = np.empty_like(block.values), block.offsets.tolist()
        for row, length in enumerate(block.lengths.tolist()):
            try:
                if (result := _result(self.function, block, row)).shape != (length,):
                    raise ValueError(
                        f"The function must return one intensity for each of {length:,} points, "
                        f"not the shape {result.shape}. For other results, use Slide.map."
                    )
            except Exception as error:
                raise PixelError(row, self._place_of) from error
            values[ends[row] : ends[row + 1]] = result
        return replace(block, values=values, baseline=None)


def _results(block: Block, start: int, function: Function, coordinates: Array) -> list[Array]:
    results = []
    for row in range(len(block)):
        try:
            results.append(_result(function, block, row))
        except Exception as error:
            error.add_note(_place(start + row, coordinates[start + row]))
            raise
    return results


def mapped(data: Dataset, function: Any, work: Work) -> Array:
    """The results of all pixels in one array."""
    task = functools.partial(_results, function=_checked(function), coordinates=data.coordinates)
    results = [each for part in work.map(data.source, task, "Mapping") for each in part]
    for pixel, result in enumerate(results):
        if result.shape != results[0].shape:
            raise ValueError(
                f"The function returned the shape {result.shape}, but {results[0].shape} for the "
                f"first pixel. {_place(pixel, data.coordinates[pixel])}"
            )
    return np.array(results)
