"""Ion images: from the m/z values and the tolerance that a user gives to sums for each pixel."""

from typing import Any

import numpy as np

from .block import Array
from .dataset import Dataset
from .grid import Plane
from .mixtures import require_unmixed
from .selection import EVERYTHING, Range
from .sums import sums_in_windows
from .units import Width
from .work import Work


def windows_around(mz: Any, tolerance: float | str) -> list[Range]:
    width, middles = Width.parse(tolerance), np.asarray(mz)
    if middles.dtype.kind not in "iuf" or middles.ndim > 1 or not np.isfinite(middles).all():
        raise ValueError(f"mz must be a finite number, or a list of them, not {mz!r:.60}.")
    return [(m - width.at(m), m + width.at(m)) for m in middles.astype(float).ravel().tolist()]


def pixel_sums(data: Dataset, windows: list[Range], work: Work) -> Array:
    """``(windows, pixels)``, of a slide whose spectra can be compared in each window."""
    for window in windows:
        require_unmixed(data, window)
    return sums_in_windows(data, windows, work)


def ion_images(data: Dataset, mz: Any, tolerance: float | str, z: int | None, work: Work) -> Array:
    windows, plane = windows_around(mz, tolerance), Plane(data.coordinates, z)
    images = plane.image(pixel_sums(data, windows, work))
    return images if np.ndim(mz) else images.reshape(plane.shape)


def total_ion_current(data: Dataset, work: Work) -> Array:
    return pixel_sums(data, [EVERYTHING], work).reshape(-1)
