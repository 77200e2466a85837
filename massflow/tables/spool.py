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
    return {"filled": np.packbits(filled, axis=1), "cells": rows[filled]}


def _temporary(folder: Path | None) -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # it tries again to write what a full disk has refused
        file.close()


class Spool:
    """In a named ``file``, the whole parts that an earlier run left are carried on."""

    def __init__(self, columns: int, folder: Path | None = None, file: Path | None = None) -> None:
        self.columns, self.rows, self.filled, self.dtype = columns, 0, 0, np.dtype(np.float32)
        self.blanked = np.zeros(columns, bool)  # the columns that read as NaN
        self._file = file.open("a+b") if file else _temporary(folder)
        self.close = weakref.finalize(self, _close, self._file)
        self._folder = file.parent if file else folder
        self._ends = [0]
        while (part := self._read(self._ends[-1])) is not None:
            self._count(part)
        self._file.truncate(self._ends[-1])

    def _read(self, start: int) -> Part | None:
        end = self._file.seek(0, io.SEEK_END)
        self._file.seek(start)
        if end - start < _PREFIX.size:
            return None
        head, size, checksum = _PREFIX.unpack(self._file.read(_PREFIX.size))
        if not 0 < head + size <= end - start - _PREFIX.size:
            return None
        content, part = memoryview(self._file.read(head + size)), {}
        if zlib.crc32(content) != checksum:  # a crash tore it
            return None
        for name, dtype, shape in json.loads(bytes(content[:head])):
            part[name] = np.ndarray(shape, dtype, content, head).copy()
            head += part[name].nbytes
        return part

    def _count(self, part: Part) -> None:
        self._ends.append(self._file.tell())
        self.rows, self.dtype = self.rows + len(part["filled"]), part["cells"].dtype
        self.filled += len(part["cells"])

    def add(self, part: Part) -> None:
        index = json.dumps([(name, a.dtype.str, a.shape) for name, a in part.items()]).encode()
        content = b"".join([index, *(a.tobytes() for a in part.values())])
        prefix = _PREFIX.pack(len(index), len(content) - len(index), zlib.crc32(content))
        with naming_a_full_disk(f"The table's temporary file in {self._folder or 'TMPDIR'}"):
            self._file.seek(self._ends[-1])
            self._file.write(prefix)
            self._file.write(content)
            self._file.flush()
        self._count(part)

    def parts(self) -> Iterator[Part]:
        for start in self._ends[:-1]:
            if (part := self._read(start)) is None:
                raise OSError("The table's temporary file was damaged. Measure it again.")
            yield part

    def __iter__(self) -> Iterator[Array]:
        for part in self.parts():
            filled = np.unpackbits(part["filled"], axis=1, count=self.columns).view(bool)
            rows = np.zeros(filled.shape, self.dtype)
            rows[filled] = part["cells"]
            rows[:, self.blanked] = np.nan
            yield rows

    def whole(self) -> Array:
        table, top = np.empty((self.rows, self.columns), self.dtype), 0
        for rows in self:
            table[top : (top := top + len(rows))] = rows
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.whole(),)
