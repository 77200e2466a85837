"""One ion in every sample of a table, on one colour scale."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from ..core.block import Array
from ..tables.view import View
from .images import plot_image
from .raster import colour_limits

_WIDEST = 21  # inches


def _panels(view: View) -> Iterator[tuple[str, int, Array]]:
    """The title, slide and pixels of each sample's image. A slide without samples shows whole."""
    for number in np.unique(owners := view.owners).tolist():
        slide = view.slides[number]
        own = view.scores.samples.of_pixels[view.starts[number] : view.starts[number + 1]]
        present = np.setdiff1d(view.sample_indices[owners == number], -1).tolist()
        yield from ((view.samples[k].name, number, np.flatnonzero(own == k)) for k in present)
        if not present:
            yield slide.sample, number, np.arange(len(slide))


def plot_ion(view: View, percentile: float) -> Figure:
    """``view`` has one ion. Pixels that it lacks stay blank."""
    values = np.full(view.starts[-1], np.nan)
    values[view.pixels] = view.matrix()[:, 0]
    top, shown = colour_limits(np.append(values, 0), percentile)[1], list(_panels(view))
    across = len(shown) if len(shown) < 4 else int(np.ceil(np.sqrt(1.5 * len(shown))))
    down = -(-len(shown) // across)
    inches = min(3, _WIDEST / across)
    figure = pyplot.figure(
        figsize=(1 + inches * across, inches * down * 2.6 / 3), layout="constrained"
    )
    for place, (name, number, pixels) in enumerate(shown, 1):
        slide, ax = view.slides[number], figure.add_subplot(down, across, place)
        placed = SimpleNamespace(coordinates=slide.coordinates[pixels], metadata=slide.metadata)
        plot_image(placed, values[view.starts[number] + pixels], ax, vmin=0, vmax=top)
        ax.child_axes[0].remove()  # its own colour bar
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
        ax.set_title(name, parse_math=False)
    extend = "max" if (values > top).any() else "neither"
    bar = figure.colorbar(ax.images[0], ax=figure.axes, extend=extend, shrink=0.8)
    bar.set_label(view.names[0] + ", normalised" * (view.divisors is not None), parse_math=False)
    return figure
