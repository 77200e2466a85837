"""Where the browser draws each pixel: a panel for each z plane of each slide and sample."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from ...core.block import Array
from ...tables.view import View
from ..raster import Raster
from .packing import packed

MOST_PIXELS = 600_000  # of all slides together; the page holds 14 bytes of each
_WIDE_GAP, _NARROWED = 32, 3  # positions without a pixel
_MARGIN = 2  # positions around a sample


def _fair_share(sizes: Sequence[int]) -> float:
    """The most pixels of one panel, such that only the largest panels are thinned."""
    left = MOST_PIXELS
    for number, size in enumerate(sorted(sizes)):
        if size > (share := left / (len(sizes) - number)):
            return max(share, 1)
        left -= size
    return np.inf


def _narrowed(positions: Array) -> tuple[Array, Array]:
    """Knots from the positions on an axis to those in a picture. Where the axis is mostly empty,
    as between sections that lie far apart, its wide gaps become narrow."""
    steps = np.diff(taken := np.unique(positions))
    if np.ptp(taken) > 3 * len(taken):
        steps[steps > max(_WIDE_GAP, 4 * np.median(steps))] = _NARROWED + len(taken) // 100
    return taken, np.cumsum([0, *steps])


class _Panel:
    def __init__(
        self, view: View, slide: int, pixels: Array, z: int, most: float, stride: int = 1
    ) -> None:
        """``pixels`` are those of the slide that set the panel's frame."""
        places = view.slides[slide].coordinates[pixels]
        knots = [_narrowed(places[:, axis]) for axis in (0, 1)]
        for axis, (taken, drawn) in enumerate(knots):
            places[:, axis] = drawn[taken.searchsorted(places[:, axis])]
        placed = SimpleNamespace(coordinates=places, metadata=view.slides[slide].metadata)
        self.raster = raster = Raster(placed, z, most, stride)
        self.pixels = view.starts[slide] + pixels[raster.plane.pixels]
        self.described: dict[str, Any] = {
            "slide": slide,
            "shape": raster.plane.shape,
            "stride": raster.stride,
            "aspect": raster.aspect,
            "bar": raster.scale_bar(),
            "narrowed": any(drawn[-1] < np.ptp(taken) for taken, drawn in knots),
            # As differences, which deflate to almost nothing.
            "cells": packed(np.diff(raster.plane.cells, prepend=0), "i4"),
        }
        sides = zip(("xs", "ys"), knots, raster.plane.shape[::-1], strict=True)
        for key, (taken, drawn), count in sides:
            firsts = taken[drawn.searchsorted(np.arange(count) * raster.stride)]
            self.described[key] = packed(firsts, "f8")


def _around_each(places: Array, samples: Array) -> Iterator[tuple[int, Array]]:
    """Each sample of a plane, and its pixels with those of no sample that lie around them."""
    free = np.flatnonzero(samples < 0)
    for sample in np.unique(samples[samples >= 0]).tolist():
        own = np.flatnonzero(samples == sample)
        low, high = places[own].min(axis=0) - _MARGIN, places[own].max(axis=0) + _MARGIN
        near = ((places[free] >= low) & (places[free] <= high)).all(axis=1)
        yield sample, np.sort(np.append(own, free[near]))


def _of_plane(view: View, slide: int, z: int, most: float, samples: Array) -> Iterator[_Panel]:
    """The whole plane; and each sample in it, unless it is all one sample."""
    places = view.slides[slide].coordinates
    whole = _Panel(view, slide, np.arange(len(places)), z, most)
    one = int(samples[0]) if samples[0] >= 0 and not np.ptp(samples) else None
    about = {"z": z if np.ptp(places[:, 2]) else None}
    whole.described |= about | {"whole": True, "sample": one}
    yield whole
    shown = np.sort(whole.pixels) - view.starts[slide]
    for sample, own in _around_each(places[shown], samples[shown]) if one is None else ():
        panel = _Panel(view, slide, shown[own], z, np.inf, whole.raster.stride)
        panel.described |= about | {"whole": False, "sample": sample}
        yield panel


@dataclass(frozen=True)
class Panels:
    shown: Array  # the pixels that are drawn, rising, of all slides end to end
    described: list[dict[str, Any]]

    @classmethod
    def of(cls, raw: View) -> Self:
        planes = [np.unique(slide.coordinates[:, 2], return_counts=True) for slide in raw.slides]
        most = _fair_share([int(size) for _, sizes in planes for size in sizes])
        panels = [
            panel
            for slide, samples in enumerate(np.split(raw.sample_indices, raw.starts[1:-1]))
            for z in planes[slide][0].tolist()
            for panel in _of_plane(raw, slide, z, most, samples)
        ]
        shown = np.sort(np.concatenate([each.pixels for each in panels if each.described["whole"]]))
        steps = (np.diff(shown.searchsorted(each.pixels), prepend=0) for each in panels)
        pairs = zip(panels, steps, strict=True)
        return cls(shown, [each.described | {"pixels": packed(own, "i4")} for each, own in pairs])
