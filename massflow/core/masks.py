"""From a user's mask, indices or slice to one flag for each pixel or ion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .array_source import is_instance
from .block import Array
from .grid import Plane
from .labelled import in_image_order


def chosen_among(given: Any, count: int, name: str, labels: Sequence[str] = ()) -> Array:
    """One flag for each of ``count`` items, from a mask, from indices, or from a slice.

    ``labels`` are the items' names, by which a pandas mask may be indexed.
    """
    return _as_flags(_flags_or_indices(given, count, name, labels), count, name)


def _as_flags(values: Array, count: int, name: str) -> Array:
    if values.dtype == bool:
        if values.shape != (count,):
            raise ValueError(f"{name} has shape {values.shape}, but there are {count:,}.")
        return values
    if values.ndim > 1 or (values.dtype.kind == "f" and values.size):
        raise ValueError(f"{name} must hold True and False, or whole numbers as indices.")
    if len(beyond := values[(values < -count) | (values >= count)]):
        raise ValueError(f"{name} has the index {beyond[0]}, but there are only {count:,}.")
    flags = np.zeros(count, bool)
    flags[values.astype(np.intp)] = True
    return flags


def _flags_or_indices(given: Any, count: int, name: str, labels: Sequence[str] = ()) -> Array:
    """Indices as they are, or a mask as booleans in the order of the items."""
    if isinstance(given, slice):
        return np.arange(count)[given]
    if is_instance(given, "xarray", "DataArray"):
        given = in_image_order(given)
    series = is_instance(given, "pandas", "Series")
    if series and str(given.dtype) == "boolean":  # in which a flag may be missing
        given = given.fillna(False).astype(bool)
    if (values := np.asarray(given)).dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold True and False, or indices, not {given!r:.60}.")
    if values.dtype != bool and _is_mask(values, count, name):
        values = values > 0
    if series and values.dtype == bool and len(values) == count:
        return values[_order_of(given.index, name, labels)]
    return values


def _is_mask(numbers: Array, count: int, name: str) -> bool:
    """Whether these numbers are a mask of 0 and 1, and not indices, which would not repeat."""
    if numbers.ndim > 1 or numbers.size == count:
        flags = np.isin(numbers, (0, 1, 255)) | np.isnan(numbers)
    else:  # a mask of the wrong length must not pass for indices
        flags = np.isin(numbers, (0, 1)) & (numbers.size > 2)
    if not (numbers.size and flags.all()):
        return False
    if numbers.ndim > 1 or numbers.dtype.kind == "f":
        return True
    if count == 2 and sorted(numbers.flat) == [0, 1]:
        raise ValueError(
            f"{name} is {numbers.tolist()}, which could be a mask or the indices of both. Give "
            "True and False."
        )
    return count > 1 or bool(numbers.any())  # of a single thing, 0 is the index


def _order_of(index: Any, name: str, labels: Sequence[str]) -> Array:
    """Where a pandas index has each thing: by its label, or by its number."""
    if index.is_unique:
        for wanted in labels, range(len(index)):
            if len(set(wanted)) == len(index) and (order := index.get_indexer(wanted)).min() >= 0:
                return np.asarray(order)
        # The rows that a filter has left keep their numbers and their order.
        if index.dtype.kind in "iu" and index.is_monotonic_increasing:
            return np.arange(len(index))
    known = "the names, or the numbers" if labels else "the numbers"
    raise ValueError(
        f"{name} is a Series whose order is unknown, since its index does not hold {known} from 0. "
        "If it is in the right order, pass its .to_numpy()."
    )


def chosen_pixels(given: Any, coordinates: Array, name: str) -> Array:
    """As ``chosen_among``, or from a ``(y, x)`` image of the bounding box."""
    (x, y, z), count = coordinates.T, len(coordinates)
    values = _flags_or_indices(given, count, name)
    if values.dtype != bool or values.shape == (count,):
        return _as_flags(values, count, name)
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
