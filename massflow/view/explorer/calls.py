"""The Python call and the command that repeat a correction, on the slide that is on show."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core.dataset import Dataset
from ...core.kind import STATED
from ...core.parameters import shown
from ...core.remote import Url
from ...core.selection import Selection
from ...core.source import Processed
from ...io.own_layout import StoredSource
from .controls import as_text

# Matches ``Source.selection`` if the file was opened without options, except for the spectrum type.
_UNHINTED = re.compile(r"|profiles|centroids|\(None, None, None, None.*\)")
_OUTPUT = re.compile(r"_\d+")  # IPython's name for the value of a cell


def name_of(value: object, variables: Mapping[str, object]) -> str | None:
    """The variable that holds it. IPython's ``_`` does not count, since each cell changes it."""
    names = [name for name, held in list(variables.items()) if held is value and name.strip("_")]
    return min(names, key=lambda name: bool(_OUTPUT.fullmatch(name)), default=None)


def _path(data: Dataset) -> str | None:
    """The slide's file, or None if opening that file would not give this very slide."""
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


def code_for(
    settings: dict[str, Any], data: Dataset, slide: str | None, explorer: str
) -> dict[str, str]:
    """``slide`` and ``explorer`` are the names of the variables that hold them."""
    path, stated = _path(data), data.metadata.get(STATED)
    variable = slide or f"{explorer}.slide"
    imported, opened = "MSIPreprocessor", variable
    if path and not slide:
        option = f', spectrum_type="{stated}"' if stated else ""
        imported, opened = "MSIPreprocessor, open_slide", f"open_slide({path!r}{option})"
    keywords = ", ".join(_keyword(name, value, explorer) for name, value in settings.items())
    saving = "" if path else f'# First, in Python: {variable}.save("explored.zarr")\n'
    return {
        "python": f"from massflow import {imported}\n"
        f"corrected, baseline = MSIPreprocessor.baseline_correction({opened}, {keywords})",
        "command": saving + _command(settings, path, stated),
    }


def _keyword(name: str, value: Any, explorer: str) -> str:
    if isinstance(value, dict):  # what a method has learned is too long to print
        return f'{name}={explorer}.settings["{name}"]'
    return f'{name}="{value}"' if isinstance(value, str) else f"{name}={shown(value)}"


def _command(settings: dict[str, Any], path: str | None, spectrum_type: str | None) -> str:
    output = "corrected-again.zarr" if path == "corrected.zarr" else "corrected.zarr"
    words = ["massflow", "correct", path or "explored.zarr", output]
    if path and spectrum_type:
        words += ["--spectrum-type", spectrum_type]
    for name, value in settings.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", "EARLIER_OUTPUT" if isinstance(value, dict) else as_text(value)]
    return shlex.join(words)
