"""Finding the m/z and the image among the named dimensions of an xarray ``DataArray``."""

from typing import Any

from .block import Array
from .naming import names_the_axis


def mz_dimension(data: Any) -> int:
    """The dimension that is named like m/z, or else has such a coordinate, or else the last."""
    named = [name for name in data.dims if names_the_axis(name)] or list(
        {c.dims[0]: None for name, c in data.coords.items() if c.ndim == 1 and names_the_axis(name)}
    )
    if len(named) > 1:
        raise ValueError(
            f"The dimensions {named[0]!r} and {named[1]!r} could both run along m/z. Name one as "
            "axis, or rename the other."
        )
    return int(data.get_axis_num(named[0])) if named else -1


def mz_coordinate(data: Any, axis: int) -> Array | None:
    """The numbers along that dimension: a coordinate named like m/z, or else its own."""
    along = data.dims[axis]
    names = [name for name in data.coords if names_the_axis(name) or name == along]
    names.sort(key=lambda name: (name != "mz", name == along))
    usable = (c for c in map(data.coords.get, names) if c.dims == (along,))
    return next((c.values for c in usable if c.dtype.kind in "iuf"), None)


def in_image_order(data: Any) -> Any:
    """With ``y`` and ``x`` first, if it has dimensions of those names."""
    return data.transpose("y", "x", ...) if {"x", "y"} <= set(data.dims) else data


def in_slide_order(data: Any) -> Any:
    """With the dimensions of the pixels first, and m/z last."""
    return in_image_order(data).transpose(..., data.dims[mz_dimension(data)]) if data.ndim else data


def as_cube(data: Any) -> Any:
    """Its values in the order of a slide."""
    return in_slide_order(data).data
