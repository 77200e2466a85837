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
        if (cells[1:] < cells[:-1]).all():  # measured in reading order, so nothing needs sorting
            self.cells, self.pixels = cells[::-1].copy(), pixels[::-1].copy()
        else:
            self.cells, first = np.unique(cells, return_index=True)
            self.pixels = pixels[first]

    def image(self, values: Array) -> Array:
        """Of a value for each pixel, or of each row of them."""
        image = np.full((*values.shape[:-1], math.prod(self.shape)), np.nan)
        for row in np.ndindex(values.shape[:-1]):
            image[row][self.cells] = values[row][self.pixels]
        return image.reshape(*values.shape[:-1], *self.shape)

    def pixels_at(self, rows: Array, columns: Array) -> Array:
        """The pixel in each of these cells, or -1."""
        wanted = rows[:, None] * self.shape[1] + columns
        nearest = np.minimum(np.searchsorted(self.cells, wanted), len(self.cells) - 1)
        return np.where(self.cells[nearest] == wanted, self.pixels[nearest], -1)
