"""Opening a slide, whatever its format."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.dataset import Dataset
from ..core.judging import settled_type
from ..core.kind import TYPES
from ..errors import suggestion
from .formats import checked_hints, format_to_read
from .mixtures import checked_wishes, selected


def open_dataset(
    path: str | os.PathLike[str], spectrum_type: str | None = None, **given: Any
) -> Dataset:
    """``given`` holds the keywords of ``open_slide``."""
    stated = checked_type(spectrum_type)
    file = Path(path).expanduser().absolute()
    if not file.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    kind = format_to_read(file)
    hints = checked_hints(kind, file.name, **given)
    wishes = checked_wishes(hints.polarity, hints.ms_level)
    slide = kind.module.read(file, replace(hints, polarity=None, ms_level=None))
    return with_type(selected(slide, wishes, file.name), stated)


def checked_type(given: str | None) -> str | None:
    """None for one that is to be judged."""
    name = str(given or "auto").lower()
    if name not in ("auto", *TYPES):
        raise ValueError(f"Unknown spectrum_type {given!r}. {suggestion(given, ('auto', *TYPES))}")
    return None if name == "auto" else name


def with_type(slide: Dataset, stated: str | None) -> Dataset:
    """The user's word is final. What a file says is only a label, to be judged with the data."""
    if stated is None and slide.stated:
        stated = settled_type(slide.source, slide.stated)
    if stated is not None:
        slide.metadata["spectrum_type"] = stated
    return slide
