"""The explorer's ion images, before and after: of a coarse grid of pixels, or of all."""

import base64
import functools
import io
from typing import Any

import numpy as np
from matplotlib.image import imsave

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.layout import PART_BYTES
from ..core.reductions import block_window_sums
from ..core.running import stream
from ..core.source import run_steps
from ..core.work import Work
from ..steps.correction import Correction
from .raster import Raster, colour_limits
from .thinning import Range

_HELD_BYTES = 64 * 2**20
_MOST_PIXELS = 2**14


def _both_sums(block: Block, start: int, step: Correction, mz_range: Range) -> Array:
    return np.stack(
        [block_window_sums(each, start, *mz_range) for each in (block, run_steps([step], block))]
    )


class Preview:
    """Holds a bounded number of spectra, so that an image follows a change without the disk."""

    def __init__(self, slide: Dataset, z: int | None, work: Work) -> None:
        self.slide, self.work, layout = slide, work, slide.layout
        self.coarse = Raster(slide, z, min(max(_HELD_BYTES // layout.pixel_bytes, 1), _MOST_PIXELS))
        self.pixels, rows = np.sort(self.coarse.plane.pixels), layout.block_rows(PART_BYTES)
        self.spans = [(i, i + rows) for i in range(0, len(self.pixels), rows)]
        parts = stream(lambda a, b: slide.source.take(self.pixels[a:b]), self.spans, work.workers)
        self.blocks = dict(zip(self.spans, parts, strict=True))

    def images(self, step: Correction, mz_range: Range | None, whole: bool) -> dict[str, Any]:
        """For the browser. ``whole`` streams every pixel from the source, once."""
        slide, raster = self.slide, self.coarse
        both = functools.partial(_both_sums, step=step, mz_range=mz_range or (-np.inf, np.inf))
        if whole:
            raster = Raster(slide, raster.z)
            sums = np.hstack(self.work.map(slide.source, both, "Summing"))
        else:
            parts = stream(lambda *span: both(self.blocks[span], 0), self.spans, self.work.workers)
            sums = np.full((2, len(slide)), np.nan)
            sums[:, self.pixels] = np.hstack(list(parts))
        return {
            "pictures": [_picture(raster.plane.image(values)) for values in sums],
            "colours": _png(np.linspace(0, 1, 128)[None], 0, 1),
            "extent": raster.extent,
            "aspect": raster.aspect,
            "scale_bar": raster.scale_bar(),
            "shown": len(raster.plane.pixels),
            "pixels": raster.count,
            "coarse": not whole and raster.stride > 1,
            "title": "m/z {:.7g} to {:.7g}".format(*mz_range) if mz_range else "total ion current",
        }


def _picture(image: Array) -> dict[str, Any]:
    low, high = colour_limits(image, 99)
    return {"png": _png(image, low, high), "low": low, "high": high}


def _png(image: Array, low: float, high: float) -> str:
    imsave(png := io.BytesIO(), image, low, high, "viridis", "png", "upper")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
