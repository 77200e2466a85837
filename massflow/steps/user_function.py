"""Running a user's function on each spectrum."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..core.array_source import ArraySource
from ..core.block import Array, Block, float_type
from ..core.dataset import Dataset, Entry
from ..core.fingerprint import fingerprint
from ..core.frozen_function import FrozenFunction
from ..core.kind import Kind
from ..core.layout import Layout
from ..core.naming import names_the_axis
from ..core.running import active_client
from ..core.source import PixelError, unwrap
from ..core.step import Step
from ..core.work import Work

Function = Callable[[Array, Array], Any]


def _checked(function: Any) -> Function:
    if not callable(function):
        raise TypeError(f"function must take (mz, intensity), not be {function!r:.80}.")
    if _takes_one_array(function):
        name = getattr(function, "__name__", "function").replace("<lambda>", "function")
        raise TypeError(
            f"{name} takes one array, but it is called with (mz, intensity), so it would work on "
            f"the m/z. Write lambda mz, intensity: {name}(intensity)."
        )
    return function


def _takes_one_array(function: Any) -> bool:
    """Such a function may well take the intensities for an option, as a ufunc does for ``out``."""
    inner, bound = function, 0
    if isinstance(function, functools.partial):
        inner, bound = function.func, len(function.args)
    if isinstance(inputs := getattr(inner, "nin", None), int):
        return inputs - bound == 1
    try:
        parameters = inspect.signature(function, follow_wrapped=not inspect.isfunction(inner))
    except (TypeError, ValueError):  # some compiled functions have no signature
        return False
    needed = [
        each.name
        for each in parameters.parameters.values()
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]
    return len(needed) == 1 and not names_the_axis(needed[0])


def _result(function: Function, block: Block, row: int) -> Array:
    """The function gets copies, which it may change."""
    result = function(*(each.copy() for each in block.row(row)))
    if (array := np.asarray(result)).dtype.kind not in "biuf":
        raise TypeError(f"The function must return real numbers, not {result!r:.60}.")
    return array


def _place(pixel: int, coordinates: Array) -> str:
    return "In pixel {}, at x={}, y={}, z={}.".format(pixel, *coordinates)


def _runs_now(data: Dataset) -> bool:
    origin = unwrap(data.source)[0]
    return data.bare and isinstance(origin, ArraySource) and isinstance(origin.array, np.ndarray)


@dataclass(frozen=True)
class UserFunction(Step):
    step = "apply"

    function: Function | None = None  # a history holds only its name and fingerprint
    parameters: dict[str, str] = field(default_factory=dict)
    places: Array | None = None  # of each pixel: its index when the step was made, x, y and z
    keeps_zeros: bool | None = None  # of a sparse profile, as tried on a few pixels
    frozen: FrozenFunction | None = None  # in place of the function, once prepared for lazy data

    @classmethod
    def from_keys(cls, function: Any = None, **keys: Any) -> Self:
        if isinstance(function, str):
            return cls(None, {"function": function, **keys})
        name = getattr(_checked(function), "__name__", type(function).__name__)
        return cls(function, {"function": name})

    def prepare(self, data: Dataset, work: Work) -> Self:
        if self.function is None and self.frozen is None:
            raise ValueError(
                f"The step apply ran the Python function {self.parameters['function']}, which no "
                "file holds. Run it again with MSIPreprocessor.apply."
            )
        ready = self
        if self.function is not None and not _runs_now(data):
            parameters = self.parameters | {"fingerprint": fingerprint(self.function)}
            ready = type(self)(None, parameters, frozen=FrozenFunction(self.function))
        if data.bare:
            return ready
        ready = replace(ready, places=np.column_stack([np.arange(len(data)), data.coordinates]))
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
        return replace(before, dead=(), sparse=before.sparse and bool(self.keeps_zeros))

    def record(self) -> Entry:
        decided = {} if self.keeps_zeros is None else {"keeps_zeros": self.keeps_zeros}
        return {"step": self.step, "parameters": {**self.parameters, **decided}}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        return f"A custom function ({entry['parameters']['function']}) was run on each spectrum."

    def _place_of(self, pixel: int) -> str:
        return "" if self.places is None else _place(self.places[pixel, 0], self.places[pixel, 1:])

    def apply(self, block: Block) -> Block:
        function = self.frozen.checked() if self.frozen else self.function
        assert function is not None
        block = block.as_float()
        values, ends = np.empty_like(block.values), block.offsets.tolist()
        for row, length in enumerate(block.lengths.tolist()):
            if not length:
                continue
            try:
                if (result := _result(function, block, row)).shape != (length,):
                    raise ValueError(
                        f"The function must return one intensity for each of {length:,} points, "
                        f"not the shape {result.shape}. For other results, use Slide.map."
                    )
            except Exception as error:
                raise PixelError(row, self._place_of) from error
            values[ends[row] : ends[row + 1]] = result
        return replace(block, values=values, baseline=None)


def _results(
    block: Block, start: int, function: Function | FrozenFunction, coordinates: Array
) -> list[tuple[Array | None, bool]]:
    """For each pixel its result, if it has one, and whether it has no points."""
    function = function.checked() if isinstance(function, FrozenFunction) else function
    if block.values.dtype.kind != "f":  # counts would overflow; in float64 their sums stay exact
        block = replace(block, values=block.values.astype(float))
    block, results = block.as_float(), list[tuple[Array | None, bool]]()
    for row, length in enumerate(block.lengths.tolist()):
        try:
            results.append((_result(function, block, row), not length))
        except Exception as error:
            if length:
                error.add_note(_place(start + row, coordinates[start + row]))
                raise
            results.append((None, True))
    return results


def mapped(data: Dataset, function: Any, work: Work) -> Array:
    """The results of all pixels in one array; NaN where an empty pixel gives none that fits."""
    function = FrozenFunction(_checked(function)) if active_client() else _checked(function)
    task = functools.partial(_results, function=function, coordinates=data.coordinates)
    results = [each for part in work.map(data.source, task, "Mapping") for each in part]
    first = min(results, key=lambda each: each[1])[0]  # of a pixel with points, if there is one
    shape, rows = () if first is None else first.shape, []
    for pixel, (result, empty) in enumerate(results):
        if result is not None and result.shape == shape:
            rows.append(result)
        elif empty or result is None:
            rows.append(np.full(shape, np.nan, np.float32))
        else:
            raise ValueError(
                f"The function returned the shape {result.shape}, but {shape} for the first "
                f"pixel with points. {_place(pixel, data.coordinates[pixel])}"
            )
    return np.array(rows)
