"""Making a slide from an array in memory, and showing a slide as a Dask or xarray cube."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.array_source import ArraySource, checked_axis, is_instance, real_array
from ..core.block import Array
from ..core.dask_views import Cube
from ..core.dataset import Dataset
from ..core.grid import Plane, cube_coordinates
from ..core.labelled import in_slide_order, mz_coordinate
from ..core.mixtures import require_unmixed
from ..core.naming import FILE_NAMES, MEASURED_AREAS, SPOT_NAMES
from ..errors import needs_extra
from .record import checked_record, parsed_json, record_of

_MEASURED, _RECORD = "measured", "massflow"  # a coordinate and an attribute of our DataArrays


def cube_of(slide: Dataset, z: int | None) -> Cube:
    if slide.layout.own_axes:
        raise ValueError(
            f"The pixels of {slide.name} each have their own m/z axis, so a plane of a "
            "cube would mix different m/z. Put them on one axis first: slide.resample().cube()."
        )
    require_unmixed(slide)
    return Cube(slide.source, Plane(slide.coordinates, z))


def data_array_of(slide: Dataset, z: int | None) -> Any:
    with needs_extra("xarray"):
        import xarray

    cube, record = cube_of(slide, z), record_of(slide)
    plane, (height, width) = cube.plane, cube.plane.shape
    for names in FILE_NAMES, SPOT_NAMES, MEASURED_AREAS:  # these follow the order of the pixels
        record["metadata"].pop(names, None)
    coordinates = {
        "y": plane.origin[1] + np.arange(height),
        "x": plane.origin[0] + np.arange(width),
        "mz": slide.layout.mz,
        "z": slide.coordinates[plane.pixels[0], 2],
        _MEASURED: (("y", "x"), plane.image(np.ones(len(slide))) == 1),
    }
    attributes = {_RECORD: json.dumps(record)}  # text, which every format of xarray can hold
    return xarray.DataArray(cube.lazy(), coordinates, ("y", "x", "mz"), "intensity", attributes)


def from_array(
    intensity: Any, mz: Any, coordinates: Any, metadata: Mapping[str, object] | None
) -> Dataset:
    """A slide from an array. Without ``mz``, the axis comes from a ``DataArray``'s labels."""
    labelled = is_instance(intensity, "xarray", "DataArray")
    if labelled:
        intensity = in_slide_order(intensity)
    given = intensity.data if labelled else intensity
    array = real_array(given if hasattr(given, "dtype") else np.asarray(given), "intensity")
    if len(array.shape) not in (2, 3) or 0 in array.shape[:-1]:
        raise ValueError(
            "intensity must be (pixels, points) or (y, x, points) with at least one pixel, "
            f"not of shape {array.shape}."
        )
    known, history = dict[str, Any](), list[dict[str, Any]]()
    if mz is None:
        if not labelled or (mz := mz_coordinate(intensity, -1)) is None:
            raise TypeError(
                "Slide needs mz, the m/z of each point, unless intensity is an xarray DataArray "
                "with a coordinate such as 'mz' along its spectra."
            )
        if _RECORD in intensity.attrs:
            record = parsed_json(intensity.attrs[_RECORD])
            known, history = checked_record(record, f"The DataArray's attribute {_RECORD!r}")
        if coordinates is None:
            array, coordinates = _measured_pixels(intensity, array)
    source = ArraySource(array, checked_axis(mz, array.shape[-1]))
    places = cube_coordinates(source.grid) if coordinates is None else coordinates
    return Dataset.of(source, places, known | dict(metadata or {}), history)


def _of_each_pixel(data: Any, name: str) -> Array | None:
    """The coordinate of this name, unless there is none or it varies with m/z."""
    if name not in data.coords or data.dims[-1] in data[name].dims:
        return None
    sizes = {dimension: data.sizes[dimension] for dimension in data.dims[:-1]}
    return np.asarray(data[name].variable.set_dims(sizes).values).ravel()


def _are_pixel_numbers(values: Array, data: Any) -> bool:
    """False for positions in units such as micrometres, which are fractions or skip numbers."""
    if values.dtype.kind not in "iuf" or not (values == values.round()).all():
        return False
    steps = np.diff(np.unique(values))
    return _MEASURED in data.coords or not len(steps) or steps.min() == 1


def _measured_pixels(data: Any, array: Any) -> tuple[Any, Array]:
    """The spectra and coordinates of a ``DataArray``, without pixels that were not measured."""
    places = cube_coordinates(array.shape[:-1])
    for column, name in enumerate("xyz"):
        values = _of_each_pixel(data, name)
        if values is not None and _are_pixel_numbers(values, data):
            places[:, column] = values
    measured = _of_each_pixel(data, _MEASURED)
    if measured is None or (measured := measured == 1).all():
        return array, places
    if not measured.any():
        raise ValueError(f"The DataArray holds no pixel whose coordinate {_MEASURED!r} is True.")
    return array.reshape(len(places), array.shape[-1])[measured], places[measured]
