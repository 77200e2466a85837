"""The shape of a slide, and how it is cut into blocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .block import Array, float_type, kernel_type

BLOCK_BYTES = 16 * 2**20
SMALL_BLOCK_BYTES = 2**21  # for data in memory that is too little to give each thread a whole block
_MOST_PADDING = 128  # a block's padded size over its budget; keeps a shard's index small


@dataclass(frozen=True)
class Layout:
    """The shape and types of a slide: all that is known without reading a spectrum."""

    pixels: int
    points: int  # of the longest spectrum
    dtype: np.dtype[Any]
    mz: Array | None = None  # the shared axis
    lengths: Array | None = None  # per pixel, where each has its own axis
    own_mz_dtype: np.dtype[Any] | None = None
    has_baseline: bool = False
    counted: bool = True  # if not, points and lengths are upper bounds until the steps have run

    @property
    def own_axes(self) -> bool:
        return self.lengths is not None

    @property
    def mz_dtype(self) -> np.dtype[Any]:
        return np.dtype(self.own_mz_dtype) if self.mz is None else self.mz.dtype

    @property
    def total_points(self) -> int:
        return self.pixels * self.points if self.lengths is None else int(self.lengths.sum())

    @property
    def point_bytes(self) -> int:
        """What one point takes in memory while it is worked on."""
        return float_type(self.dtype).itemsize + (self.mz_dtype.itemsize if self.own_axes else 0)

    @property
    def pixel_bytes(self) -> int:
        """The same for a typical spectrum."""
        return max(self.total_points // max(self.pixels, 1), 1) * self.point_bytes

    @property
    def points_text(self) -> str:
        if not self.counted:
            return "a varying number of points"
        return f"up to {self.points:,} points" if self.own_axes else f"{self.points:,} points"

    def with_lengths(self, lengths: Array | None) -> "Layout":
        """Once the spectra have been seen. A shared axis has no lengths."""
        if lengths is None:
            return self
        return replace(self, points=int(lengths.max()), lengths=lengths, counted=True)

    def lengths_of(self, start: int = 0, stop: int | None = None) -> Array:
        """The number of points in each of these pixels, also on a shared axis."""
        if self.lengths is None:
            return np.full((self.pixels if stop is None else stop) - start, self.points)
        return self.lengths[start:stop]

    def thinned(self) -> "Layout":
        """After a step that keeps only some points of each spectrum, such as its peaks."""
        dtype, most = kernel_type(self.dtype), self.lengths_of()
        return Layout(self.pixels, self.points, dtype, None, most, np.dtype(float), counted=False)

    def padded(self) -> "Layout":
        """As if every spectrum were as long as the longest."""
        return replace(self, lengths=None)

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        """Pixels per block: about ``block_bytes``, and a round number that chunks can divide."""
        budget = max(1, block_bytes // self.point_bytes)
        rows = budget // max(16, self.total_points // max(self.pixels, 1))
        rows = _round_down(min(rows, 1 << (self.pixels - 1).bit_length()))
        if self.lengths is not None:
            while rows > 1 and (
                rows * self.points > _MOST_PADDING * budget
                or self.block_bytes(rows) > (budget + self.points) * self.point_bytes
            ):
                rows = _round_down(rows - 1)
        return rows

    def block_bytes(self, rows: int) -> int:
        """The size of the largest block of that many pixels."""
        if self.lengths is None:
            return min(rows, self.pixels) * self.points * self.point_bytes
        sums = np.add.reduceat(self.lengths, np.arange(0, self.pixels, rows), dtype=np.int64)
        return int(sums.max()) * self.point_bytes

    def spans(self, rows: int) -> list[tuple[int, int]]:
        return [(start, min(start + rows, self.pixels)) for start in range(0, self.pixels, rows)]


def _round_down(count: int) -> int:
    """To three significant bits, or to whole groups of four lanes."""
    spare = max(count.bit_length() - 3, 2 if count >= 4 else 0)
    return max(1, count >> spare << spare)
