"""Where pixels lie: from coordinates to images."""

import math
from typing import Any

import numpy as np

from . import limits
from .block import Array


def cube_coordinates(shape: tuple[int, ...]) -> Array:
    """x, y, z from 1 for the cells of an ``(x,)``, ``(y, x)`` or ``(z, y, x)`` grid."""
    full = (1,) * (3 - len(shape)) + shape
    return np.ascontiguousarray(np.indices(full).reshape(3, math.prod(full))[::-1].T + 1)


def checked_coordinates(given: Any, pixels: int) -> Array:
    values = np.asarray(given)
    if values.shape not in ((pixels, 2), (pixels, 3)):
        raise ValueError(
            f"coordinates must have shape ({pixels}, 2) or ({pixels}, 3), not {values.shape}."
        )
    whole = values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and (values == values.round()).all()
    )
    if not whole or max(float(values.max()), -float(values.min())) > limits.COORDINATE:
        raise ValueError(f"coordinates must be whole numbers within ±{limits.COORDINATE:,}.")
    coordinates = np.ones((pixels, 3), np.int64)
    coordinates[:, : values.shape[1]] = values
    coordinates.flags.writeable = False
    return coordinates


class Plane:
    """One z plane within the slide's bounding box. Of pixels at one place, the last shows."""

    def __init__(self, coordinates: Array, z: int | None = None) -> None:
        x, y, planes = coordinates.T
        self.origin = int(x.min()), int(y.min())
        self.shape = int(np.ptp(y)) + 1, int(np.ptp(x)) + 1
        if math.prod(self.shape) > limits.IMAGE_CELLS:
            raise ValueError(
                f"The pixels span {self.shape[1]:,} x {self.shape[0]:,} positions; "
                f"the limit for an image is {limits.IMAGE_CELLS:,}."
            )
        pixels = np.flatnonzero(planes == (planes.min() if z is None else z))[::-1]
        if not len(pixels):
            raise ValueError(f"No pixel has z={z}. The planes are {np.unique(planes).tolist()}.")
        cells = (y[pixels] - self.origin[1]) * self.shape[1] + x[pixels] - self.origin[0]
        self.cells, first = np.unique(cells, return_index=True)
        self.pixels = pixels[first]

    def image(self, values: Array) -> Array:
        image = np.full(self.shape, np.nan)
        image.flat[self.cells] = values[self.pixels]
        return image

    def pixels_at(self, rows: Array, columns: Array) -> Array:
        """The pixel in each of these cells, or -1."""
        wanted = rows[:, None] * self.shape[1] + columns
        nearest = np.minimum(np.searchsorted(self.cells, wanted), len(self.cells) - 1)
        return np.where(self.cells[nearest] == wanted, self.pixels[nearest], -1)


def chosen_among(given: Any, count: int, name: str) -> Array:
    """One flag for each of so many, from the same, from indices, or from a slice."""
    flags = np.zeros(count, bool)
    values = np.arange(count)[given] if isinstance(given, slice) else _flags_or_numbers(given, name)
    if values.dtype == bool:
        if values.shape != (count,):
            raise ValueError(f"{name} has shape {values.shape}, but there are {count:,}.")
        return values
    if values.ndim > 1 or (values.dtype.kind == "f" and values.size):
        raise ValueError(f"{name} must hold True and False, or whole numbers as indices.")
    if len(beyond := values[(values < -count) | (values >= count)]):
        raise ValueError(f"{name} has the index {beyond[0]}, but there are only {count:,}.")
    flags[values.astype(np.intp)] = True
    return flags


def _flags_or_numbers(given: Any, name: str) -> Array:
    if hasattr(given, "sort_index") and str(getattr(given, "dtype", "")).startswith("bool"):
        given = given.sort_index() if given.index.dtype.kind == "i" else given  # a sorted Series
    if str(getattr(given, "dtype", "")) == "boolean":  # of pandas, in which a flag may be missing
        given = given.fillna(False).astype(bool)
    if (values := np.asarray(given)).dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold True and False, or indices, not {given!r:.60}.")
    return values


def chosen_pixels(given: Any, coordinates: Array, name: str) -> Array:
    """As ``chosen_among``, or from a ``(y, x)`` image of the bounding box."""
    (x, y, z), count = coordinates.T, len(coordinates)
    if isinstance(given, slice):
        return chosen_among(given, count, name)
    values = _flags_or_numbers(given, name)
    # Indices could hardly be so many zeros and ones.
    flagged = values.ndim > 1 or (values.shape == (count,) and count > 2)
    if flagged and (np.isin(values, (0, 1, 255)) | np.isnan(values)).all():
        values = values > 0
    if values.dtype != bool or values.shape == (count,):
        return chosen_among(values, count, name)
    if z.min() != z.max():
        raise ValueError(
            f"This slide has several z planes, so {name} needs one value for each of its "
            f"{count:,} pixels, not shape {values.shape}."
        )
    if values.shape != (plane := Plane(coordinates)).shape:
        raise ValueError(
            f"{name} has shape {values.shape}, but this slide needs {plane.shape}, like its "
            f"tic_image(), or one value for each of its {count:,} pixels."
        )
    return values[y - plane.origin[1], x - plane.origin[0]]
