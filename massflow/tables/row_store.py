"""The rows of a table as they are measured: without their zeros, and on disk once they are many."""

import contextlib
import io
import json
import struct
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core.block import Array
from .full_disk import naming_a_full_disk

Part = dict[str, Array]  # packed rows, and whatever else was measured with them
_IN_MEMORY = 2**26
_PREFIX = struct.Struct("<QQI")  # of a part: the sizes of its index and arrays, and their checksum


def packed(rows: Array) -> Part:
    filled = rows != 0
    return {"filled": np.packbits(filled, axis=1), "cells": rows.take(np.flatnonzero(filled))}


def _temporary(folder: Path | None) -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # it tries again to write what a full disk has refused
        file.close()


def _read(file: IO[bytes], start: int) -> Part | None:
    end = file.seek(0, io.SEEK_END)
    file.seek(start)
    if end - start < _PREFIX.size:
        return None
    head, size, checksum = _PREFIX.unpack(file.read(_PREFIX.size))
    if not 0 < head + size <= end - start - _PREFIX.size:
        return None
    content, part = memoryview(file.read(head + size)), {}
    if zlib.crc32(content) != checksum:  # a crash tore it
        return None
    for name, dtype, shape in json.loads(bytes(content[:head])):
        part[name] = np.ndarray(shape, dtype, content, head).copy()
        head += part[name].nbytes
    return part


class RowStore:
    """In a named ``file``, the whole parts that an earlier run left are carried on."""

    def __init__(self, columns: int, folder: Path | None = None, file: Path | None = None) -> None:
        self.columns, self.rows, self.filled, self.dtype = columns, 0, 0, np.dtype(np.float32)
        self.blanked = np.zeros(columns, bool)  # the columns that read as NaN
        self.file, self._folder, self._ends = file, file.parent if file else folder, [0]
        self.scratch: object = None  # a temporary folder that must last as long as the file in it
        if not file:
            self._held = _temporary(folder)
            weakref.finalize(self, _close, self._held)
        with self._opened("a+b") as opened:
            while (part := _read(opened, self._ends[-1])) is not None:
                self._count(part, opened.tell())
            if opened.seek(0, io.SEEK_END) > self._ends[-1]:
                opened.truncate(self._ends[-1])

    def _opened(self, mode: str) -> contextlib.AbstractContextManager[IO[bytes]]:
        """A named file is not held open, since a study may have more than the system allows."""
        return self.file.open(mode) if self.file else contextlib.nullcontext(self._held)

    def _count(self, part: Part, end: int) -> None:
        self._ends.append(end)
        self.rows, self.dtype = self.rows + len(part["filled"]), part["cells"].dtype
        self.filled += len(part["cells"])

    def add(self, part: Part) -> None:
        index = json.dumps([(name, a.dtype.str, a.shape) for name, a in part.items()]).encode()
        content = b"".join([index, *(a.tobytes() for a in part.values())])
        prefix = _PREFIX.pack(len(index), len(content) - len(index), zlib.crc32(content))
        name = f"The table's temporary file in {self._folder or 'TMPDIR'}"
        with naming_a_full_disk(name), self._opened("r+b") as file:
            file.seek(self._ends[-1])
            file.write(prefix)
            file.write(content)
            file.flush()
        self._count(part, self._ends[-1] + len(prefix) + len(content))

    def parts(self) -> Iterator[Part]:
        for start in self._ends[:-1]:
            try:
                with self._opened("rb") as file:
                    part = _read(file, start)
            except FileNotFoundError:
                raise OSError(
                    f"This table's areas were in {self.file}, which a later run has replaced or "
                    "which was moved. Use the table of that run."
                ) from None
            if part is None:
                raise OSError("The file that holds the table was damaged. Measure it again.")
            yield part

    def __iter__(self) -> Iterator[Array]:
        for part in self.parts():
            filled = np.unpackbits(part["filled"], axis=1, count=self.columns).view(bool)
            rows = np.zeros(filled.shape, self.dtype)
            rows.reshape(-1)[np.flatnonzero(filled)] = part["cells"]
            rows[:, self.blanked] = np.nan
            yield rows

    def whole(self) -> Array:
        table, top = np.empty((self.rows, self.columns), self.dtype), 0
        for rows in self:
            table[top : (top := top + len(rows))] = rows
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.whole(),)
