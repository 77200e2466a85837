"""``python -m benchmarks.pictures FOLDER [NAME...]``: what ``--ready`` decides on each real slide.

Each picture shows the mask, the ions that are dropped, and the windows of the tallest peaks. The
slides belong to other people, so the folder must lie outside the repository.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from massflow import Slide, open_slide, process
from massflow.core.grid import Plane
from massflow.study.store import dropped_as
from massflow.tables.table import FeatureTable

from . import public_slides, real_slides

_COLOURS = {None: "black", "background": "tab:red", "isotope": "tab:cyan"}


def _windows(ax: Axes, slide: Slide, table: FeatureTable, ion: int) -> None:
    """Over the points of some raw spectra."""
    middle = table.compounds[ion]
    reach = 6 * (middle.right - middle.mz)
    for pixel in np.unique(np.linspace(0, len(slide) - 1, 200).astype(int)).tolist():
        mz, values = slide[pixel].mz_list, slide[pixel].intensity
        near = (np.abs(mz - middle.mz) < reach) & (values != 0)
        ax.plot(mz[near] - middle.mz, values[near], ".", color="black", markersize=2)
    for each in table.compounds:
        if abs(each.mz - middle.mz) < reach:
            ax.axvspan(each.left - middle.mz, each.right - middle.mz, alpha=0.25)
    ax.set(title=f"Da from {middle.mz:.4f}", xlim=(-reach, reach))


def draw(name: str, slide: Slide) -> Figure:
    with warnings.catch_warnings(action="ignore"):
        table = process(slide)
        ready = table.on_tissue().without_background().deisotope()
    figure = Figure((16, 9), layout="constrained")
    figure.suptitle(f"{name}: from {table} to {ready}")
    axes = figure.subplot_mosaic("abcd;eeee;fghi")
    plane, why = Plane(table.coordinates), np.array(dropped_as(table._view, ready._view))
    images = {
        "log TIC": np.log10(table.tic.clip(table.tic[table.tic > 0].min())),
        "the kept ions": np.nansum(table.areas[:, np.equal(why, None)], axis=1) ** 0.5,
        "tissue_score": table.pixels.tissue_score.to_numpy(),
        "tissue": table.pixels.tissue.to_numpy(),
    }
    for key, (title, values) in zip("abcd", images.items(), strict=True):
        limits = {"vmin": 0, "vmax": 1} if title.startswith("tissue") else {}
        axes[key].imshow(plane.image(values), interpolation="nearest", **limits)
        axes[key].set_title(title)
    means = table.mean().to_numpy()[0].clip(0)
    for reason, colour in _COLOURS.items():
        own = np.equal(why, reason)
        label = f"{reason or 'kept'}: {own.sum()}"
        axes["e"].vlines(table.ions.mz[own], 0, means[own] ** 0.5, colour, lw=0.8, label=label)
    axes["e"].set(xlabel="m/z", ylabel="root of the mean area")
    axes["e"].legend()
    for key, ion in zip("fghi", np.argsort(-means), strict=False):
        _windows(axes[key], slide, table, ion)
    return figure


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or (*public_slides.NAMES, "faint.d", "tissue.d"):
        bruker = name.endswith(".d")
        slide = open_slide(real_slides.folder() / name) if bruker else public_slides.slide(name)
        draw(name, slide).savefig(path := folder / f"{name}.png", dpi=80)
        print(path)
