"""A Zarr v3 group of 1-D arrays, of which any part is read without the rest.

Each array is one shard of uncompressed chunks, so the place of a value follows from its index. Each
chunk has a checksum. The group's own metadata is written last, so a group that has it is complete.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array
from ...core.remote import Location, whole_file
from ...errors import FormatError
from .encoding import GROUP_NODE, METADATA, checksum, sharded_metadata, write_shard

_CHUNK = 2**14  # values


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    return json.dumps(GROUP_NODE | {"attributes": attributes}).encode()


def write_file(path: Location, data: bytes) -> None:
    with whole_file(path) as file:
        file.write(data)


def _write_array(path: Location, values: Array) -> None:
    size = min(max(len(values), 1), _CHUNK)
    chunks = np.zeros((-(-len(values) // size) or 1, size), values.dtype.newbyteorder("<"))
    chunks.reshape(-1)[: len(values)] = values
    with whole_file(path / "c.0") as file:
        write_shard(file, (len(chunks),), enumerate(chunk.tobytes() for chunk in chunks))
    metadata = sharded_metadata([len(values)], values.dtype, [chunks.size], [size])
    metadata["attributes"] = {"encoding-type": "array", "encoding-version": "0.2.0"}  # for AnnData
    write_file(path / METADATA, json.dumps(metadata).encode())


@dataclass(frozen=True)
class Group:
    path: Location

    def __truediv__(self, name: object) -> "Group":
        return Group(self.path / str(name))

    def write(self, arrays: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
        if isinstance(self.path, Path):
            self.path.mkdir(parents=True, exist_ok=True)
        for name, values in arrays.items():
            _write_array(self.path / name, values)
        listed = {name: [values.dtype.name, len(values)] for name, values in arrays.items()}
        write_file(self.path / METADATA, group_metadata({**attributes, "arrays": listed}))

    def _damaged(self) -> FormatError:
        return FormatError(
            f"{self.path} is missing or damaged. If a later run has replaced its study, open that "
            "again. Otherwise copy the folder again, or measure its slides again with --resume."
        )

    @cached_property
    def attributes(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / METADATA).read_bytes())["attributes"])
        except (FileNotFoundError, ValueError, LookupError):
            raise self._damaged() from None

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        dtype, length = self.attributes["arrays"][name]
        dtype, stop = np.dtype(dtype).newbyteorder("<"), length if stop is None else stop
        size = min(max(length, 1), _CHUNK)
        first, width = start // size, size * dtype.itemsize
        chunks = np.empty((-(-stop // size) - first, width), np.uint8)
        try:
            with (self.path / name / "c.0").open("rb") as file:
                file.seek(first * (width + 4))
                data = file.read(len(chunks) * (width + 4))
        except FileNotFoundError:
            raise self._damaged() from None
        for chunk, at in zip(chunks, range(0, len(chunks) * (width + 4), width + 4), strict=True):
            if checksum(part := data[at : at + width]) != data[at + width : at + width + 4]:
                raise self._damaged()
            chunk[:] = np.frombuffer(part, np.uint8)
        return chunks.reshape(-1).view(dtype)[start - first * size : stop - first * size]

    def arrays(self) -> dict[str, Array]:
        return {name: self.read(name) for name in self.attributes["arrays"]}
