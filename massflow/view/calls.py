"""The Python call and the command that repeat a correction, on the slide that is on show."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.dataset import Dataset
from ..core.kind import STATED
from ..core.parameters import shown
from ..core.remote import Url
from ..core.selection import Selection
from ..core.source import Processed
from ..io.own_layout import StoredSource
from .controls import as_text

# Each ``Source.selection`` that a reader gives when it is told nothing but the type of spectra.
_UNHINTED = re.compile(r"|profiles|centroids|\(None, None, None, None.*\)")
_OUTPUT = re.compile(r"_\d+")  # IPython's name for the value of a cell


def name_of(value: object, variables: Mapping[str, object]) -> str | None:
    """The variable that holds it. IPython's ``_`` does not count, since each cell changes it."""
    names = [name for name, held in list(variables.items()) if held is value and name.strip("_")]
    return min(names, key=lambda name: bool(_OUTPUT.fullmatch(name)), default=None)


def _path(data: Dataset) -> str | None:
    """A path stands for a slide only if opening it gives that slide."""
    source = data.source
    derived = isinstance(source, Processed | Selection)
    temporary = isinstance(source, StoredSource) and source.folder
    if derived or temporary or not source.files or not _UNHINTED.fullmatch(source.selection):
        return None
    if isinstance(url := source.files[-1], Url) and not isinstance(source.files[0], Url):
        return str(url)  # the first is its downloaded copy
    if isinstance(path := source.files[0], Url):
        return str(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def python_call(settings: dict[str, Any], data: Dataset, slide: str | None, explorer: str) -> str:
    """``slide`` and ``explorer`` are the names of their variables."""

    def literal(name: str, value: Any) -> str:
        if isinstance(value, dict):
            return f'{explorer}.settings["{name}"]'
        return f'"{value}"' if isinstance(value, str) else shown(value)

    imported = "MSIPreprocessor"
    if not slide and (path := _path(data)):
        stated = f', spectrum_type="{data.metadata[STATED]}"' if STATED in data.metadata else ""
        slide, imported = f"open_slide({path!r}{stated})", "MSIPreprocessor, open_slide"
    keywords = ", ".join(f"{name}={literal(name, value)}" for name, value in settings.items())
    return (
        f"from massflow import {imported}\ncorrected, baseline = "
        f"MSIPreprocessor.baseline_correction({slide or f'{explorer}.slide'}, {keywords})"
    )


def command_line(settings: dict[str, Any], data: Dataset, slide: str | None, explorer: str) -> str:
    path = _path(data)
    output = "corrected-again.zarr" if path == "corrected.zarr" else "corrected.zarr"
    words = ["massflow", "correct", path or "explored.zarr", output]
    if path and STATED in data.metadata:
        words += ["--spectrum-type", data.metadata[STATED]]
    for name, value in settings.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", "EARLIER_OUTPUT" if isinstance(value, dict) else as_text(value)]
    saving = f'# First, in Python: {slide or f"{explorer}.slide"}.save("explored.zarr")\n'
    return ("" if path else saving) + shlex.join(words)
