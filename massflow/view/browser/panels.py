"""Where the browser draws each pixel: a panel for each z plane of each slide."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from ...core.block import Array
from ...tables.areas import SlideAreas
from ..raster import Raster
from .packing import packed

MOST_PIXELS = 600_000  # of all slides together; the page holds 14 bytes of each


def _fair_share(sizes: Sequence[int]) -> float:
    """The most pixels of one panel, such that only the largest panels are thinned."""
    left = MOST_PIXELS
    for number, size in enumerate(sorted(sizes)):
        if size > (share := left / (len(sizes) - number)):
            return max(share, 1)
        left -= size
    return np.inf


@dataclass(frozen=True)
class Panels:
    shown: Array  # the pixels that are drawn, rising, of all slides end to end
    described: list[dict[str, Any]]

    @classmethod
    def of(cls, slides: Sequence[SlideAreas]) -> Self:
        planes = [np.unique(slide.coordinates[:, 2], return_counts=True) for slide in slides]
        most = _fair_share([int(size) for _, sizes in planes for size in sizes])
        starts = np.cumsum([0, *map(len, slides)])
        placed = (SimpleNamespace(coordinates=s.coordinates, metadata=s.metadata) for s in slides)
        rasters = [
            (number, Raster(slide, z, most))
            for number, slide in enumerate(placed)
            for z in planes[number][0].tolist()
        ]
        pixels = [starts[number] + raster.plane.pixels for number, raster in rasters]
        shown = np.sort(np.concatenate(pixels))
        described = [
            {
                "slide": number,
                "z": raster.z if len(planes[number][0]) > 1 else None,
                "shape": raster.plane.shape,
                "origin": (raster.extent[0] + 0.5, raster.extent[3] + 0.5),
                "stride": raster.stride,
                "aspect": raster.aspect,
                "bar": raster.scale_bar(),
                # As differences, which deflate to almost nothing.
                "cells": packed(np.diff(raster.plane.cells, prepend=0), "i4"),
                "pixels": packed(np.diff(np.searchsorted(shown, own), prepend=0), "i4"),
            }
            for (number, raster), own in zip(rasters, pixels, strict=True)
        ]
        return cls(shown, described)
