"""Whole spectra from a chunked array, with each chunk decoded once however the pixels are cut.

A tile is the pixels of one chunk, over all m/z. It is decoded in slabs of whole chunks along m/z,
and kept until a pass has read its last pixel: in memory while there is room, and else on disk.
"""

import math
import os
import threading
import time
import uuid
import weakref
from collections import OrderedDict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .block import Array
from .layout import Layout
from .scratch import Scratch

Box = tuple[slice, ...]
Reader = Callable[[Box, slice], Array]  # of these pixels and columns, as a matrix

MEMORY_BYTES = 2**27  # for the tiles that are kept
_SLAB_BYTES = 2**23
_SMALLEST_TILE = 2**20  # bytes; smaller ones are joined, since each read has a fixed cost
_SAMPLED_TILES = 512  # extra tiles that are kept, so that a pass can reuse those of the samples
_NEAR = 8  # pixels this close together are read from disk at once
_IDLE_SECONDS = 30


def _joined(edges: Array, least: int) -> Array:
    """The edges of groups of whole chunks, each about ``least`` long and at least one chunk."""
    step = max(1, least // int(np.diff(edges).max()))
    return np.append(edges[:-1:step], edges[-1])


class _Tile:
    def __init__(self, box: Box, cuts: list[int], dtype: np.dtype[Any]) -> None:
        self.box, self.slabs, self.dtype = box, list(pairwise(cuts)), dtype
        self.unread = np.ones(math.prod(side.stop - side.start for side in box), bool)
        self.nbytes = len(self.unread) * (cuts[-1] - cuts[0]) * dtype.itemsize
        self.scratch: Scratch | None = None
        self.position = 0
        self._locks = [threading.Lock() for _ in self.slabs]
        self._decoded: dict[int, Array | None] = {}  # None for a slab on disk

    def decode(self, read: Reader, wait: bool) -> None:
        """Without ``wait``, it skips the slabs that other threads are decoding."""
        for (left, right), lock in zip(self.slabs, self._locks, strict=True):
            if left not in self._decoded and lock.acquire(wait):
                try:
                    if left not in self._decoded:
                        slab = read(self.box, slice(left, right))
                        if self.scratch:
                            slab = np.ascontiguousarray(slab, self.dtype)
                            self.scratch.write(self._place(left, right, 0), slab)
                        self._decoded[left] = None if self.scratch else slab
                finally:
                    lock.release()

    def _place(self, left: int, right: int, row: int) -> int:
        points = (left - self.slabs[0][0]) * len(self.unread) + row * (right - left)
        return self.position + points * self.dtype.itemsize

    def copy(self, own: Array, out: Array, rows: Array) -> None:
        """Puts the tile's ``own`` pixels, which rise, into these ``rows`` of ``out``."""
        first = self.slabs[0][0]
        for a, b in pairwise([0, *np.flatnonzero(np.diff(own) > _NEAR) + 1, len(own)]):
            top, count = int(own[a]), int(own[b - 1] - own[a]) + 1
            wanted = slice(None) if count == b - a else own[a:b] - top
            for left, right in self.slabs:
                if (slab := self._decoded[left]) is not None:
                    part = slab[top : top + count]
                else:
                    assert self.scratch
                    part = np.empty((count, right - left), self.dtype)
                    self.scratch.read(self._place(left, right, top), part)
                out[rows[a:b], left - first : right - first] = part[wanted]


class _TileCache:
    """The decoded tiles of one array in one process, the least recently used first."""

    def __init__(self, token: str) -> None:
        self.token, self.used = token, time.monotonic()
        self.clear()

    def clear(self) -> None:
        self.process, self.lock = os.getpid(), threading.Lock()
        self.tiles = OrderedDict[tuple[int, int, int], _Tile]()
        self.visited = set[int]()  # the tiles that a lone spectrum was read from
        self.scratch: Callable[[], Scratch | None] = lambda: None  # only its tiles keep it open

    def is_unusable(self) -> bool:
        """True once the scratch file has failed, or in a fork, which must not share that file."""
        return self.process != os.getpid() or bool((file := self.scratch()) and file.failure)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (self.token,)


_of_worker: dict[str, _TileCache] = {}


def _on_worker(token: str) -> _TileCache:
    """A worker may unpickle the array for each task, so its tiles stay until they lie idle."""

    def expire() -> None:
        while time.monotonic() - kept.used < _IDLE_SECONDS:
            time.sleep(_IDLE_SECONDS)
        del _of_worker[token]

    if (kept := _of_worker.setdefault(token, new := _TileCache(token))) is new:
        threading.Thread(target=expire, daemon=True).start()
    return kept


class Tiles:
    """``edges`` are those of the chunks along each dimension, with m/z last."""

    def __init__(self, edges: Sequence[Array], layout: Layout) -> None:
        *self._edges, self._cuts = edges
        self._dtype, self._points = layout.dtype, layout.points
        spectrum = layout.points * layout.dtype.itemsize
        across = math.prod(self.shape[:-1]) * spectrum
        self._edges[-1] = _joined(self._edges[-1], _SMALLEST_TILE // across)
        self._grid = tuple(int(side[-1]) for side in self._edges)
        self._counts = tuple(len(side) - 1 for side in self._edges)
        image = math.prod(self.shape) * layout.dtype.itemsize
        self._cuts = _joined(self._cuts, _SLAB_BYTES // image)
        self.tile_bytes = image * layout.points
        self.slab_bytes = image * int(np.diff(self._cuts).max())
        # Where a whole tile cannot stay in memory, a little room serves for narrow m/z ranges.
        room = MEMORY_BYTES if self.tile_bytes <= MEMORY_BYTES else MEMORY_BYTES // 8
        self.held_bytes = min(room, layout.pixels * spectrum)
        self._kept = _TileCache(uuid.uuid4().hex)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the largest tile."""
        return tuple(int(np.diff(side).max()) for side in self._edges)

    def release(self) -> None:
        self._kept.clear()

    def take(self, read: Reader, pixels: Array, columns: slice, in_pass: bool) -> Array:
        """These pixels, in rising order. With ``in_pass``, a fully read tile is dropped."""
        if self._kept.is_unusable():
            self.release()
        left, right, _ = columns.indices(self._points)
        cuts = [left, *(cut for cut in self._cuts.tolist() if left < cut < right), right]
        places = np.unravel_index(pixels, self._grid)
        cells = [e.searchsorted(at, "right") - 1 for e, at in zip(self._edges, places, strict=True)]
        numbers = np.ravel_multi_index(cells, self._counts)
        if in_pass and len(pixels) == 1 and self._is_first_visit(int(numbers[0])):
            return read(tuple(slice(int(at[0]), int(at[0]) + 1) for at in places), columns)
        parts = []
        for number in np.unique(numbers).tolist():
            rows = np.flatnonzero(numbers == number)
            corner = [cell[rows[0]] for cell in cells]
            box = tuple(
                slice(*e[i : i + 2].tolist()) for e, i in zip(self._edges, corner, strict=True)
            )
            within = [at[rows] - side.start for at, side in zip(places, box, strict=True)]
            own = np.ravel_multi_index(within, [side.stop - side.start for side in box])
            parts.append(((number, left, right), box, own, rows))
        out, waiting = np.empty((len(pixels), right - left), self._dtype), []
        for key, box, own, rows in parts:  # threads that want the same tiles share the decoding
            tile = self._tile(key, box, cuts, own, in_pass)
            tile.decode(read, wait=False)
            waiting.append((tile, own, rows))
        for tile, own, rows in waiting:
            tile.decode(read, wait=True)
            tile.copy(own, out, rows)
        return out

    def _is_first_visit(self, number: int) -> bool:
        """A single spectrum is read directly. A second from the same tile gets the tile cached."""
        first = number not in self._kept.visited
        self._kept.visited.add(number)
        return first

    def _tile(
        self, key: tuple[int, int, int], box: Box, cuts: list[int], own: Array, in_pass: bool
    ) -> _Tile:
        kept = self._kept
        with kept.lock:
            kept.used = time.monotonic()
            kept.visited.add(key[0])
            if (tile := kept.tiles.pop(key, None)) is None:
                tile = _Tile(box, cuts, self._dtype)
                if in_pass and len(own) == len(tile.unread):
                    return tile
                held = sum(other.nbytes for other in kept.tiles.values() if not other.scratch)
                if held + tile.nbytes > self.held_bytes:
                    tile.scratch = kept.scratch() or Scratch(self.tile_bytes)
                    kept.scratch = weakref.ref(tile.scratch)
                    tile.position = tile.scratch.slot_for(tile)
            if in_pass:
                tile.unread[own] = False
            if tile.unread.any():
                kept.tiles[key] = tile
            if len(kept.tiles) > _SAMPLED_TILES + 2 * math.prod(self._counts[1:]):
                kept.tiles.popitem(last=False)
            return tile
