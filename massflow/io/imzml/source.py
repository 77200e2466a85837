"""Reads spectra from the ibd. Every read has its own file handle, so threads share no position."""

import copy
import os
import zlib
from dataclasses import replace
from functools import cached_property
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from ...core.block import Array, Block, offsets_of
from ...core.layout import Layout
from ...core.remote import Location, expect
from ...core.source import Source
from ...core.stamp import Stamp
from ...errors import FormatError
from .index import Arrays
from .terms import TYPES


class IbdSource(Source):
    _numbers: Array | None = None  # in a part from ``take``: its pixels' numbers, for messages

    def __init__(
        self, xml: Location, ibd: Location, lengths: Array, mz: Arrays, intensity: Arrays
    ) -> None:
        self.files, self._ibd, self.stamp = (xml, ibd), ibd, Stamp.of(ibd)
        self._mz: Arrays | None = mz
        self._intensity = intensity
        self._dtypes, dtype = (mz.dtype, intensity.dtype), intensity.dtype
        pixels, points = len(lengths), int(lengths.max())
        self.layout = Layout(pixels, points, dtype, None, lengths, self._dtypes[0])
        if (lengths == points).all() and (shared := self._shared_axis(mz)) is not None:
            self.layout, self._mz = Layout(pixels, points, dtype, shared), None

    def _part(self, pixels: Array) -> "IbdSource":
        part, lengths = copy.copy(self), self.layout.lengths
        part._intensity, part._mz = self._intensity.of(pixels), self._mz and self._mz.of(pixels)
        lengths = None if lengths is None else lengths[pixels]
        part.layout = replace(self.layout, pixels=len(pixels), lengths=lengths)
        part.per_pixel = {name: values[pixels] for name, values in self.per_pixel.items()}
        return part

    def only(self, pixels: Array) -> Source:
        part = self._part(pixels)
        if part._mz is None:
            return part
        lengths = part.layout.lengths_of()  # a new source finds out if these pixels share an axis
        return IbdSource(self.files[0], self._ibd, lengths, part._mz, part._intensity)

    def take(self, pixels: Array) -> Block:
        part = self._part(pixels)
        part._numbers = pixels
        return part.read(0, len(pixels))

    def _shared_axis(self, mz: Arrays) -> Array | None:
        """The m/z axis if all pixels have the same one, whatever the file's flag says."""
        with self._ibd.open("rb") as file:
            self._expect(file, 0, 1, mz)
            first = self._axes(file, mz, 0, 1)
            if (mz.offsets == mz.offsets[0]).all() and (mz.types == mz.types[0]).all():
                return first
            # A few spread pixels come first, since they usually show a difference at once.
            spans = [(int(p), int(p) + 1) for p in self.sample_pixels(16)]
            for start, stop in spans + self.layout.spans(self.block_rows()):
                self._expect(file, start, stop, mz)
                axes = self._arrays(file, mz, self._dtypes[0], start, stop)
                if not (axes.reshape(stop - start, len(first)) == first).all():
                    return None
        return first

    def read(self, start: int, stop: int) -> Block:
        with self.unchanged(), self._ibd.open("rb") as file:
            self._expect(file, start, stop, *filter(None, (self._mz, self._intensity)))
            values = self._arrays(file, self._intensity, self._dtypes[1], start, stop)
            offsets = offsets_of(self.layout.lengths_of(start, stop))
            own = self._mz is not None
            mz = self._axes(file, self._mz, start, stop) if self._mz else self.layout.mz
        return Block(values, offsets, mz, own, None, self.stored_values(start, stop))

    def spectrum(self, pixel: int) -> tuple[Array, Array]:
        """A quick path for one spectrum, if the file is local and its arrays need no decoding."""
        if not (self._plain_file and self.stamp):
            return super().spectrum(pixel)
        shared, lengths = self.layout.mz, self.layout.lengths
        length = self.layout.points if lengths is None else lengths.item(pixel)
        values, position = np.empty(length, self._dtypes[1]), self._intensity.offsets.item(pixel)
        mz = np.empty(length, self._dtypes[0]) if shared is None else shared.copy()
        parts: list[Any] = [values]
        missing, descriptor = values.nbytes, os.open(self._plain_file, os.O_RDONLY)
        try:
            if self._mz:
                missing, first = missing + mz.nbytes, self._mz.offsets.item(pixel)
                if first + mz.nbytes == position:  # as most programs write them
                    parts, position = [mz, values], first
                else:
                    missing -= os.preadv(descriptor, [mz.data], first)
            missing -= os.preadv(descriptor, parts, position)
            intact = not missing and self.stamp.is_untouched(os.fstat(descriptor))
        finally:
            os.close(descriptor)
        if intact and (shared is not None or np.count_nonzero(np.isfinite(mz)) == length):
            return mz, values
        return super().spectrum(pixel)  # which names the fault

    @cached_property
    def _plain_file(self) -> str:
        both = zip((self._mz, self._intensity), self._dtypes, strict=True)
        plain = all(self._as_stored(a, t, 0, len(a.offsets)).all() for a, t in both if a)
        local = isinstance(self._ibd, Path) and hasattr(os, "preadv")
        return str(self._ibd) if plain and local else ""

    def read_columns(self, start: int, stop: int, columns: slice) -> Array:
        arrays, dtype = self._intensity, self._dtypes[1]
        first, last, _ = columns.indices(self.layout.points)
        skipped = (self.layout.points - (last - first)) * dtype.itemsize
        if skipped < 2**14 or not self._as_stored(arrays, dtype, start, stop).all():
            return super().read_columns(start, stop, columns)
        out = np.empty((stop - start, last - first), dtype)
        with self.unchanged(), self._ibd.open("rb") as file:
            offsets = arrays.offsets[start:stop] + first * dtype.itemsize
            expect(file, offsets, np.full(len(out), out[0].nbytes))
            for row, offset in zip(out, offsets.tolist(), strict=True):
                self._fill(file, offset, row.view(np.uint8).data)
        return out

    @staticmethod
    def _expect(file: IO[bytes], start: int, stop: int, *wanted: Arrays) -> None:
        offsets = np.concatenate([arrays.offsets[start:stop] for arrays in wanted])
        expect(file, offsets, np.concatenate([arrays.sizes[start:stop] for arrays in wanted]))

    def _axes(self, file: IO[bytes], mz: Arrays, start: int, stop: int) -> Array:
        values = self._arrays(file, mz, self._dtypes[0], start, stop)
        if not (finite := np.isfinite(values)).all():
            ends = np.cumsum(self.layout.lengths_of(start, stop))
            row = ends.searchsorted(finite.argmin(), "right")
            raise self._damaged(start + int(row), "has m/z values that are not finite")
        return values

    @staticmethod
    def _as_stored(arrays: Arrays, dtype: np.dtype, start: int, stop: int) -> Array:
        """Which of these arrays need no decoding, being uncompressed and of type ``dtype``."""
        same = arrays.types[start:stop] == TYPES.index(dtype.str[1:])
        return np.asarray(same & ~arrays.zipped[start:stop])

    def _arrays(
        self, file: IO[bytes], arrays: Arrays, dtype: np.dtype, start: int, stop: int
    ) -> Array:
        lengths = self.layout.lengths_of(start, stop)
        ends, offsets = offsets_of(lengths), arrays.offsets[start:stop]
        out = np.empty(ends[-1], dtype)
        direct = self._as_stored(arrays, dtype, start, stop)
        # Arrays that follow each other in the file are read in one call, straight into place.
        follows = direct[1:] & direct[:-1] & (np.diff(offsets) == arrays.sizes[start : stop - 1])
        firsts = np.flatnonzero(np.append(True, ~follows))
        edges = (np.append(ends[firsts], ends[-1]) * dtype.itemsize).tolist()
        memory = out.view(np.uint8).data
        runs = zip(firsts.tolist(), offsets[firsts].tolist(), edges, edges[1:], strict=False)
        for row, offset, low, high in runs:
            if direct[row]:
                self._fill(file, offset, memory[low:high])
            elif high > low:
                values = self._decoded(file, arrays, start + row, lengths[row])
                out[ends[row] : ends[row + 1]] = values
        return out

    def _fill(self, file: IO[bytes], offset: int, memory: memoryview) -> None:
        file.seek(offset)
        if cast(BufferedIOBase, file).readinto(memory) != len(memory):
            raise FormatError(
                f"{self._ibd.name} has become shorter since it was opened. Copy it again."
            )

    def _decoded(self, file: IO[bytes], arrays: Arrays, pixel: int, length: int) -> Array:
        dtype = np.dtype(TYPES[arrays.types[pixel]])
        full = int(length) * dtype.itemsize
        stored = bytearray(min(arrays.sizes[pixel], 2 * full + 1024))
        self._fill(file, int(arrays.offsets[pixel]), memoryview(stored))
        if not arrays.zipped[pixel]:
            return np.frombuffer(stored, dtype)
        inflater = zlib.decompressobj()
        try:
            inflated = inflater.decompress(stored, full + 1)
        except zlib.error as error:
            raise self._damaged(pixel, f"has a damaged zlib array ({error})") from None
        if len(inflated) != full or not inflater.eof:
            raise self._damaged(pixel, f"does not inflate to its {length:,} declared points")
        return np.frombuffer(inflated, dtype)

    def _damaged(self, pixel: int, cause: str) -> FormatError:
        pixel = pixel if self._numbers is None else self._numbers[pixel]
        return FormatError(
            f"{self._ibd.name}: pixel {pixel} {cause}. Copy or export the file again."
        )
