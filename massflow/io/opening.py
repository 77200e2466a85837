"""Opening a slide, whatever its format."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.dataset import Dataset
from ..core.kind import STATED, TYPES
from ..core.remote import StorageOptions, Url, downloaded, locate
from ..core.spectrum_type import settled_type
from ..core.stamp import Stamp
from ..errors import FormatError, suggestion
from .formats import (
    BRUKER,
    BRUKER_FILES,
    IMZML,
    MZML,
    ROOT_FILES,
    ZARR,
    Format,
    checked_hints,
    format_by_name,
    format_of_file,
    format_to_read,
)
from .mixtures import checked_filters, selected


def open_dataset(
    path: str | os.PathLike[str] | Url,
    spectrum_type: str | None = None,
    storage_options: StorageOptions = None,
    **given: Any,
) -> Dataset:
    """Opens a slide. ``given`` holds the reading options of ``open_slide``."""
    stated = checked_type(spectrum_type)
    file = origin = locate(path, storage_options)
    if isinstance(file, Path) and file.name in BRUKER_FILES and file.is_file():
        file = origin = file.absolute().parent
    if isinstance(file, Url):
        kind = _format_at(file)
    elif file.exists():
        kind = format_to_read(file)
    else:
        raise FileNotFoundError(f"{path} does not exist.")
    hints = checked_hints(kind, file.name, **given)
    filters = checked_filters(hints.polarity, hints.ms_level)
    if isinstance(file, Url) and kind not in (IMZML, ZARR):
        file = downloaded(file, kind.outputs(file)[:-1])
    stamp = Stamp.of(file) if isinstance(file, Path) and file.is_file() else None
    if kind not in (BRUKER, MZML):  # how these are read depends on which spectra are wanted
        hints = replace(hints, polarity=None, ms_level=None)
    # Only a Bruker folder may hold both types of spectra.
    slide = kind.module.read(file, hints, *([stated] if kind is BRUKER else []))
    slide.source.stamp = slide.source.stamp or stamp
    if file is not origin:
        slide.source.files += (origin,)
    return with_type(selected(slide, filters, file.name, stated is not None), stated)


def _format_at(url: Url) -> Format:
    is_file, kind = url.is_file(), format_by_name(url)
    if kind is ZARR or (kind is None and any((url / name).is_file() for name in ROOT_FILES)):
        return ZARR
    if is_file:
        return format_of_file(url)
    if url.is_dir():
        raise FormatError(f"{url} is a folder, but no Zarr store. Name a file, or download it.")
    raise FileNotFoundError(f"{url} does not exist.")


def checked_type(given: str | None) -> str | None:
    """The spectrum type that the user gave, or None if it is to be detected."""
    name = str(given or "auto").lower()
    if name not in ("auto", *TYPES):
        raise ValueError(f"Unknown spectrum_type {given!r}. {suggestion(given, ('auto', *TYPES))}")
    return None if name == "auto" else name


def with_type(slide: Dataset, stated: str | None) -> Dataset:
    """Sets the spectrum type. The user's is final, and the file's is checked against the data."""
    if stated is not None:
        slide.metadata[STATED] = stated
    elif slide.stated:
        stated = settled_type(slide.source, slide.stated)
    if stated is not None:
        slide.metadata["spectrum_type"] = stated
    return slide
