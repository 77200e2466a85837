"""The Python call and the command that repeat a correction."""

import shlex
from typing import Any

from ..parameters import shown
from .controls import as_text


def python_call(settings: dict[str, Any]) -> str:
    def literal(name: str, value: Any) -> str:
        if isinstance(value, dict):
            return f'explorer.settings["{name}"]'
        return f'"{value}"' if isinstance(value, str) else shown(value)

    keywords = ", ".join(f"{name}={literal(name, value)}" for name, value in settings.items())
    return f"corrected, baseline = MSIPreprocessor.baseline_correction(slide, {keywords})"


def command_line(settings: dict[str, Any], source: str) -> str:
    words = ["massflow", "correct", source, "corrected.zarr"]
    for name, value in settings.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", "EARLIER_OUTPUT" if isinstance(value, dict) else as_text(value)]
    return shlex.join(words)
