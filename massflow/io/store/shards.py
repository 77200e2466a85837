"""Reads and writes the shard files of a Zarr v3 array, one for each block of pixels.

These are standard ``sharding_indexed`` shards. They are handled here, not by the zarr library,
for two reasons: it takes several times as long over many small chunks (docs/performance.md), and
it reads a missing shard as fill values, where a finished store must give an error.
"""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import google_crc32c
import numpy as np
from numcodecs import blosc

from ...core.block import Array, Block, padding, read_only
from ...core.remote import Url, expect, whole_file
from ...core.zarr_chunks import chunk_overlap
from ...errors import FormatError
from ..tiling import strips
from .encoding import ABSENT, sharded_metadata, write_shard
from .zipped import Node, Zipped

blosc.use_threads = False  # with Blosc's own threads, ours would wait for one another
_RESIDUE = 0x48674BC7  # the CRC-32C of any data followed by their own
_LEVEL = 1  # quicker than higher levels, for nearly the same size
Place = tuple[int, int]  # the row and column of a chunk in its shard


class DamagedShardError(FormatError):
    """Its arguments are the file, what is wrong with it, and its first and last row."""

    def __str__(self) -> str:
        return (
            "{} is {}, so pixels {:,} to {:,} cannot be read. Copy the store again, or run its job "
            "again with --resume."
        ).format(*self.args)


@dataclass(frozen=True)
class ShardedArray:
    """A ``(pixel, point)`` array whose shards each hold ``rows`` whole spectra."""

    path: Node
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    rows: int
    chunk: tuple[int, int]
    width: int  # of a shard, which is an upper bound if the lengths were unknown at first
    compressed: bool = True

    @cached_property
    def _grid(self) -> tuple[int, int]:
        return self.rows // self.chunk[0], max(1, math.ceil(self.width / self.chunk[1]))

    def metadata(self) -> dict[str, Any]:
        """The content of its ``zarr.json``, less the attributes."""
        settings = {"typesize": self.dtype.itemsize, "cname": "lz4", "clevel": _LEVEL}
        settings |= {"shuffle": "shuffle", "blocksize": 0}
        blosc = [{"name": "blosc", "configuration": settings}] if self.compressed else []
        shard = [self.rows, self._grid[1] * self.chunk[1]]
        return sharded_metadata(list(self.shape), self.dtype, shard, list(self.chunk), *blosc)

    @classmethod
    def described_by(cls, path: Node, metadata: dict[str, Any]) -> "ShardedArray | None":
        """The array that a ``zarr.json`` describes, or None if it is not stored as we do."""
        try:
            rows, width = metadata["chunk_grid"]["configuration"]["chunk_shape"]
            down, across = metadata["codecs"][0]["configuration"]["chunk_shape"]
            pixels, points = metadata["shape"]
            dtype = np.dtype(metadata["data_type"])
            compressed = len(metadata["codecs"][0]["configuration"]["codecs"]) > 2
            array = cls(path, (pixels, points), dtype, rows, (down, across), width, compressed)
            is_ours = points <= width and array.metadata().items() <= metadata.items()
            return array if is_ours else None
        except (LookupError, TypeError, ValueError, ZeroDivisionError):
            return None

    def _file(self, number: int) -> Node:
        return self.path / f"c.{number}.0"

    def replacing(self, number: int, cached: bool = False) -> AbstractContextManager[IO[bytes]]:
        """The file to ``write`` a shard to. It gets its name when the context ends."""
        path = self._file(number)
        assert not isinstance(path, Zipped)
        return whole_file(path, cached)

    def write(self, file: IO[bytes], block: Block, flat: Array) -> None:
        self.write_chunks(file, self._tiles(block, flat))

    def _tiles(self, block: Block, flat: Array) -> Iterator[tuple[Place, Array]]:
        (height, width), tile = self.chunk, np.empty(self.chunk, self.dtype)
        whole = 0
        if not block.own_axes and width == self.shape[1] and flat.dtype == self.dtype:
            whole = len(block) // height  # chunks of whole spectra need no copy
            chunks = read_only(flat)[: whole * tile.size].reshape(whole, tile.size)
            yield from (((row, 0), chunk) for row, chunk in enumerate(chunks))
            block, flat = block.part(whole * height, len(block)), flat[chunks.size :]
        for top, left, strip in strips(block, flat, self.chunk):
            for first in range(0, strip.shape[1], width):
                part = strip[:, first : first + width]
                if part.shape != self.chunk:
                    tile.fill(padding(self.dtype))
                tile[: len(part), : part.shape[1]] = part
                yield (whole + top // height, (left + first) // width), tile

    def write_chunks(self, file: IO[bytes], chunks: Iterable[tuple[Place, Array]]) -> None:
        write_shard(file, self._grid, ((place, self._encoded(tile)) for place, tile in chunks))

    def _encoded(self, tile: Array) -> bytes:
        if self.compressed:
            return blosc.compress(tile, b"lz4", _LEVEL, blosc.SHUFFLE)
        return tile.tobytes()

    def _damaged(self, number: int, state: str) -> FormatError:
        first, last = number * self.rows, min((number + 1) * self.rows, self.shape[0]) - 1
        return DamagedShardError(str(self._file(number)), state, first, last)

    def _checked(self, file: IO[bytes], number: int, position: int, size: int) -> memoryview:
        file.seek(max(position, 0))
        data = file.read(size)
        if position < 0 or len(data) != size or google_crc32c.value(data) != _RESIDUE:
            raise self._damaged(number, "damaged")
        return memoryview(data)[:-4]

    def _open(self, number: int, whole: bool) -> IO[bytes]:
        if isinstance(self.path, Path):  # a Path and a buffer would double the time for a chunk
            return open(f"{self.path}{os.sep}c.{number}.0", "rb", buffering=0)
        path = self._file(number)
        return BytesIO(path.read_bytes()) if whole else path.open("rb")

    @contextmanager
    def _opened(self, number: int, whole: bool) -> Iterator[tuple[IO[bytes], Array]]:
        """The open shard and its index. If most of it is needed, ``whole`` saves requests."""
        size = 16 * math.prod(self._grid) + 4
        try:
            with self._open(number, whole) as file:
                position = file.seek(0, os.SEEK_END) - size
                if position >= 0 and not isinstance(self.path, Path):
                    expect(file, np.array([position]), np.array([size]))
                index = self._checked(file, number, position, size)
                yield file, np.frombuffer(index, "<u8").reshape(*self._grid, 2)
        except FileNotFoundError:
            raise self._damaged(number, "missing") from None

    def is_intact(self, number: int) -> bool:
        """Whether a shard passes its checksums. On a server, only its index is checked."""
        try:
            with self._opened(number, whole=False) as (file, index):
                chunks = [] if isinstance(self.path, Url) else _present(index).tolist()
                for position, size in chunks:
                    self._checked(file, number, position, size)
        except FormatError:
            return False
        return True

    def row_of_chunks(self, number: int, columns: Array) -> list[memoryview]:
        """The stored bytes of these chunks, in a shard that has one row of chunks."""
        with self._opened(number, whole=False) as (file, index):
            places = index[0, columns]
            expect(file, places[:, 0], places[:, 1])
            return [self._checked(file, number, *place) for place in places.tolist()]

    def row(self, row: int, length: int) -> Array:
        """As ``self[row : row + 1, :length]``, with less work for each chunk."""
        (height, width), tile = self.chunk, np.empty(self.chunk, self.dtype)
        if not isinstance(self.path, Path):
            return self[row : row + 1, 0:length][0]
        number, down = divmod(row, self.rows)
        out, line = np.empty(length, self.dtype), tile[down % height]
        with self._opened(number, whole=False) as (file, index):
            places = index[down // height, : -(-length // width)].tolist()
            for left, (position, size) in zip(range(0, length, width), places, strict=True):
                self._decode(file, number, position, size, tile)
                out[left : left + width] = line[: length - left]
        return out

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        start, stop, _ = key[0].indices(self.shape[0])
        left, right, _ = key[1].indices(self.shape[1])
        out = np.empty((stop - start, right - left), self.dtype)
        (height, width), tile = self.chunk, np.empty(self.chunk, self.dtype)
        for number in range(start // self.rows, math.ceil(stop / self.rows) if out.size else 0):
            first, last = number * self.rows, min((number + 1) * self.rows, self.shape[0])
            tops = range(max(start // height * height, first), min(stop, last), height)
            edges = range(left // width * width, right, width)
            whole = start <= first and last <= stop and 2 * (right - left) > self.shape[1]
            with self._opened(number, whole) as (file, index):
                if not isinstance(self.path, Path):
                    below = index[(tops[0] - first) // height :, left // width :]
                    expect(file, *_present(below[: len(tops), : len(edges)]).T)
                for top in tops:
                    down, into_rows = chunk_overlap(top, height, start, stop)
                    for edge in edges:
                        position, size = index[(top - first) // height, edge // width].tolist()
                        self._decode(file, number, position, size, tile)
                        across, into_columns = chunk_overlap(edge, width, left, right)
                        out[into_rows, into_columns] = tile[down, across]
        return out

    def _decode(self, file: IO[bytes], number: int, position: int, size: int, tile: Array) -> None:
        if position == ABSENT:  # a chunk that holds only padding is not stored
            tile.fill(padding(self.dtype))
            return
        packed = self._checked(file, number, position, size)
        size = int.from_bytes(packed[4:8], "little") if self.compressed else len(packed)
        if size != tile.nbytes:
            raise self._damaged(number, "not of the shape that zarr.json gives")
        if self.compressed:
            blosc.decompress(packed, tile)
        else:
            tile[:] = np.frombuffer(packed, self.dtype).reshape(self.chunk)


def _present(index: Array) -> Array:
    """The position and size of each chunk that was written."""
    return index[index[..., 0] != ABSENT]
