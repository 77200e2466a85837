"""Where each array lies in the ibd: what the XML states, checked against the file's size."""

import pickle
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.remote import Location, version_of
from ...core.units import format_bytes
from ...errors import FormatError, warn
from .parser import ABSENT, Coding
from .terms import TERMS, TYPES

_SIZES = np.array([np.dtype(name).itemsize for name in TYPES], np.int64)


@dataclass(frozen=True)
class Arrays:
    """Where the m/z arrays, or the intensity arrays, of all pixels lie in the ibd."""

    offsets: Array
    sizes: Array  # bytes in the file
    types: Array  # indices into TYPES
    zipped: Array

    @property
    def dtype(self) -> np.dtype[Any]:
        used = np.unique(self.types[self.sizes > 0])
        return np.result_type(*(TYPES[i] for i in used)) if len(used) else np.dtype("f4")

    def of(self, pixels: Array) -> "Arrays":
        return Arrays(*(a[pixels] for a in (self.offsets, self.sizes, self.types, self.zipped)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Offsets rise evenly, so their differences shrink a million-pixel index to kilobytes.
        parts = np.diff(self.offsets, prepend=0), self.sizes, self.types, self.zipped
        return _unpack, (zlib.compress(pickle.dumps(parts), 1),)


def _unpack(packed: bytes) -> Arrays:
    steps, sizes, types, zipped = pickle.loads(zlib.decompress(packed))
    return Arrays(np.cumsum(steps), sizes, types, zipped)


class Index:
    """The checked ``lengths`` of the spectra, and their ``mz`` and ``intensity`` arrays."""

    def __init__(self, xml: Location, ibd: Location, rows: Array, codings: list[Coding]) -> None:
        self.path = ibd
        self.xml, self.ibd, self.ibd_size = xml.name, ibd.name, version_of(ibd).size
        coding, offsets, lengths, encoded = (rows[:, [3 + i, 7 + i]] for i in range(4))
        limits.require_size(self.xml, len(rows), int(lengths.max(initial=0)))
        self._refuse(lengths < 0, "has a negative array length")
        if len(unequal := np.flatnonzero(lengths[:, 0] != lengths[:, 1])):
            mz, intensity = lengths[unequal[0]]
            raise self._error(unequal[0], f"has {mz:,} m/z values but {intensity:,} intensities")
        self.lengths, used = lengths[:, 0].astype(np.int32), lengths > 0
        offsets = self._unwrapped(np.where(used, offsets, 0), used)
        # The bytes from each array to the next, or to the end of the file.
        starts = np.sort(offsets[used])
        last = max(self.ibd_size, int(starts.max(initial=0)))
        room = np.append(starts, last)[np.searchsorted(starts, offsets, "right")] - offsets

        types, zipped = np.zeros(coding.shape, np.int8), np.zeros(coding.shape, bool)
        for number, kind in enumerate(codings):
            if (these := used & (coding == number)).any():
                zipped[these] = kind.zlib
                types[these] = self._type(
                    kind, offsets[these], lengths[these], encoded[these], room[these]
                )
        full = lengths * _SIZES[types]
        sizes = np.where(zipped, np.where(encoded > 0, encoded, room), full)
        self._require_ibd(int((offsets + np.maximum(sizes, used)).max()))
        self._refuse(used & (sizes > room), f"has an array that overlaps the next in {self.ibd}")
        self._refuse(used & (offsets[:, :1] == offsets[:, 1:]), "has both its arrays at one offset")
        inflation = f"would inflate past the limit of {limits.INFLATION:,} times its stored size"
        self._refuse(full > sizes * float(limits.INFLATION), inflation)
        self.mz, self.intensity = (
            Arrays(*(np.ascontiguousarray(a[:, i]) for a in (offsets, sizes, types, zipped)))
            for i in (0, 1)
        )

    def _error(self, pixel: int, cause: str) -> FormatError:
        return FormatError(f"{self.xml}: pixel {pixel} {cause}. Export the file again.")

    def _refuse(self, wrong: Array, cause: str) -> None:
        if wrong.any():
            raise self._error(int(wrong.any(axis=1).argmax()), cause)

    def _require_ibd(self, needed: int) -> None:
        if needed > self.ibd_size:
            have, need = (f"{format_bytes(n)} ({n:,} bytes)" for n in (self.ibd_size, needed))
            raise FormatError(
                f"{self.ibd} is {have}, but {self.xml} needs {need}. "
                "The copy is probably incomplete; copy it again."
            )

    def _unwrapped(self, offsets: Array, used: Array) -> Array:
        """Undo a writer's signed 32-bit overflow, taking the arrays to lie in file order."""
        if offsets.min() >= 0:
            return offsets
        wrapped = offsets.min() >= -(2**31) and offsets.max() < 2**31
        self._refuse((offsets < 0) & (not wrapped), "has a negative offset")
        for column, present in zip(offsets.T, used.T, strict=True):
            low = column[present] % 2**32
            column[present] = low + 2**32 * np.cumsum(np.diff(low, prepend=0) < -(2**31))
        self._require_ibd(int(offsets.max()))
        warn(f"{self.xml} has offsets that wrapped negative past 2 GiB; they were unwrapped.")
        return offsets

    def _type(
        self, coding: Coding, offsets: Array, lengths: Array, encoded: Array, room: Array
    ) -> int:
        """The number type of these arrays. If their terms name several, their sizes decide."""
        stated = (encoded != ABSENT) & (encoded != 0) & (encoded != lengths)
        if coding.zlib and len(coding.types) == 1:
            return TYPES.index(coding.types[0])
        if coding.zlib:
            evidence = [(self._inflated_size(offsets[0], room[0], lengths[0]), lengths[0])]
        else:
            inner = offsets + room < self.ibd_size  # the last array may have spare bytes after it
            inner = inner if inner.any() else ~inner
            evidence = [(encoded[stated], lengths[stated]), (room[inner], lengths[inner])]
            if not stated.any() and len(coding.types) > 1:
                del evidence[0]
        names = " and ".join(TERMS[name][1] for name in coding.types)
        for sizes, counts in evidence:
            fitting = [t for t in coding.types if np.all(sizes == counts * np.dtype(t).itemsize)]
            if len(fitting) == 1:
                if len(coding.types) > 1:
                    read = TERMS[fitting[0]][1]
                    warn(f"{self.xml} calls one array {names}; its size shows that it is {read}.")
                return TYPES.index(fitting[0])
        raise FormatError(
            f"{self.xml} describes an array as {names}, but its encoded length and offsets do not "
            "bear out one type. Export the file again."
        )

    def _inflated_size(self, offset: int, room: int, length: int) -> Array:
        with self.path.open("rb") as file:
            file.seek(offset)
            try:
                stored = file.read(min(room, 9 * length + 64))
                return np.array(len(zlib.decompressobj().decompress(stored, 8 * length + 1)))
            except zlib.error:
                return np.array(0)
