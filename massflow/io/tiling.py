"""How a ``(pixel, point)`` matrix is cut into chunks, in Zarr and in HDF5."""

import math
from collections.abc import Iterator

from ..core.block import Array, Block
from ..core.layout import Layout

_CHUNK_POINTS = 2**15
_SPECTRUM_CHUNK_POINTS = 2**13
_UNCOUNTED_CHUNKS = 64  # across the longest possible spectrum
_STRIP_POINTS = 2**20


def chunk_shape(layout: Layout, block_rows: int) -> tuple[int, int]:
    """A chunk that splits both axes, so that a spectrum or an ion image needs few chunks."""
    if not layout.counted:  # the lengths are unknown, so narrow chunks keep padding small
        columns = max(32, math.ceil(layout.points / _UNCOUNTED_CHUNKS))
        return _divisor(block_rows, min(64, 4 * _CHUNK_POINTS // columns)), columns
    typical = max(1, layout.total_points // layout.pixels)
    widest = max(32, min(math.ceil(typical / 16), _CHUNK_POINTS // min(block_rows, 64)))
    columns = math.ceil(typical / math.ceil(typical / widest))
    columns = max(columns, min(32, layout.points))
    return _divisor(block_rows, _CHUNK_POINTS // columns), columns


def spectrum_chunks(layout: Layout, block_rows: int) -> tuple[int, int]:
    """A chunk of a few whole spectra, for stores where narrow chunks would not help images."""
    if not layout.counted:
        rows, columns = chunk_shape(layout, block_rows)
        return _divisor(block_rows, min(rows, max(1, _SPECTRUM_CHUNK_POINTS // columns))), columns
    longest = max(1, min(layout.points, 32 + 3 * layout.total_points // (2 * layout.pixels)))
    columns = math.ceil(longest / math.ceil(longest / _CHUNK_POINTS))
    return _divisor(block_rows, _SPECTRUM_CHUNK_POINTS // columns), columns


def _divisor(number: int, most: int) -> int:
    return max(r for r in range(1, max(1, min(most, number)) + 1) if number % r == 0)


def strips(block: Block, flat: Array, chunk: tuple[int, int]) -> Iterator[tuple[int, int, Array]]:
    """First row, first column and values of pieces that follow the chunks and cover the data.

    Padding past a piece's longest spectrum is left out, so a long spectrum costs only itself.
    """
    rows, columns = chunk
    width, lengths = max(1, _STRIP_POINTS // (rows * columns)) * columns, block.lengths
    for top in range(0, len(block), rows):
        longest = int(lengths[top : top + rows].max())
        for left in range(0, longest, width):
            across = slice(left, min(left + width, longest))
            yield top, left, block.window(flat, slice(top, top + rows), across)
