"""Recipes: steps with their parameters, to be run on any number of slides."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from .core.arrays import DEFAULT_AXIS
from .core.dataset import Dataset, Entry
from .core.remote import is_url, local_file, locate
from .core.step import Step, class_of, through
from .core.work import Work
from .errors import FormatError, warn
from .io import open_dataset
from .io.formats import BINARY_SUFFIXES
from .preprocessor import Spectra, run
from .slide import Slide, unwrapped
from .steps import make_step
from .steps.correction import Correction, TakeBaseline
from .steps.recipe_file import read_steps
from .version import __version__

_OUTPUTS = BINARY_SUFFIXES | {".ibd", ".zip"}


class Recipe:
    """Steps that run in one pass. All are checked when the recipe is made.

    Parameters
    ----------
    steps : list of dict
        In order. Each names its ``"step"``, and a key that is left out takes its default.

        - ``"baseline"``, ``"blank"``, ``"smooth"``, ``"normalize"``, ``"align"`` and
          ``"pick_peaks"`` take the keywords of their ``MSIPreprocessor`` call, without ``mz``,
          ``axis`` and ``workers``.
        - ``"select"`` takes those of ``Slide.select``, and ``tissue=True`` for the pixels of
          ``Slide.tissue_mask``.
        - ``"resample"`` takes those of ``Slide.resample``, with ``mz_step`` for its ``step``.
        - ``"gaps"`` takes ``mz``: values, or ``[low, high]`` pairs, whose points become NaN.

    Examples
    --------
    >>> Recipe([{"step": "baseline", "method": "snip", "m": 40}, {"step": "normalize"}])
    <Recipe: baseline, normalize>
    """

    def __init__(self, steps: Iterable[Mapping[str, object]]) -> None:
        if isinstance(steps, str | os.PathLike | Mapping):
            raise TypeError("steps must be a list of dicts. For a file, use Recipe.read.")
        self._steps: list[Step] = []
        self._keys: list[dict[str, Any]] = []
        self._replayed: list[Entry] = []  # the history that the steps came from
        for number, entry in enumerate(steps, 1):
            try:
                step = self._make(entry)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"step {number}: {error}") from None
            step.check_order([earlier.step for earlier in self._steps])
            self._steps.append(step)
            self._keys.append(unwrapped(entry))
        if not self._steps:
            raise ValueError("A recipe needs at least one step.")

    def _make(self, entry: Mapping[str, Any]) -> Step:
        corrected = any(isinstance(step, Correction) for step in self._steps)
        if entry == {"step": TakeBaseline.step} and corrected:  # only histories have it
            return TakeBaseline()
        return make_step(unwrapped(entry) if isinstance(entry, Mapping) else entry)

    @classmethod
    def read(cls, source: str | os.PathLike[str] | Slide) -> Self:
        """The recipe in a TOML file, or the one that made an earlier result.

        A history holds what its steps learned, and that is reused as it is.

        Parameters
        ----------
        source : str, path or Slide
            A TOML file with one ``[[steps]]`` table for each step; or an output or a ``Slide``,
            whose history is taken. It may be a URL.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> Recipe.read("data/recipe.toml")
        <Recipe: baseline, smooth, normalize>
        """
        if isinstance(source, Slide):
            return cls._of_history(source.history, "The slide")
        if is_url(source) and (url := locate(source)).suffix.lower() in _OUTPUTS:
            return cls._of_history(open_dataset(url).history, url.name)
        path = local_file(source)
        if not path.exists():
            raise FileNotFoundError(f"The recipe {source} does not exist.")
        if path.is_dir() or path.suffix.lower() in _OUTPUTS:
            return cls._of_history(open_dataset(path).history, path.name)
        return cls._checked(read_steps(path, locate(source)), path.name)

    @classmethod
    def _checked(cls, steps: Iterable[Mapping[str, Any]], name: str) -> Self:
        try:
            return cls(steps)
        except (TypeError, ValueError) as error:
            raise FormatError(f"{name}, {error}") from None

    @classmethod
    def _of_history(cls, history: list[Entry], name: str) -> Self:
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
        return f"<Recipe: {', '.join(step.step for step in self._steps)}>"

    def apply(
        self,
        data: Spectra,
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        workers: int | None = None,
    ) -> Spectra:
        """Run all the steps.

        Parameters
        ----------
        data : Slide, SpectrumBaseModule or array
            The spectra. A bare array cannot take steps that change the m/z axis.
        mz, axis, workers
            As ``MSIPreprocessor`` describes them.

        Returns
        -------
        like data

        Examples
        --------
        >>> Recipe.read("data/recipe.toml").apply(open_slide("data/simulated.imzML"))
        <Slide: 227 pixels, 4,000 points, float32>
        """
        if isinstance(data, Slide) and mz is None and axis == -1:
            work = data._work(workers)
            return data._as(self._on(data._data, work), work)
        return run(self._steps, data, mz, axis, workers)[0]

    def _on(self, start: Dataset, work: Work) -> Dataset:
        # An output that was made in several jobs is reproduced from any of their inputs.
        done = len(start.history)
        if self._replayed[:done] != _comparable(start.history):
            done = 0
        for step in () if done else self._steps:
            step.review(start)
        return through(self._steps[done:], start, work)


def _as_keys(entry: Entry) -> dict[str, Any]:
    return {"step": entry["step"], **class_of(entry).keys_of(entry)}


def _comparable(history: list[Entry]) -> list[Entry]:
    return json.loads(json.dumps([{**entry, "version": None} for entry in history], default=str))
