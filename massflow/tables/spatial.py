"""A table of areas as SpatialData: the table, the pixels that it annotates, and the TIC image."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..core.grid import Plane
from ..errors import needs_extra, warn
from ..io.record import TABLE_MARK
from ..version import __version__

_SYSTEM = "global"  # spatialdata's default coordinate system
_MICROMETRES = {None: 1.0, "nanometer": 1e-3, "micrometer": 1.0, "millimeter": 1e3}


def library() -> Any:
    with needs_extra("spatialdata"):
        import spatialdata
    return spatialdata


def write_spatialdata(path: Path, table: Any) -> None:
    data = to_spatialdata(table)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "zarr v3 autosharding")  # anndata, for each array
        warnings.simplefilter("ignore", DeprecationWarning)  # between spatialdata and ome-zarr
        data.write(path)


def to_spatialdata(table: Any) -> Any:
    """The pixel at x = 1, y = 1 has its corner at the origin. Each z plane has its own elements."""
    spatialdata = library()
    import pandas as pd

    size, places = _pixel_size(table.record.get("metadata", {})), table.coordinates
    sides = np.ones(2) if size is None else size
    planes, plane_of = np.unique(places[:, 2], return_inverse=True)
    endings = [f"_z{z}" for z in planes] if len(planes) > 1 else [""]
    images, shapes = {}, {}
    for z, ending in zip(planes.tolist(), endings, strict=True):
        pixels = np.flatnonzero(places[:, 2] == z)
        shapes[f"pixels{ending}"] = _rectangles(places[pixels, :2], sides, pixels)
        images[f"tic{ending}"] = _image(Plane(places, z), _totals(table), sides)

    areas = table.to_anndata()
    if "% label" in areas.layers:  # spatialdata takes only letters, digits and _.- in a name
        areas.layers["percent_label"] = areas.layers.pop("% label")
    areas.obs["region"] = pd.Categorical.from_codes(plane_of, list(shapes))
    areas.obs["instance_id"] = np.arange(len(places))
    areas.obsm["spatial"] = (places[:, :2] - 0.5) * sides
    regions = list(shapes) if len(shapes) > 1 else "pixels"
    areas = spatialdata.models.TableModel.parse(areas, regions, "region", "instance_id")
    about = {"version": __version__, "unit": "pixel" if size is None else "micrometer"}
    return spatialdata.SpatialData(
        images=images, shapes=shapes, tables={"table": areas}, attrs={TABLE_MARK: about}
    )


def _pixel_size(metadata: dict[str, Any]) -> Array | None:
    """Width and height in µm, which imzML means where it names no unit."""
    try:
        size = metadata["pixel_size"]
        sides = np.array([size["x"], size["y"]], float) * _MICROMETRES[size.get("unit")]
        if np.isfinite(sides).all() and (sides > 0).all():
            return sides
    except (LookupError, TypeError, ValueError):
        pass
    warn(
        "The slide has no usable pixel size, so the SpatialData is in pixels, not µm. For 50 µm, "
        'set slide.metadata["pixel_size"] = {"x": 50, "y": 50} before measuring or saving it.'
    )
    return None


def _totals(table: Any) -> Array:
    """A table that was put together by hand knows only its own ions."""
    return np.nansum(table.areas, axis=1) if table.tic is None else table.tic


def _rectangles(places: Array, sides: Array, pixels: Array) -> Any:
    import geopandas
    import shapely

    boxes = shapely.box(*((places - 1) * sides).T, *(places * sides).T)
    return library().models.ShapesModel.parse(geopandas.GeoDataFrame(geometry=boxes, index=pixels))


def _image(plane: Plane, totals: Array, sides: Array) -> Any:
    moves, axes = library().transformations, ("x", "y")
    corner = (np.array(plane.origin) - 1) * sides
    placing = moves.Sequence([moves.Scale(sides, axes), moves.Translation(corner, axes)])
    return library().models.Image2DModel.parse(
        plane.image(totals)[None],
        dims=("c", "y", "x"),
        c_coords=["TIC"],
        transformations={_SYSTEM: placing},
    )
