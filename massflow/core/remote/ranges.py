"""A file that is read by byte range, in few requests."""

import bisect
import io
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..block import Array

Span = tuple[int, int]
_BRIDGED = 2**18  # ranges this close are fetched as one, which is quicker than two requests
_MOST_AHEAD = 2**24


class RangeFile(io.BufferedIOBase):
    """``fetch`` gives the bytes of each span. ``measure`` gives the size, if that is needed."""

    def __init__(
        self, fetch: Callable[[Sequence[Span]], Sequence[bytes]], measure: Callable[[], int]
    ) -> None:
        self._fetch, self._measure, self._position = fetch, measure, 0
        self._starts: list[int] = []
        self._held: Sequence[bytes] = []

    @cached_property
    def _size(self) -> int:
        return self._measure()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        origin = self._size if whence == os.SEEK_END else self._position if whence else 0
        if origin + offset < 0:
            raise OSError("That place lies before the start of the file.")
        self._position = int(origin + offset)
        return self._position

    def hold(self, spans: Sequence[Span]) -> None:
        """Fetches these spans in place of those held before. They must be in rising order."""
        self._starts, self._held = [], []
        self._held = self._fetch(spans)
        self._starts = [start for start, _ in spans]

    def _rest_of_piece(self) -> memoryview | None:
        """None unless the position lies in a held piece, or at its end."""
        if (number := bisect.bisect_right(self._starts, self._position) - 1) < 0:
            return None
        piece, within = self._held[number], self._position - self._starts[number]
        return memoryview(piece)[within:] if within <= len(piece) else None

    def read(self, size: int | None = -1, /) -> bytes:
        start = self._position
        size = max(0, self._size - start) if size is None or size < 0 else int(size)
        if (rest := self._rest_of_piece()) is None or len(rest) < size:
            ahead = 0  # grows while the file is read straight on
            if rest is not None and len(self._held) == 1:
                ahead = min(2 * len(self._held[0]), _MOST_AHEAD)
            if start >= (stop := min(start + size + ahead, self._size)):
                return b""
            self.hold([(start, stop)])
            rest = memoryview(self._held[0])
        data = bytes(rest[:size])
        self._position += len(data)
        return data

    def read1(self, size: int = -1, /) -> bytes:
        return self.read(size)


def expect(file: Any, offsets: Array, sizes: Array) -> None:
    """Say which ranges are read next, so that a remote file can fetch them together."""
    if not isinstance(file, RangeFile) or not (wanted := sizes > 0).any():
        return
    order = np.argsort(offsets[wanted])
    starts = offsets[wanted][order].astype(np.int64)
    stops = np.maximum.accumulate(starts + sizes[wanted][order].astype(np.int64))
    apart = starts[1:] - stops[:-1] > _BRIDGED
    firsts, lasts = starts[np.append(True, apart)], stops[np.append(apart, True)]
    file.hold(list(zip(firsts.tolist(), lasts.tolist(), strict=True)))
