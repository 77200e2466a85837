"""The pictures of one slide of a study. They are kept with its record, as the table is not."""

import functools
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.per_pixel import Values
from ..core.source import Subset
from ..core.work import Work
from ..features.extraction import Extraction
from ..steps.alignment import Alignment
from ..steps.correction import Correction
from ..tables.structure import cells_of, most_structured
from ..tables.table import FeatureTable
from . import survey
from .description import place_text
from .images import plot_image
from .lines import draw_curves
from .page import embedded, plain_style, plotted
from .raster import Raster, colour_limits

_IONS, _ACROSS = 6, 3
_MOST_SHOWN = 160**2  # pixels of an ion image, which are read again for the one before
_MOST_DOTS = 6000


def pictures(slide: Dataset, table: FeatureTable, values: Values, work: Work) -> dict[str, Any]:
    (corrected, alignment), *earlier = slide.stages()
    raw = earlier[0][0] if earlier else corrected
    with plain_style():
        return {
            "ions": _ions(raw, table, work),
            "drift": _drift(corrected, alignment, values["mass_shift"], work),
            "baseline": _baseline(*earlier[0], values) if earlier else None,
            "remarks": Alignment.remarks(slide.history[-1], values),
        }


def _middle_plane(slide: Dataset) -> int:
    planes = np.unique(slide.coordinates[:, 2])
    return int(planes[len(planes) // 2])


def _ions(raw: Dataset, table: FeatureTable, work: Work) -> str:
    """Each above as the raw spectra give it, in the same window, and below as the table has it."""
    columns = most_structured(table, _IONS)
    chosen = [table.compounds[column] for column in columns]
    raster = Raster(raw, _middle_plane(raw), _MOST_SHOWN)
    pixels = np.unique(raster.plane.pixels)
    some = Dataset(Subset(raw.source, pixels, raw.kind), raw.coordinates[pixels], raw.metadata)
    with warnings.catch_warnings(action="ignore"):  # the table has said all there is
        before = Extraction().measure(some, chosen, work).areas
    after, column = cells_of(table, pixels, columns), np.full(len(raw), np.nan)

    shape, groups = raster.plane.shape, -(-len(chosen) // _ACROSS)
    tall = 3.1 * np.clip(raster.aspect * shape[0] / shape[1], 0.2, 1.0) + 0.3
    figure = Figure((10.0, height := 2 * groups * tall))
    figure.subplots_adjust(0.03, 0.05 / height, 0.995, 1 - 0.25 / height, 0.05, 0.3 / tall)
    for number, compound in enumerate(chosen):
        for row, (label, areas) in enumerate((("before", before), ("after", after))):
            place = (2 * (number // _ACROSS) + row) * _ACROSS + number % _ACROSS
            ax = figure.add_subplot(2 * groups, _ACROSS, place + 1, xticks=[], yticks=[])
            column[pixels] = areas[:, number]
            image = raster.plane.image(column)
            top = colour_limits(np.append(image, 0), 99)[1]
            ax.imshow(image, vmin=0, vmax=top, aspect=raster.aspect, interpolation="nearest")
            ax.set_frame_on(False)
            if not row:
                ax.set_title(f"m/z {compound.mz:.4f}", loc="left", y=1, pad=3)
            if not number % _ACROSS:
                ax.set_ylabel(label, fontsize="large")
    return embedded(figure)


def _drift(corrected: Dataset, step: Alignment, shifts: Array, work: Work) -> str:
    figure = Figure((10.0, 3.0))
    ax = figure.add_axes((0.045, 0.16, 0.3, 0.73))
    reach = float(np.quantile(np.abs(shifts), 0.99)) or 1.0
    look: Any = {"cmap": "coolwarm", "vmin": -reach, "vmax": reach}
    plot_image(corrected, shifts, ax, z=_middle_plane(corrected), **look)
    ax.set(xlabel="", ylabel="")
    ax.set_title("Drift, ppm", loc="left", y=1)
    _draw_scatter(figure.add_axes((0.52, 0.16, 0.47, 0.73)), *step.errors(corrected, work))
    return embedded(figure)


def _draw_scatter(ax: Axes, mz: Array, before: Array, after: Array) -> None:
    some = np.random.default_rng(0).permutation(len(mz))[:_MOST_DOTS]
    for errors, label, colour in ((before, "before", "#a0a6ae"), (after, "after", "#0072b2")):
        ax.plot(mz[some], errors[some], ".", markersize=3.5, mew=0, color=colour, label=label)
    ax.set(xlabel="m/z", ylabel="ppm from the reference")
    ax.set_title("Peak scatter", loc="left", y=1)
    ax.spines[["top", "right"]].set_visible(False)
    corner: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(ncols=2, frameon=False, markerscale=4, **corner)


def _baseline(raw: Dataset, step: Correction, values: Values) -> dict[str, str]:
    typical = survey.examples(values, [])[0]
    curves = survey.example_curves(raw.source, step, [typical])[0]
    draw = functools.partial(draw_curves, curves=curves, axis="m/z", to_baseline=True)
    return {"place": place_text(raw, typical.pixel), "image": plotted(draw, (10.0, 2.8))}
