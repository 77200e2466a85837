"""Which pixels a mask chooses."""

import os
from typing import Any

import numpy as np

from ..core.array_source import is_instance
from ..core.block import Array
from ..core.dataset import Dataset
from ..core.masks import chosen_pixels
from ..core.remote import local_file
from ..errors import FormatError

_STEM = "{stem}"


def named_for(given: Any, data: Dataset) -> Any:
    """A path with the name of the slide's file in place of ``{stem}``."""
    if not isinstance(given, str | os.PathLike) or _STEM not in str(given):
        return given
    if not data.source.files:
        raise ValueError(f"{_STEM} needs the name of the slide's file, and this slide has none.")
    return str(given).replace(_STEM, data.source.files[0].stem)


def _loaded(mask: Any) -> Any:
    if not isinstance(mask, str | os.PathLike):
        return mask
    from ..io.numpy_files.mapped import NpyArray

    path = local_file(mask)
    if path.suffix.lower() != ".npy":
        raise FormatError(f"The mask {path.name} is not an .npy file. Save it with np.save.")
    NpyArray.of(path)  # explains a damaged file
    return np.load(path, allow_pickle=False)


def _checked(mask: Any) -> Any:
    """As booleans. A mask of pandas or xarray keeps its labels."""
    values = np.asarray(mask := _loaded(mask))
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("mask must hold True (or 1) for off-tissue pixels, and False (or 0).")
    labelled = is_instance(mask, "pandas", "Series") or is_instance(mask, "xarray", "DataArray")
    return (mask if labelled else values).astype(bool)


def _not_empty(chosen: Array) -> Array:
    if not chosen.any():
        raise ValueError("mask chooses no measured pixel. Set it to True off the tissue.")
    return chosen


def chosen_in_grid(mask: Any, grid: tuple[int, ...]) -> Array:
    """One flag for each spectrum of an array whose other dimensions are ``grid``."""
    values = np.asarray(_checked(mask))
    if values.shape != grid:
        raise ValueError(f"mask has shape {values.shape}, but the pixels have shape {grid}.")
    return _not_empty(values.reshape(-1))


def chosen_on_slide(mask: Any, coordinates: Array) -> Array:
    """One flag for each pixel, from the same or from a ``(y, x)`` image of the bounding box."""
    return _not_empty(chosen_pixels(_checked(mask), coordinates, "mask"))


def selected_on_slide(pixels: Any, coordinates: Array) -> Array:
    """The same, or from indices."""
    return chosen_pixels(_loaded(pixels), coordinates, "pixels")
