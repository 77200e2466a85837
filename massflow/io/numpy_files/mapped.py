"""An array in npy format, read through short-lived memory maps."""

import math
import mmap
import os
import struct
import tokenize
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy

from ...core.block import Array
from ...errors import FormatError
from ..stored_array import Box, StoredArray

_MAPPED_BYTES = 2**25  # touched pages count as resident until their map is closed


def read_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, Fortran order and type of an array. Leaves the file at the first value."""
    try:
        old = npy.read_magic(file) == (1, 0)
        header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if min(header[0], default=0) >= 0:
            return header
    except (ValueError, TypeError, SyntaxError, struct.error, tokenize.TokenError, RecursionError):
        pass
    raise FormatError(f"{name} is not a NumPy array, or is damaged. Save it with numpy.save.")


def write_header(file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)


def require_length(name: str, have: int, need: int) -> None:
    if have < need:
        raise FormatError(
            f"{name} is {have:,} bytes, but its header needs {need:,}. "
            "The copy is probably incomplete; copy it again."
        )


@dataclass(frozen=True)
class NpyArray(StoredArray):
    path: Path
    offset: int = 0  # of the first value in the file
    fortran: bool = False

    @classmethod
    def of(cls, path: Path) -> Self:
        with path.open("rb") as file:
            shape, fortran, dtype = read_header(file, path.name)
            array = cls(path, path.name, shape, dtype, offset=file.tell(), fortran=fortran)
        if dtype.kind not in "biuf":
            kind = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype}"
            raise FormatError(f"{path.name} holds {kind}. Save a plain array of real numbers.")
        require_length(path.name, path.stat().st_size, array.offset + array.size * dtype.itemsize)
        return array

    def _opened(self) -> AbstractContextManager[IO[bytes]]:
        return self.path.open("rb")

    def _read(self, box: Box) -> Array:
        shape, box = (self.shape[::-1], box[::-1]) if self.fortran else (self.shape, box)
        ranges = [range(*part.indices(size)) for part, size in zip(box, shape, strict=True)]
        out = np.empty([len(part) for part in ranges], self.dtype.newbyteorder("="))
        if out.size:
            with self._opened() as file:
                need = self.offset + self.size * self.dtype.itemsize
                require_length(self.path.name, os.fstat(file.fileno()).st_size, need)
                self._copy(file, self.offset, shape, ranges, out)
        return out.T if self.fortran else out

    def _copy(
        self, file: IO[bytes], offset: int, shape: tuple[int, ...], ranges: list[range], out: Array
    ) -> None:
        """Fill ``out`` from the C-ordered array at ``offset``, a few of its rows at a time."""
        rows, row_bytes = ranges[0], math.prod(shape[1:]) * self.dtype.itemsize
        if row_bytes > _MAPPED_BYTES:
            for row, into in zip(rows, out, strict=True):
                self._copy(file, offset + row * row_bytes, shape[1:], ranges[1:], into)
            return
        inner = tuple(slice(part.start, part.stop) for part in ranges[1:])
        most = _MAPPED_BYTES // row_bytes
        for done in range(0, len(rows), most):
            count, first = min(most, len(rows) - done), offset + rows[done] * row_bytes
            spare = first % mmap.ALLOCATIONGRANULARITY
            size = spare + count * row_bytes
            with mmap.mmap(
                file.fileno(), size, access=mmap.ACCESS_READ, offset=first - spare
            ) as mapped:
                view: Array = np.ndarray((count, *shape[1:]), self.dtype, mapped, spare)
                out[done : done + count] = view[:, *inner]
                del view
