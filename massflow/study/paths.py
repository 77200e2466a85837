"""Paths as a study's folder holds them. None is absolute, since folders are moved and shared."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.remote import Location, is_url
from ..core.step import STEPS


def portable_label(typed: str) -> str:
    return os.path.basename(os.path.normpath(typed)) if os.path.isabs(typed) else typed


def portable_path(path: str | None, folder: Location) -> str | None:
    """The path relative to the study's folder, or only the file's name if there is no such path."""
    if path is None or is_url(path):
        return path
    path = os.path.realpath(path)
    if isinstance(folder, Path) and Path(path).anchor == folder.resolve().anchor:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    return os.path.basename(path)


def portable_recipe(recipe: Sequence[Mapping[str, Any]] | None, folder: Location) -> Any:
    def portable(step: Mapping[str, Any]) -> dict[str, Any]:
        keys = getattr(STEPS.get(str(step["step"]).lower()), "paths", ())
        named = (key for key in keys if isinstance(step.get(key), str | os.PathLike))
        return {**step, **{key: portable_path(os.fspath(step[key]), folder) for key in named}}

    return recipe and list(map(portable, recipe))


def without_folders(message: str, files: Iterable[Location]) -> str:
    """The message without the folders of these files, so that it shows no absolute path."""
    folders = {p.parent for f in files if isinstance(f, Path) for p in (f.absolute(), f.resolve())}
    starts = sorted((f"{each}{os.sep}" for each in folders if each.name), key=len, reverse=True)
    return re.sub("|".join(map(re.escape, starts)), "", message)
