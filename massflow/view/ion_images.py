"""One ion on every slide of a table, on one colour scale."""

from types import SimpleNamespace

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from ..tables.view import View
from .images import plot_image
from .raster import colour_limits


def plot_ion(view: View, percentile: float) -> Figure:
    """``view`` has one ion. Pixels that it lacks stay blank."""
    if not 0 < percentile <= 100:
        raise ValueError(f"percentile must be above 0 and at most 100, not {percentile!r}.")
    values = np.full(view.starts[-1], np.nan)
    values[view.pixels] = view.matrix()[:, 0]
    top, shown = colour_limits(np.append(values, 0), percentile)[1], np.unique(view.owners)
    across = len(shown) if len(shown) < 4 else int(np.ceil(np.sqrt(1.5 * len(shown))))
    down = -(-len(shown) // across)
    figure = pyplot.figure(figsize=(1 + 3 * across, 2.6 * down), layout="constrained")
    for place, number in enumerate(shown.tolist(), 1):
        slide, ax = view.slides[number], figure.add_subplot(down, across, place)
        placed = SimpleNamespace(coordinates=slide.coordinates, metadata=slide.metadata)
        own = values[view.starts[number] : view.starts[number + 1]]
        plot_image(placed, own, ax, vmin=0, vmax=top)
        ax.child_axes[0].remove()  # its own colour bar
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
        ax.set_title(slide.sample, parse_math=False)
    extend = "max" if (values > top).any() else "neither"
    bar = figure.colorbar(ax.images[0], ax=figure.axes, extend=extend, shrink=0.8)
    bar.set_label(view.names[0] + ", normalised" * (view.divisors is not None), parse_math=False)
    return figure
