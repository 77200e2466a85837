"""The peaks of some pixels, of profiles or of centroids, in the form that comparing them needs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.block import Array, Block, offsets_of
from ..core.dataset import Dataset
from ..core.kind import CENTROIDS, Kind
from ..core.layout import Layout
from ..core.source import Processed, Source
from .picker import Picker

PPM = 1e6


def place_of(mz: Array) -> Array:
    """On this scale, differences are in ppm."""
    return PPM * np.log(mz, dtype=float)


def mz_of(place: Array) -> Array:
    return np.exp(place / PPM)


@dataclass(frozen=True)
class PeakLists:
    places: Array  # rising within each pixel
    strengths: Array  # octaves over the noise; for centroids, over the pixel's geometric mean
    offsets: Array
    widths: Array | None = None  # of profile peaks, over the usual width

    @classmethod
    def of(cls, block: Block, picker: Picker | None) -> Self:
        """Without a picker the block holds centroids. Only peaks above m/z 0 count."""
        if picker:
            picks = picker.pick(block)
            ratios = replace(picks.block, values=picks.block.values / picks.noise)
            return cls.of_ratios(ratios, picks.widths)
        peaks = cls.of_ratios(block.sorted())
        sums = np.bincount(peaks.pixels, peaks.strengths, len(peaks))
        means = np.repeat(sums / np.maximum(peaks.counts, 1), peaks.counts)
        return replace(peaks, strengths=peaks.strengths - means)

    @classmethod
    def of_ratios(cls, block: Block, widths: Array | None = None) -> Self:
        mz = block.axis if block.own_axes else np.tile(block.axis, len(block))
        values, offsets = block.values, block.offsets
        if not (kept := (values > 0) & (values < np.inf) & (mz > 0)).all():
            mz, values, offsets = mz[kept], values[kept], offsets_of(block.counts(kept))
            widths = None if widths is None else widths[kept]
        return cls(place_of(mz), np.log2(values, dtype=float), offsets, widths)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    @property
    def pixels(self) -> Array:
        return np.repeat(np.arange(len(self)), self.counts)

    def where(self, kept: Array) -> Self:
        offsets = np.searchsorted(np.flatnonzero(kept), self.offsets)
        return type(self)(self.places[kept], self.strengths[kept], offsets)

    def some(self, count: int) -> Self:
        """So many of the pixels, evenly spread."""
        if len(self) <= count:
            return self
        return self.take(self.spread(count))

    def spread(self, count: int) -> Array:
        return np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int)

    def take(self, rows: Array) -> Self:
        at = Block(self.places, self.offsets).positions(rows)
        return type(self)(self.places[at], self.strengths[at], offsets_of(self.counts[rows]))


@dataclass(frozen=True)
class _Listing:
    """A stage that leaves only peaks, so that a sample of long profiles takes little memory."""

    picker: Picker | None
    moves_axis, only_selects = True, False

    def apply(self, block: Block) -> Block:
        peaks = PeakLists.of(block, self.picker)
        return Block(peaks.strengths, peaks.offsets, peaks.places, own_axes=True)

    def layout(self, before: Layout) -> Layout:
        return replace(before, counted=False)

    def kind_after(self, before: Kind) -> Kind:
        return CENTROIDS

    def scratch_bytes(self, points: int) -> int:
        return self.picker.scratch_bytes(points) if self.picker else 0


def listed(data: Dataset, picker: Picker | None) -> Source:
    """A source whose blocks ``from_listed`` makes peak lists of."""
    return Processed(data.source, _Listing(picker), data.stated)


def from_listed(block: Block) -> PeakLists:
    return PeakLists(block.axis, block.values, block.offsets)
