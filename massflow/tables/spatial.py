"""A table of areas as SpatialData: the table, the pixels that it annotates, and the TIC image."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.block import Array
from ..core.grid import Plane
from ..errors import needs_extra, warn
from ..io.record import TABLE_MARK
from ..version import __version__
from .frames import to_anndata
from .normalizing import divisors
from .view import View

_SYSTEM = "global"  # spatialdata's default coordinate system
_MICROMETRES = {None: 1.0, "nanometer": 1e-3, "micrometer": 1.0, "millimeter": 1e3}


def library() -> Any:
    with needs_extra("spatialdata"):
        import spatialdata
    return spatialdata


def write_spatialdata(path: Path, view: View) -> None:
    data = to_spatialdata(view)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "zarr v3 autosharding")  # anndata, for each array
        warnings.simplefilter("ignore", DeprecationWarning)  # between spatialdata and ome-zarr
        data.write(path)


def to_spatialdata(view: View) -> Any:
    """The pixel at x = 1, y = 1 has its corner at the origin. Each z plane has its own elements."""
    spatialdata = library()
    import pandas as pd

    places = view.coordinates
    sizes = [_pixel_size(slide.metadata) for slide in view.slides]
    if physical := all(size is not None for size in sizes):
        sides = np.array(sizes)
    else:
        sides = np.ones((len(sizes), 2))
    planes, plane_of = np.unique(np.c_[view.owners, places[:, 2]], axis=0, return_inverse=True)
    images, shapes = {}, {}
    for number, (slide, z) in enumerate(planes.tolist()):
        # Each slide has a coordinate system of its own, since they would lie on each other.
        name = re.sub(r"[^A-Za-z0-9_-]", "_", f"{slide + 1}_{view.slides[slide].sample}")
        system, ending = (name, f"_{name}") if len(sizes) > 1 else (_SYSTEM, "")
        ending += f"_z{z}" if np.ptp(places[:, 2]) else ""
        pixels, own = np.flatnonzero(plane_of == number), view.owners == slide
        shapes[f"pixels{ending}"] = _rectangles(places[pixels, :2], sides[slide], pixels, system)
        tic = _totals(view)[own]
        images[f"tic{ending}"] = _image(Plane(places[own], z), tic, sides[slide], system)

    areas = to_anndata(view)
    if "% label" in areas.layers:  # spatialdata takes only letters, digits and _.- in a name
        areas.layers["percent_label"] = areas.layers.pop("% label")
    key = "element" if "region" in areas.obs else "region"
    areas.obs = areas.obs.rename(columns=lambda name: re.sub(r"[^\w.-]", "_", name))
    # As objects, since anndata 0.12 cannot store the Arrow strings of pandas 3.
    areas.obs[key] = pd.Categorical.from_codes(plane_of, pd.Index(list(shapes), dtype=object))
    areas.obs["instance_id"] = np.arange(len(places))
    areas.obsm["spatial"] = (places[:, :2] - 0.5) * sides[view.owners]
    regions = list(shapes) if len(shapes) > 1 else next(iter(shapes))
    areas = spatialdata.models.TableModel.parse(areas, regions, key, "instance_id")
    about = {"version": __version__, "unit": "micrometer" if physical else "pixel"}
    return spatialdata.SpatialData(
        images=images, shapes=shapes, tables={"table": areas}, attrs={TABLE_MARK: about}
    )


def _pixel_size(metadata: Mapping[str, Any]) -> Array | None:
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


def _totals(view: View) -> Array:
    """The TIC of each pixel; or the sum of its ions, for a table that was made without a TIC."""
    return view.of_pixels("tic") if "tic" in view.slides[0].values else divisors(view, "tic")


def _rectangles(places: Array, sides: Array, pixels: Array, system: str) -> Any:
    import geopandas
    import shapely

    boxes = shapely.box(*((places - 1) * sides).T, *(places * sides).T)
    frame, placing = geopandas.GeoDataFrame(geometry=boxes, index=pixels), library().transformations
    return library().models.ShapesModel.parse(frame, transformations={system: placing.Identity()})


def _image(plane: Plane, totals: Array, sides: Array, system: str) -> Any:
    moves, axes = library().transformations, ("x", "y")
    corner = (np.array(plane.origin) - 1) * sides
    placing = moves.Sequence([moves.Scale(sides, axes), moves.Translation(corner, axes)])
    return library().models.Image2DModel.parse(
        plane.image(totals)[None],
        dims=("c", "y", "x"),
        c_coords=["TIC"],
        transformations={system: placing},
    )
