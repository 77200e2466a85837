"""The explorer's images: of a coarse grid of pixels, or of all."""

import base64
import functools
import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.image import imsave

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.layout import SMALL_BLOCK_BYTES
from ..core.reductions import block_window_sums
from ..core.running import stream
from ..core.source import run_steps
from ..core.work import Work
from ..steps.correction import Correction
from .raster import Raster, colour_limits, diverging
from .thinning import Range

Measure = Callable[[Block], Array]  # gives a column of numbers for each pixel
_HELD_BYTES = 64 * 2**20
_MOST_PIXELS = 2**14


def both_sums(block: Block, step: Correction, mz_range: Range | None) -> Array:
    """Before and after."""
    ends, stages = mz_range or (-np.inf, np.inf), (block, run_steps([step], block))
    return np.stack([block_window_sums(stage, 0, *ends) for stage in stages])


def _each(block: Block, start: int, measures: Sequence[Measure]) -> list[Array]:
    return [measure(block) for measure in measures]


class Preview:
    """Holds a bounded number of spectra, so that an image follows a change without the disk."""

    def __init__(self, slide: Dataset, z: int | None, work: Work) -> None:
        self.slide, self.work, layout = slide, work, slide.layout
        self.coarse = Raster(slide, z, min(max(_HELD_BYTES // layout.pixel_bytes, 1), _MOST_PIXELS))
        self.pixels, rows = np.sort(self.coarse.plane.pixels), layout.block_rows(SMALL_BLOCK_BYTES)
        self.spans = [(i, i + rows) for i in range(0, len(self.pixels), rows)]
        parts = stream(lambda a, b: slide.source.take(self.pixels[a:b]), self.spans, work.workers)
        self.blocks = dict(zip(self.spans, parts, strict=True))

    def measured(self, measures: Sequence[Measure], whole: bool) -> list[Array]:
        """For each measure, a column for each pixel: NaN for those that are not held.

        ``whole`` streams every pixel from the source instead, once for all measures.
        """
        each = functools.partial(_each, measures=measures)
        if whole:
            parts = self.work.map(self.slide.source, each, "Summing")
        else:
            held = stream(lambda *span: each(self.blocks[span], 0), self.spans, self.work.workers)
            parts = list(held)
        results = []
        for columns in zip(*parts, strict=True):
            results.append(np.full((len(columns[0]), len(self.slide)), np.nan))
            results[-1][:, slice(None) if whole else self.pixels] = np.hstack(columns)
        return results

    def images(self, sums: Array, mz_range: Range | None, whole: bool) -> dict[str, Any]:
        """For the browser, from what ``both_sums`` measured."""
        raster = self.fine if whole else self.coarse
        return {
            "pictures": [self.picture(values, whole) for values in sums],
            "shown": len(raster.plane.pixels),
            "pixels": raster.count,
            "coarse": not whole and raster.stride > 1,
            "title": "m/z {:.7g} to {:.7g}".format(*mz_range) if mz_range else "total ion current",
        }

    @functools.cached_property
    def fine(self) -> Raster:
        return Raster(self.slide, self.coarse.z)

    def picture(self, values: Array, whole: bool, signed: bool = False) -> dict[str, Any]:
        raster = self.fine if whole else self.coarse
        image = raster.plane.image(values)
        low, high = colour_limits(image, 99)
        look = diverging(image) if signed else {"cmap": "viridis", "vmin": low, "vmax": high}
        return {
            "png": _png(image, **look),
            "low": look["vmin"],
            "high": look["vmax"],
            "colours": _png(np.linspace(0, 1, 128)[None], cmap=look["cmap"]),
            "extent": raster.extent,
            "aspect": raster.aspect,
            "scale_bar": raster.scale_bar(),
        }


def _png(image: Array, **look: Any) -> str:
    imsave(png := io.BytesIO(), image, format="png", origin="upper", **look)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
