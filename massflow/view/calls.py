"""The Python call and the command that repeat a correction."""

import shlex
from pathlib import Path
from typing import Any

from ..core.parameters import shown
from ..core.remote import Url
from ..core.source import Processed, Source
from .controls import as_text


def python_call(settings: dict[str, Any]) -> str:
    def literal(name: str, value: Any) -> str:
        if isinstance(value, dict):
            return f'explorer.settings["{name}"]'
        return f'"{value}"' if isinstance(value, str) else shown(value)

    keywords = ", ".join(f"{name}={literal(name, value)}" for name, value in settings.items())
    return (
        "from massflow import MSIPreprocessor\n"
        f"corrected, baseline = MSIPreprocessor.baseline_correction(slide, {keywords})"
    )


def _input_name(source: Source) -> str:
    """A command can name the input only if that is a whole file, as it stands."""
    if not source.files or source.selection or isinstance(source, Processed):
        return "IN"
    if isinstance(path := source.files[0], Url):
        return str(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def command_line(settings: dict[str, Any], source: Source) -> str:
    words = ["massflow", "correct", _input_name(source), "corrected.zarr"]
    for name, value in settings.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", "EARLIER_OUTPUT" if isinstance(value, dict) else as_text(value)]
    return shlex.join(words)
