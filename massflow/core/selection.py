"""Some pixels or an m/z range of a source, with all that it knows of them."""

from dataclasses import replace

import numpy as np

from .array_source import ArraySource, is_lazy
from .block import Array, Block
from .layout import BLOCK_BYTES, Layout
from .source import Processed, Source
from .spectrum_type import kind_of

Range = tuple[float, float]  # both ends are included
EVERYTHING = (-np.inf, np.inf)


def within(mz: Array, mz_range: Range) -> Array:
    return (mz >= np.float64(mz_range[0])) & (mz <= np.float64(mz_range[1]))


def cropped_layout(layout: Layout, mz_range: Range) -> Layout:
    if layout.mz is None:
        return replace(layout, counted=False)
    mz = layout.mz[within(layout.mz, mz_range)]
    return replace(layout, mz=mz, points=len(mz))


def cropped(block: Block, mz_range: Range) -> Block:
    inside = within(block.axis, mz_range)
    return block if inside.all() else block.where(inside)


class Selection(Source):
    """``pixels`` are in rising order. What is left out is not read, if the reader can skip it."""

    def __init__(
        self, whole: Source, pixels: Array | None = None, mz_range: Range | None = None
    ) -> None:
        self.whole, self.pixels, self.mz_range = whole, pixels, mz_range
        self.files, self.selection, self.stamp = whole.files, whole.selection, whole.stamp
        self.layout, self.kind, self.per_pixel = whole.layout, whole.kind, whole.per_pixel
        self.unit, self.tiles = whole.unit, whole.tiles
        if pixels is not None:
            self.per_pixel = {name: values[pixels] for name, values in whole.per_pixel.items()}
            self.layout = replace(self.layout, pixels=len(pixels))
            if (lengths := whole.layout.lengths) is not None:
                longest = int(lengths[pixels].max())
                self.layout = replace(self.layout, lengths=lengths[pixels], points=longest)
        if mz_range:
            self.layout = cropped_layout(self.layout, mz_range)
            self.kind = self.kind and self.kind.cropped(*mz_range)

    def with_baseline(self) -> Source | None:
        if (whole := self.whole.with_baseline()) is None:
            return None
        source = Selection(whole, self.pixels, self.mz_range)
        source.kind, source.per_pixel, source.selection = self.kind, self.per_pixel, self.selection
        return source

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        rows = self.layout.block_rows(block_bytes)
        return min(rows, self.whole.block_rows(block_bytes)) if self.mz_range else rows

    def read(self, start: int, stop: int) -> Block:
        return self.take(np.arange(start, stop))

    def take(self, pixels: Array) -> Block:
        wanted, mz = pixels if self.pixels is None else self.pixels[pixels], self.whole.layout.mz
        first, stop = int(wanted[0]), int(wanted[-1]) + 1
        if (recalled := self.whole.recalled(wanted)) is not None:
            block = recalled
        elif stop - first > len(wanted):
            block = self.whole.take(wanted)
        elif self.mz_range and mz is not None and not self.layout.has_baseline:
            inside = np.flatnonzero(within(mz, self.mz_range))
            columns = slice(int(inside[0]), int(inside[-1]) + 1)
            block = Block.dense(self.whole.read_columns(first, stop, columns), mz[columns])
        else:
            block = self.whole.read(first, stop)
        block = cropped(block, self.mz_range) if self.mz_range else block
        return replace(block, per_pixel={name: v[pixels] for name, v in self.per_pixel.items()})


def of_pixels(source: Source, pixels: Array, stated: str | None) -> Source:
    """Steps work on each pixel alone, so the pixels are chosen before them, at the reader.

    The kind stays that of the whole, which a part might not show.
    """
    if isinstance(source, Processed):
        step = source.steps[-1].of_pixels(pixels)
        after = Processed(of_pixels(source.before, pixels, source.stated), step, source.stated)
        after.part_of = source
        return after
    part: Source = Selection(source, pixels)
    if isinstance(source, ArraySource) and is_lazy(source):  # the user's graph goes on
        part = ArraySource(source.lazy_matrix()[pixels], source.layout.mz)
    part.kind, part.part_of = kind_of(source, stated), source
    return part


def _crop_of(step: object) -> Range | None:
    """The m/z range that a selection keeps. None for any other step."""
    if getattr(step, "step", None) != "select":
        return None
    crop: Range = getattr(step, "ranges", {}).get("mz", EVERYTHING)
    return crop


def selected_from(source: Source) -> tuple[Source, Array | slice, Range]:
    """The source before its last selections, and the pixels and the m/z range that they keep."""
    if isinstance(source, Selection):
        below, chosen, crop = source.whole, source.pixels, source.mz_range or EVERYTHING
    elif isinstance(source, Processed) and (kept := _crop_of(source.steps[-1])):
        below, chosen, crop = source.before, None, kept
    else:
        return source, slice(None), EVERYTHING
    whole, pixels, (low, high) = selected_from(below)
    if chosen is not None:
        pixels = chosen if isinstance(pixels, slice) else pixels[chosen]
    return whole, pixels, (max(low, crop[0]), min(high, crop[1]))


def with_all_pixels(source: Source) -> Source:
    """The slide that a region was selected from, after the same steps."""
    if source.part_of:
        return with_all_pixels(source.part_of)
    if not isinstance(source, Processed):
        return source
    step, before = source.steps[-1], with_all_pixels(source.before)
    if _crop_of(step) == EVERYTHING:
        return before  # it only records the choice of pixels
    return source if before is source.before else Processed(before, step, source.stated)
