"""How a ``(pixel, point)`` matrix is cut into chunks, in Zarr and in HDF5."""

import math
from collections.abc import Iterator

from ..block import Array, Block
from ..source import Layout

_CHUNK_POINTS = 2**15
_STRIP_POINTS = 2**20


def chunk_shape(layout: Layout, block_rows: int) -> tuple[int, int]:
    """Split both ways, so that a spectrum and an ion image each read a small part."""
    typical = max(1, layout.total_points // layout.pixels)
    widest = max(32, min(math.ceil(typical / 16), _CHUNK_POINTS // min(block_rows, 64)))
    columns = math.ceil(typical / math.ceil(typical / widest))
    columns = max(columns, min(32, layout.points))
    most = max(1, _CHUNK_POINTS // columns)
    return max(r for r in range(1, min(most, block_rows) + 1) if block_rows % r == 0), columns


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
