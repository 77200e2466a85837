"""Which pixels a mask of off-tissue pixels chooses."""

import os
from typing import Any

import numpy as np

from ..core.block import Array
from ..core.grid import Plane
from ..core.remote import local_file
from ..errors import FormatError


def _checked(mask: Any) -> Array:
    if isinstance(mask, str | os.PathLike):
        from ..io.numpy_files.mapped import NpyArray

        path = local_file(mask)
        if path.suffix.lower() != ".npy":
            raise FormatError(f"The mask {path.name} is not an .npy file. Save it with np.save.")
        NpyArray.of(path)  # explains a damaged file
        mask = np.load(path, allow_pickle=False)
    values = np.asarray(mask)
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("mask must hold True (or 1) for off-tissue pixels, and False (or 0).")
    return values.astype(bool)


def _not_empty(chosen: Array) -> Array:
    if not chosen.any():
        raise ValueError("mask chooses no measured pixel. Set it to True off the tissue.")
    return chosen


def chosen_in_grid(mask: Any, grid: tuple[int, ...]) -> Array:
    """One flag for each spectrum of an array whose other dimensions are ``grid``."""
    values = _checked(mask)
    if values.shape != grid:
        raise ValueError(f"mask has shape {values.shape}, but the pixels have shape {grid}.")
    return _not_empty(values.reshape(-1))


def chosen_on_slide(mask: Any, coordinates: Array) -> Array:
    """One flag for each pixel, from the same or from a ``(y, x)`` image of the bounding box."""
    values, (x, y, z) = _checked(mask), coordinates.T
    if values.shape == x.shape:
        return _not_empty(values)
    if z.min() != z.max():
        raise ValueError(
            f"This slide has several z planes, so mask needs one value for each of its "
            f"{len(x):,} pixels, not shape {values.shape}."
        )
    plane = Plane(coordinates)
    if values.shape != plane.shape:
        raise ValueError(
            f"mask has shape {values.shape}, but this slide needs {plane.shape}, like its "
            f"tic_image(), or one value for each of its {len(x):,} pixels."
        )
    return _not_empty(values[y - plane.origin[1], x - plane.origin[0]])
