"""npz: our own layout in one zip file, and other people's arrays."""

import json
import shutil
import struct
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.dataset import Dataset
from ...core.layout import Layout
from ...core.per_pixel import LENGTH, BlockStream
from ...core.units import format_bytes
from ...errors import FormatError
from ..foreign import read_foreign
from ..hints import Hints
from ..own_layout import flat_values, matrices, read_own, vectors
from ..record import is_record, parsed_json, stored_record
from ..stored_array import Box
from .mapped import NpyArray, read_header, require_length, write_header

_RECORD = "attributes"
_CHECKED_BYTES = 2**28  # a larger uncompressed array is not read through just for its CRC
_PIECE = 2**20
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeError)


class _FirstRead:
    """The state of a member's first read. It is not pickled, so each process reads anew."""

    def __init__(self) -> None:
        self.lock, self.done = threading.Lock(), False
        self.inflated: IO[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _FirstRead, ()


@dataclass(frozen=True)
class Member(NpyArray):
    """Deflate has no random access, so a compressed array is inflated to a temporary file."""

    compressed: bool = False
    first_read: _FirstRead = field(default_factory=_FirstRead, compare=False)

    def require_readable(self) -> None:
        if self.compressed and self.size * self.dtype.itemsize > limits.NPZ_BYTES:
            raise FormatError(
                f"{self.path.name}: {self.name!r} inflates past the limit of "
                f"{format_bytes(limits.NPZ_BYTES)}. Save it with numpy.savez, uncompressed."
            )

    def _read(self, box: Box) -> Array:
        with self.first_read.lock:
            if not self.first_read.done:
                self._read_through()
                self.first_read.done = True
        return super()._read(box)

    def _read_through(self) -> None:
        """Reads the whole member, so that zipfile checks its CRC, and keeps it if compressed."""
        if not self.compressed and self.size * self.dtype.itemsize > _CHECKED_BYTES:
            return
        with zipfile.ZipFile(self.path) as archive, archive.open(f"{self.name}.npy") as member:
            if self.compressed:
                self.first_read.inflated = copy = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self.first_read, copy.close)
                shutil.copyfileobj(member, copy, _PIECE)
                copy.flush()
            while member.read(_PIECE):
                pass

    def _opened(self) -> AbstractContextManager[IO[bytes]]:
        inflated = self.first_read.inflated
        return nullcontext(inflated) if inflated else super()._opened()


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Member:
    label = f"{entry.filename} in {path.name}"
    with archive.open(entry) as file:
        shape, fortran, dtype = read_header(file, label)
        offset = header = file.tell()
    compressed = entry.compress_type != zipfile.ZIP_STORED
    if not compressed:
        with path.open("rb") as raw:
            raw.seek(entry.header_offset + 26)  # the local header ends with two lengths
            offset += entry.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
    name = entry.filename.removesuffix(".npy")
    member = Member(path, name, shape, dtype, offset=offset, fortran=fortran, compressed=compressed)
    if not dtype.hasobject:
        require_length(label, entry.file_size, header + member.size * dtype.itemsize)
    limits.require_stored(path, entry.file_size)
    return member


def contents(path: Path) -> tuple[dict[str, Any] | None, dict[str, Member]]:
    """Our record, if the file has one, and its arrays."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
                members = {m.name: m for m in (_member(path, archive, entry) for entry in entries)}
                text, record = members.get(_RECORD), None
                if text and text.dtype.kind == "U" and not text.shape:
                    with archive.open(f"{_RECORD}.npy") as member:
                        record = parsed_json(np.lib.format.read_array(member).item())
        except _ZIP_ERRORS as error:
            raise FormatError(
                f"{path.name} is not an npz file, or is damaged ({error}). Copy or save it again."
            ) from None
    return record if is_record(record) else None, members


def read(path: Path, hints: Hints) -> Dataset:
    record, members = contents(path)
    if record is not None and not hints.given:
        return read_own(path, record, members)
    if record is not None and "length" in members:
        raise FormatError(f"{path.name} has an axis for each pixel. Leave out --dataset and --mz.")
    if members and all(member.dtype.hasobject for member in members.values()):
        raise FormatError(
            f"{path.name} holds pickled objects, which are never loaded. Save plain arrays."
        )
    return read_foreign(path, members, hints)


def matrix_shape(layout: Layout) -> tuple[int, ...]:
    """The stored shape. Spectra with their own axes lie end to end, to save the padding."""
    return (layout.total_points,) if layout.own_axes else (layout.pixels, layout.points)


def stream_matrices(
    files: Mapping[str, IO[bytes]], slide: Dataset, blocks: BlockStream, shape: tuple[int, ...]
) -> dict[str, Array]:
    """Write each matrix to its file, as npy. Returns the small arrays that go with them.

    Where the points are yet to be counted, the files must be seekable.
    """
    types = matrices(slide.layout, "baseline" in files)
    for name, file in files.items():
        write_header(file, shape, types[name])
    for block in blocks:
        for name, file in files.items():
            values = np.ascontiguousarray(flat_values(block, name), types[name])
            file.write(values.view(np.uint8).data)
    if not slide.layout.counted:  # NumPy pads a header so that its first size can change
        for name, file in files.items():
            file.seek(0)
            write_header(file, (int(blocks.values[LENGTH].sum()),), types[name])
    small = {name: values for name, (_, values) in vectors(slide, blocks.values).items()}
    return small | {_RECORD: np.array(json.dumps(stored_record(slide)))}


def write(path: Path, slide: Dataset, blocks: BlockStream, keep_baseline: bool = False) -> None:
    layout = slide.layout
    with zipfile.ZipFile(path, "w") as archive, ExitStack() as stack:
        # A zip file takes one member at a time, so the other matrices wait in temporary files.
        waiting = {
            name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
            for name in matrices(layout, keep_baseline)
            if name != "intensity" or not layout.counted
        }
        with ExitStack() as direct:
            files: dict[str, IO[bytes]] = dict(waiting)
            if "intensity" not in files:
                first = archive.open("intensity.npy", "w", force_zip64=True)
                files["intensity"] = direct.enter_context(first)
            small = stream_matrices(files, slide, blocks, matrix_shape(layout))
        for name, file in waiting.items():
            file.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(file, member, _PIECE)
        for name, values in small.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
