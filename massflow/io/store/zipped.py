"""A store within a zip file, read in place."""

import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import PurePosixPath
from typing import IO, Any, Self, cast

import numpy as np

from ...core import limits
from ...core.remote import Location, RangeFile, expect
from ...core.units import format_bytes
from ...errors import FormatError
from ..formats import ROOT_FILES

_ERRORS = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError, UnicodeError)


def _damaged(archive: Location, cause: object) -> FormatError:
    return FormatError(f"{archive.name} cannot be unzipped ({cause}). Copy or zip it again.")


@dataclass(frozen=True, repr=False)
class Zipped:
    """A file or folder in an archive, with the methods of a ``Path`` that reading needs."""

    archive: Location
    path: PurePosixPath
    entries: dict[str, zipfile.ZipInfo] = field(compare=False)  # by their paths from the root

    @classmethod
    def store_in(cls, archive: Location) -> Self:
        """The one Zarr store in a zip file, which may lie in a folder there."""
        try:
            with archive.open("rb") as file, zipfile.ZipFile(file) as opened:
                found = [entry for entry in opened.infolist() if not entry.is_dir()]
        except _ERRORS as error:
            raise _damaged(archive, error) from None
        # Some Windows programs write backslashes. Of entries with one name, the last counts.
        entries = {PurePosixPath("/", e.filename.replace("\\", "/")): e for e in found}
        folders = {path.parent for path in entries if path.name in ROOT_FILES}
        roots = [folder for folder in folders if folders.isdisjoint(folder.parents)]
        if len(roots) != 1:
            raise FormatError(
                f"{archive.name} holds {len(roots) or 'no'} Zarr stores. Zip one alone."
            )
        inside = {
            str(path.relative_to(roots[0])): entry
            for path, entry in entries.items()
            if path.is_relative_to(roots[0])
        }
        return cls(archive, PurePosixPath(), inside)

    def __repr__(self) -> str:
        return "/".join([str(self.archive), *self.path.parts])

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path / name)

    @property
    def name(self) -> str:
        return self.path.name or self.archive.name

    def is_file(self) -> bool:
        return str(self.path) in self.entries

    def iterdir(self) -> Iterator[Self]:
        inside = "".join(f"{part}/" for part in self.path.parts)
        below = (name.removeprefix(inside) for name in self.entries if name.startswith(inside))
        return (self / name for name in sorted({name.partition("/")[0] for name in below}))

    def _entry(self) -> zipfile.ZipInfo:
        if (entry := self.entries.get(str(self.path))) is None:
            raise FileNotFoundError(f"{self} does not exist.")
        if entry.flag_bits & 1:
            raise _damaged(self.archive, "it has a password")
        return entry

    def _stored(self, spans: Sequence[tuple[int, int]]) -> list[bytes]:
        """These byte ranges of the file as it lies in the archive, without decompression."""
        entry, pieces = self._entry(), []
        with self.archive.open("rb") as file:
            file.seek(entry.header_offset + 26)  # the local header ends with two lengths
            if len(lengths := file.read(4)) < 4:
                raise _damaged(self.archive, "it is cut short")
            first = entry.header_offset + 30 + sum(struct.unpack("<HH", lengths))
            starts, stops = first + np.minimum(np.reshape(spans, (-1, 2)), entry.compress_size).T
            expect(file, starts, stops - starts)
            for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
                file.seek(start)
                pieces.append(file.read(stop - start))
        return pieces

    def read_bytes(self) -> bytes:
        entry = self._entry()
        if entry.file_size > limits.CHUNK_BYTES:
            raise FormatError(
                f"{self} inflates past the limit of {format_bytes(limits.CHUNK_BYTES)}. Unzip it."
            )
        packed: Any = BytesIO(self._stored([(0, entry.compress_size)])[0])
        try:  # reading past the end makes zipfile check the CRC
            return zipfile.ZipExtFile(packed, "r", entry).read(entry.file_size + 1)
        except (*_ERRORS, OSError) as error:
            raise _damaged(self.archive, error) from None

    def open(self, mode: str = "rb") -> IO[bytes]:
        if (entry := self._entry()).compress_type != zipfile.ZIP_STORED:
            return BytesIO(self.read_bytes())
        return cast(IO[bytes], RangeFile(self._stored, lambda: entry.file_size))


Node = Location | Zipped  # a file or folder of a store
