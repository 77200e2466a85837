"""Reading the steps of a recipe from TOML."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ..core.remote import Location, Url, is_url
from ..core.step import STEPS
from ..core.units import format_bytes
from ..errors import FormatError, suggestion
from ..io.text.rows import decode

_MOST_BYTES, _MOST_STEPS, _MOST_KEY_PARTS = 2**20, 1000, 16
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"*|"(?:[^"\\\n]|\\.)*+"?|'
    r"'''(?:[^']|'(?!''))*+'*|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MOST_KEY_PARTS}}}")
_SHAPE = 'Begin each step with the line [[steps]] and a line such as step = "baseline".'


def read_steps(path: Path, origin: Location) -> list[Any]:
    """The ``[[steps]]`` tables. Their paths start beside ``origin``, which ``path`` may copy."""
    if path.stat().st_size > _MOST_BYTES:
        raise FormatError(
            f"{path.name} is past the limit of {format_bytes(_MOST_BYTES)} for a recipe. "
            "Give a TOML file of steps, or an earlier output."
        )
    text = re.sub(r"\r+\n?", "\n", decode(path.read_bytes(), path.name)).replace("\u00a0", " ")
    _require_shallow(path, text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise FormatError(
            f"{path.name} is not valid TOML: {error}. {_remedy(text, str(error))}"
        ) from None
    for key in document:
        if key != "steps":
            hint = _SHAPE if key in (*STEPS, "step") else suggestion(key, ["steps"])
            raise FormatError(f"{path.name} has the unknown key {key!r}. {hint}")
    steps = document.get("steps")
    if not isinstance(steps, list) or not steps or not all(isinstance(s, dict) for s in steps):
        raise FormatError(f"{path.name} has no list of steps. {_SHAPE}")
    if len(steps) > _MOST_STEPS:
        raise FormatError(f"{path.name} has {len(steps):,} steps; the limit is {_MOST_STEPS:,}.")
    for number, step in enumerate(steps, 1):
        kind = STEPS.get(str(step.get("step")).lower())
        for key in filter(step.__contains__, kind.paths if kind else ()):
            if key in ("reference", "pixels") and isinstance(step[key], list | float | int):
                continue  # m/z values, or indices
            if not isinstance(step[key], str) or not step[key].isprintable():
                raise FormatError(
                    f"{path.name}, step {number}: {key} must be the path of a file, "
                    f"not {step[key]!r}. Write it in quotes, with / between folders."
                )
            step[key] = _beside(origin, os.path.expanduser(step[key]))
    return steps


def _beside(origin: Location, name: str) -> str:
    if is_url(name) or (isinstance(origin, Url) and os.path.isabs(name)):
        return name
    place = origin.parent / name
    return place.with_secrets if isinstance(place, Url) else str(place)


def _require_shallow(path: Path, text: str) -> None:
    """The parser's time and memory grow with the square of the parts of a dotted key."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise FormatError(
            f"{path.name}, line {line}: a key is past the limit of {_MOST_KEY_PARTS} dotted parts. "
            f"{_SHAPE}"
        )


def _remedy(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if line.startswith("```"):
        return "Delete the lines that start with ```."
    if "\\" in line:
        return "Write paths with / between folders."
    if re.search(r"=\s*\d+,\d", line):
        return "Write numbers with a decimal point, and nothing between thousands."
    if line.lstrip().startswith("["):
        return _SHAPE
    return 'Write each key once, as key = value, with "straight quotes" around text, true or false.'
