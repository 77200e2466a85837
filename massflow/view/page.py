"""The figures that Matplotlib draws into a report: plots and maps."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.block import Array
from ..core.step import is_signed
from .images import plot_image
from .raster import Placed, Raster, diverging, png_url

_ACROSS = 3  # maps in a row
_RING = "#ff2020"


def embedded(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=140, metadata={"Software": None})
    return png_url(png.getvalue())


def plotted(size: tuple[float, float], draw: Callable[..., object], *data: Any, **look: Any) -> str:
    """The plot that ``draw(ax, *data, **look)`` makes, with its legend above it."""
    (width, height), figure = size, Figure(size)
    # Margins in inches: a layout engine would take longer than the drawing.
    figure.subplots_adjust(0.8 / width, 0.45 / height, 1 - 0.2 / width, 1 - 0.28 / height)
    draw(ax := figure.add_subplot(), *data, **look)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return embedded(figure)


def maps(
    slide: Placed,
    columns: Mapping[str, Array],
    z: int | None,
    marked: Mapping[str, Array] | None = None,
    **look: Any,
) -> str:
    """An image for each of these columns, under its name, with rings on its ``marked`` pixels."""
    raster, down = Raster(slide, z), -(-len(columns) // _ACROSS)
    tallness = np.clip(raster.aspect * raster.plane.shape[0] / raster.plane.shape[1], 0.3, 1.4)
    tall = 2.1 * tallness  # inches, of one map
    figure = Figure((10.0, height := down * (tall + 0.7) - 0.1))
    figure.subplots_adjust(0.045, 0.3 / height, 0.92, 1 - 0.3 / height, 0.58, 0.7 / tall)
    for number, (name, values) in enumerate(columns.items(), 1):
        ax = figure.add_subplot(down, _ACROSS, number)
        own = diverging(raster.plane.image(values)) if is_signed(name) else {}
        plot_image(slide, values, ax, z=z, scale_bar=number == 1, **own | look)
        if marked and name in marked:  # on a large slide, one pixel is less than a dot
            x, y, planes = slide.coordinates[marked[name]].T
            x, y = x[planes == raster.z], y[planes == raster.z]
            ax.scatter(x, y, 60, "none", edgecolors=_RING, clip_on=False, zorder=6)
        ax.set(xlabel="", ylabel="")
        ax.set_title(name, loc="left", y=1, parse_math=False)
    return embedded(figure)
