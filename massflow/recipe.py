"""Recipes: steps with their parameters, to be run on any number of slides."""

import functools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from .errors import FormatError, warn
from .inputs import on_slide, run_step
from .io import open_slide
from .io.formats import FORMATS, TEXT
from .resampling import Resampling
from .slide import Slide, steps_so_far
from .source import Step, TakeBaseline, unwrap
from .steps.blank_subtraction import BlankSubtraction
from .steps.chain import Chain
from .steps.order import check_order
from .steps.recipe_file import read_steps
from .steps.table import make_step
from .version import __version__

_OUTPUTS = {s.lower() for kind in FORMATS if kind is not TEXT for s in kind.suffixes} | {".ibd"}
_TAKE_BASELINE = "take_baseline"


class Recipe:
    """Steps that run in one pass. All are checked when the recipe is made.

    Each step is a dict like ``{"step": "smooth", "method": "gaussian", "sigma": 2}``, with the
    keywords of its ``MSIPreprocessor`` call. The steps are "resample", "blank", "baseline",
    "smooth" and "normalize".
    """

    def __init__(self, steps: Iterable[Mapping[str, Any]]) -> None:
        if isinstance(steps, str | os.PathLike | Mapping):
            raise TypeError("steps must be a list of dicts. For a file, use Recipe.read.")
        self._steps: list[tuple[str, Step]] = []
        self._replayed: list[dict[str, Any]] = []  # the history that the steps came from
        for number, entry in enumerate(steps, 1):
            try:
                name, step = self._make(entry)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"step {number}: {error}") from None
            check_order([earlier for earlier, _ in self._steps], name)
            self._steps.append((name, step))
        if not self._steps:
            raise ValueError("A recipe needs at least one step.")

    def _make(self, entry: Mapping[str, Any]) -> tuple[str, Step]:
        if entry == {"step": _TAKE_BASELINE} and any(n == "baseline" for n, _ in self._steps):
            return _TAKE_BASELINE, TakeBaseline()
        return make_step(entry)

    @classmethod
    def read(cls, source: str | os.PathLike[str] | Slide) -> Self:
        """From a TOML file, or from the history of an earlier output or of a ``Slide``."""
        if isinstance(source, Slide):
            return cls._of_history(source.history, "The slide")
        path = Path(source).expanduser()
        if not path.exists():
            raise FileNotFoundError(f"The recipe {source} does not exist.")
        if path.is_dir() or path.suffix.lower() in _OUTPUTS:
            return cls._of_history(open_slide(path).history, path.name)
        return cls._checked(read_steps(path), path.name)

    @classmethod
    def _checked(cls, steps: Iterable[Mapping[str, Any]], name: str) -> Self:
        try:
            return cls(steps)
        except (TypeError, ValueError) as error:
            raise FormatError(f"{name}, {error}") from None

    @classmethod
    def _of_history(cls, history: list[dict[str, Any]], name: str) -> Self:
        if not history:
            raise FormatError(
                f"{name} records no steps, so it is no recipe. Give a TOML file or an output."
            )
        if others := {str(entry.get("version")) for entry in history} - {__version__}:
            warn(f"{name} was made by massflow {min(others)}; {__version__} may give other bits.")
        recipe = cls._checked(map(_as_keys, history), name)
        recipe._replayed = _comparable(history)
        return recipe

    def __repr__(self) -> str:
        return f"<Recipe: {', '.join(name for name, _ in self._steps)}>"

    def apply(
        self,
        data: Any,
        *,
        mz: ArrayLike | None = None,
        axis: int | str = -1,
        workers: int | None = None,
    ) -> Any:
        """The result of all the steps, of the kind of ``data``, as ``MSIPreprocessor`` gives it."""
        if isinstance(data, Slide) and mz is None and axis == -1:
            return self._on_slide(data, workers)
        steps = tuple(_with_workers(step, workers) for _, step in self._steps)
        if any(isinstance(step, Resampling) for step in steps):
            raise TypeError("A recipe that resamples needs a Slide, which carries the new axis.")
        return run_step(Chain(steps), data, ("values",), mz, axis, workers)[0]

    def _on_slide(self, slide: Slide, workers: int | None) -> Slide:
        # An output that was made in several jobs is reproduced from any of their inputs.
        done = len(slide.history)
        done *= self._replayed[:done] == _comparable(slide.history)
        earlier = [] if done else steps_so_far(slide)
        before = len(unwrap(slide._source)[1])
        for name, step in self._steps[done:]:
            if name != "baseline":  # whose own checks cover what came before it
                check_order(earlier, name)
            if isinstance(step, BlankSubtraction):
                alike = functools.partial(_after, unwrap(slide._source)[1][before:], workers)
                step = step.placed_on(slide, alike)
            slide = _after([_with_workers(step, workers)], workers, slide)
        return slide


def _after(steps: Sequence[Step], workers: int | None, slide: Slide) -> Slide:
    for step in steps:
        if isinstance(step, Resampling):
            slide = slide._then(step.prepare(slide._source, workers), workers)
        else:
            slide = on_slide(step, slide, workers)
    return slide


def _with_workers(step: Step, workers: int | None) -> Step:
    return replace(step, workers=workers) if isinstance(step, BlankSubtraction) else step


def _as_keys(entry: dict[str, Any]) -> dict[str, Any]:
    """A history's entry as a recipe has it. A blank's method only says where it came from."""
    method = {"method": entry["method"]} if "method" in entry and entry["step"] != "blank" else {}
    return {"step": entry["step"], **method, **entry.get("parameters", {})}


def _comparable(history: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return json.loads(json.dumps([{**entry, "version": None} for entry in history], default=str))
