"""Random access to the bytes of a file, which may be gzipped."""

import bisect
import threading
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import FormatError

Span = tuple[int, int]  # offset and size
_PIECE, _STORED_PIECE = 2**20, 2**16
_GZIP = b"\x1f\x8b"
_MARKS = 256  # times the compression ratio, at most; each mark takes about 0.1 MB


class Plain:
    """Every read has its own file handle, so threads share no position."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def pieces(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            while piece := file.read(_PIECE):
                yield piece

    def parts(self, spans: Iterable[Span]) -> Iterator[bytes]:
        """The bytes of each span. The spans must be in rising order."""
        with self.path.open("rb") as file:
            for offset, size in spans:
                file.seek(offset)
                yield file.read(size)


class _Mark(NamedTuple):
    """A point from which decompression can go on."""

    place: int  # in the text
    stored: int  # in the file
    inflater: Any  # None between members


class Gzipped(Plain):
    """Seeks by going on from marks that earlier reads have left. The marks are not pickled."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock, self._marks = path, threading.Lock(), [_Mark(0, 0, None)]
        self._spacing = max(_PIECE, path.stat().st_size // _MARKS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gzipped, (self.path,)

    def pieces(self) -> Iterator[bytes]:
        return self._from(self._marks[0])

    def parts(self, spans: Iterable[Span]) -> Iterator[bytes]:
        pieces, piece, place = self.pieces(), b"", 0
        for offset, size in spans:
            mark = self._marks[bisect.bisect(self._marks, offset, key=lambda m: m.place) - 1]
            if mark.place > place + len(piece):
                pieces, piece, place = self._from(mark), b"", mark.place
            found = []
            while True:
                found.append(piece[max(offset - place, 0) : offset + size - place])
                if place + len(piece) >= offset + size:
                    break
                place, piece = place + len(piece), next(pieces, b"")
                if not piece:
                    break
            yield b"".join(found)

    def _from(self, mark: _Mark) -> Iterator[bytes]:
        place, inflater, waiting = mark.place, mark.inflater and mark.inflater.copy(), b""
        with self.path.open("rb") as file:
            file.seek(mark.stored)
            while (waiting := waiting or file.read(_STORED_PIECE)) or inflater:
                if not inflater and not (waiting := waiting.lstrip(b"\0")):  # padding
                    continue
                inflater = inflater or zlib.decompressobj(zlib.MAX_WBITS | 16)
                piece = self._inflated(inflater, waiting)
                place, waiting = place + len(piece), inflater.unconsumed_tail
                if inflater.eof:
                    waiting, inflater = inflater.unused_data, None
                with self._lock:
                    if place >= self._marks[-1].place + self._spacing:
                        stored = file.tell() - len(waiting)
                        self._marks.append(_Mark(place, stored, inflater and inflater.copy()))
                if piece:
                    yield piece

    def _inflated(self, inflater: Any, stored: bytes) -> bytes:
        try:
            piece: bytes = inflater.decompress(stored, _PIECE)
        except zlib.error as error:
            cause = f"is a damaged gzip file ({error})"
        else:
            if piece or stored or inflater.eof:
                return piece
            cause = "ends early"
        raise FormatError(f"{self.path.name} {cause}. Copy it again.")


def content_of(path: Path) -> Plain:
    """Tells gzip by the first bytes, since browsers may unpack a download and keep its name."""
    with path.open("rb") as file:
        return Gzipped(path) if file.read(2) == _GZIP else Plain(path)
