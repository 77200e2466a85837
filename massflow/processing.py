"""The front door of a study: from its raw slides to one table."""

import functools
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .core.dataset import Dataset
from .core.remote import is_url, locate
from .errors import JobError, warn
from .features.finding import Search
from .io import open_dataset
from .jobs import Options
from .recipe import Recipe
from .slide import Slide
from .steps.alignment import known_values
from .steps.selecting import Select
from .study import running
from .study.request import Request, Result, verbs_of
from .study.samples import samples_of
from .tables.table import FeatureTable

Name = str | os.PathLike[str]
_READING = ("dataset", "mz", "mz_dim", "decimal", "spectrum_type", "polarity", "ms_level")


def process(
    inputs: Name | Slide | Iterable[Name | Slide] = (),
    *,
    samples: Name | None = None,
    out_dir: Name | None = None,
    out_format: str = "csv",
    mz_range: tuple[float, float] | None = None,
    recipe: Name | Recipe | None = None,
    calibrants: Name | Iterable[float] | None = None,
    min_frequency: float = 0.01,
    tissue: bool = False,
    drop_background: bool = False,
    deisotope: bool = False,
    normalize: str | float | None = None,
    ready: bool = False,
    export: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
    **reading: Any,
) -> FeatureTable:
    """From the raw slides of a study to one table of ions.

    The keywords are the options of ``massflow process``, and those of ``open_slide``. The areas are
    raw, unless ``ready`` or one of its four parts is asked for. Without ``out_dir`` nothing is kept
    on disk. A slide that fails is left out, with a warning.
    """
    if unknown := [key for key in reading if key not in (*_READING, "storage_options")]:
        raise TypeError(f"process has no parameter {unknown[0]!r}.")
    if out_dir is None and (export or resume):
        raise ValueError(f"{'export' if export else 'resume'} needs out_dir.")
    scratch = None if out_dir else tempfile.TemporaryDirectory(prefix="massflow-")
    verbs = verbs_of(ready, tissue, drop_background, deisotope, normalize)
    result = run_study(
        [inputs] if isinstance(inputs, str | os.PathLike | Slide) else inputs,
        samples=samples,
        out_dir=scratch.name if scratch else out_dir or "",
        out_format=None if scratch else out_format,
        mz_range=mz_range,
        recipe=recipe,
        calibrants=calibrants,
        min_frequency=min_frequency,
        verbs=verbs,
        export=export,
        job=Options(workers, overwrite, resume, False, memory, progress),
        opener=functools.partial(open_dataset, **reading),
        tell=(said := _Said()).add,
    )
    if result.table is None:
        raise JobError(" ".join(["No slide was processed.", *said.lines]))
    for line in said.lines:
        warn(line)
    for stored in result.stored.values():
        stored.spool.scratch = scratch
    return result.table


class _Said:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, name: str, level: str, text: str) -> None:
        start = f"{name} failed, and is not in the table" if level == "Error" else name
        self.lines.append(f"{start}: {text}" if start else text)


def run_study(
    inputs: Iterable[Name | Slide],
    *,
    samples: Name | None,
    out_dir: Name,
    out_format: str | None,
    mz_range: tuple[float, float] | None,
    recipe: Name | Recipe | None,
    calibrants: Any,
    min_frequency: float,
    verbs: dict[str, Any],
    export: str | None,
    job: Options,
    opener: Callable[[str], Dataset],
    tell: Callable[[str, str, str], None],
) -> Result:
    """``process``, with all that the command says of it."""
    listed = samples_of((s._data if isinstance(s, Slide) else s for s in inputs), samples)
    named = samples, recipe, calibrants, *(sample.regions for sample in listed)
    if recipe is not None and not isinstance(recipe, Recipe):
        recipe = Recipe.read(recipe)
    request = Request(
        listed,
        locate(out_dir) if is_url(out_dir) else Path(out_dir).expanduser(),
        job,
        opener,
        tell,
        Search(min_frequency).min_frequency,
        None if calibrants is None else known_values(calibrants).tolist(),
        None if mz_range is None else Select.from_keys(mz=mz_range).record()["parameters"]["mz"],
        recipe._keys if recipe else None,
        verbs if verbs or samples is not None else None,
        out_format,
        export,
        [locate(name) for name in named if isinstance(name, str | os.PathLike)],
    )
    if out_format is None:
        return running.run(request, None)
    from .view.study import write_report

    return running.run(request, write_report)
