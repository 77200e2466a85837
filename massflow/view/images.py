"""Plots of one value for each pixel: ion images, the total ion current, and metrics."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import ArrayLike

from ..core.block import Array
from .canvas import new_axes
from .raster import Placed, Raster, colour_limits


def _of_each_pixel(coordinates: Array, given: Array) -> Array:
    """One value for each pixel, from either that or an image."""
    values, (x, y) = np.ma.filled(given.astype(float), np.nan), coordinates.T[:2]
    if values.shape == x.shape:
        return values
    if values.shape != (shape := (int(np.ptp(y)) + 1, int(np.ptp(x)) + 1)):
        raise ValueError(
            f"values must hold one number for each of {len(x):,} pixels, or be an image of "
            f"shape {shape}, not have shape {values.shape}."
        )
    return values[y - y.min(), x - x.min()]


def plot_image(
    slide: Placed,
    values: ArrayLike,
    ax: Axes | None = None,
    *,
    z: int | None = None,
    label: str = "",
    percentile: float = 99.0,
    scale_bar: bool = True,
    **style: object,
) -> Axes:
    """Draw one value for each pixel of a slide, with a labelled colour bar.

    Parameters
    ----------
    slide : Slide
        It gives the coordinates, and the pixel size for the aspect and the scale bar.
    values : array_like
        One for each pixel in file order, or an image like ``tic_image()``, which is drawn as plane
        ``z``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    z : int, optional
        The plane; by default the lowest.
    label : str, optional
        Of the colour bar.
    percentile : float, default 99
        Where the colours end, to tame hot spots: above 0, and 100 keeps them.
    scale_bar : bool, default True
        Draw one.
    **style
        For ``imshow``, such as ``cmap`` or ``vmax``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from massflow.view import plot_image
    >>> slide = open_slide("data/simulated.imzML")
    >>> plot_image(slide, slide.ion_image(810.8, 6) / slide.tic_image(), label="share of the TIC")
    <Axes: xlabel='x', ylabel='y'>
    """
    raster = Raster(slide, z)
    image = raster.plane.image(_of_each_pixel(slide.coordinates, np.asanyarray(values)))
    low, high = colour_limits(image, percentile)
    look: dict[str, Any] = {"extent": raster.extent, "aspect": raster.aspect, "origin": "upper"}
    if "norm" not in style:
        look |= {"vmin": low, "vmax": high}
    look.update(style)
    ax = ax or new_axes((5.6, 4.2))[0]
    drawn = ax.imshow(image, **look)
    low, high = drawn.get_clim()
    below, above = (image < low).any(), (image > high).any()  # each gives the colour bar an arrow
    extend = "both" if below and above else "min" if below else "max" if above else "neither"
    bar = ax.inset_axes((1.03, 0, 0.045, 1))
    ax.figure.colorbar(drawn, cax=bar, label=label, extend=extend)
    ax.set(xlabel="x", ylabel="y")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if scale_bar:
        thickness = (raster.extent[2] - raster.extent[3]) / 80
        length, words = raster.scale_bar()
        ruler = AnchoredSizeBar(
            ax.transData, length, words, "lower right", pad=0.3, sep=3, size_vertical=thickness
        )
        ruler.patch.set(alpha=0.8, linewidth=0)
        ax.add_artist(ruler)
    return ax
