"""Where the browser draws each pixel: a panel for each z plane of each slide and sample."""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...core.block import Array
from ...tables.view import View
from ..raster import Raster
from .packing import packed

MOST_PIXELS = 600_000  # of all slides together; the page holds 14 bytes of each
_WIDE_GAP, _NARROWED = 32, 3  # positions without a pixel
Panel = dict[str, Any]  # as the class Panel in gallery.js takes it


def _fair_share(sizes: Sequence[int]) -> float:
    """The most pixels that one panel may show, chosen so that only the largest are thinned."""
    left = MOST_PIXELS
    for number, size in enumerate(sorted(sizes)):
        if size > (share := left / (len(sizes) - number)):
            return max(share, 1)
        left -= size
    return np.inf


def _narrowed(positions: Array) -> tuple[Array, Array]:
    """The distinct positions on an axis, and where each is drawn. If the axis is mostly empty, as
    between sections that lie far apart, its wide gaps become narrow."""
    steps = np.diff(taken := np.unique(positions))
    if np.ptp(taken) > 3 * len(taken):
        steps[steps > max(_WIDE_GAP, 4 * np.median(steps))] = _NARROWED + len(taken) // 100
    return taken, np.cumsum([0, *steps])


def _panel(view: View, slide: int, pixels: Array, z: int, most: float, stride: int = 1) -> Panel:
    """A panel that just encloses these pixels of a slide, and shows those in plane ``z``."""
    coordinates = view.slides[slide].coordinates
    places = coordinates[pixels]
    knots = [_narrowed(places[:, axis]) for axis in (0, 1)]
    for axis, (taken, drawn) in enumerate(knots):
        places[:, axis] = drawn[taken.searchsorted(places[:, axis])]
    placed = SimpleNamespace(coordinates=places, metadata=view.slides[slide].metadata)
    raster = Raster(placed, z, most, stride)
    xs, ys = (
        taken[drawn.searchsorted(np.arange(count) * raster.stride)]
        for (taken, drawn), count in zip(knots, raster.plane.shape[::-1], strict=True)
    )
    return {
        "slide": slide,
        "z": z if np.ptp(coordinates[:, 2]) else None,
        "shape": raster.plane.shape,
        "stride": raster.stride,
        "aspect": raster.aspect,
        "bar": raster.scale_bar(),
        "narrowed": any(drawn[-1] < np.ptp(taken) for taken, drawn in knots),
        "xs": packed(xs, "f8"),
        "ys": packed(ys, "f8"),
        "cells": raster.plane.cells,
        "pixels": view.starts[slide] + pixels[raster.plane.pixels],
    }


def _of_plane(view: View, slide: int, z: int, most: float, samples: Array) -> Iterator[Panel]:
    """The whole plane, and then each sample in it alone, unless the slide is all one sample."""
    whole = _panel(view, slide, np.arange(len(samples)), z, most)
    only = int(samples[0]) if samples[0] >= 0 and not np.ptp(samples) else None
    yield whole | {"whole": True, "sample": only}
    shown = np.sort(whole["pixels"]) - view.starts[slide]
    for sample in np.setdiff1d(samples[shown], -1).tolist() if only is None else ():
        own = _panel(view, slide, shown[samples[shown] == sample], z, np.inf, whole["stride"])
        yield own | {"whole": False, "sample": sample}


def panels_of(raw: View) -> tuple[list[Panel], Array]:
    """The panels, and the rows of the table that they show. A panel's pixels index those rows."""
    planes = [np.unique(slide.coordinates[:, 2], return_counts=True) for slide in raw.slides]
    most = _fair_share([int(size) for _, sizes in planes for size in sizes])
    panels = [
        panel
        for slide, samples in enumerate(np.split(raw.sample_indices, raw.starts[1:-1]))
        for z in planes[slide][0].tolist()
        for panel in _of_plane(raw, slide, z, most, samples)
    ]
    shown = np.sort(np.concatenate([panel["pixels"] for panel in panels if panel["whole"]]))
    for panel in panels:  # stored as differences, which deflate to almost nothing
        panel["cells"] = packed(np.diff(panel["cells"], prepend=0), "i4")
        panel["pixels"] = packed(np.diff(shown.searchsorted(panel["pixels"]), prepend=0), "i4")
    return panels, shown
