"""The arrays of any Zarr store, of format 2 or 3, through the zarr library."""

import asyncio
import json
import os
import warnings
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store

from ...core.block import Array
from ...core.remote import Location, Url
from ...core.zarr_chunks import read_box
from ...errors import FormatError
from ..stored_array import Box, Packing, StoredArray
from .zipped import Node


class _FolderStore(Store):
    """Lets the zarr library read a folder, zip file or URL, with our retries and our errors.

    The ``known`` files need no request. If the store is ``complete``, a missing chunk is an error.
    """

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(
        self, folder: Node, known: Mapping[str, bytes] | None = None, complete: bool = False
    ) -> None:
        super().__init__(read_only=True)
        self.folder, self._known, self._complete = folder, known or {}, complete

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _FolderStore) and self.folder == other.folder

    def __repr__(self) -> str:
        return str(self.folder)

    def _read(self, key: str, part: Any) -> bytes | None:
        if key in self._known:
            return self._known[key]
        try:
            if part is None:
                return (self.folder / key).read_bytes()
            with (self.folder / key).open("rb") as file:
                if hasattr(part, "suffix"):
                    file.seek(max(0, file.seek(0, os.SEEK_END) - part.suffix))
                    return file.read()
                file.seek(part.offset if hasattr(part, "offset") else part.start)
                return file.read(part.end - part.start if hasattr(part, "end") else -1)
        except FileNotFoundError:
            if not self._complete:
                return None
        raise FormatError(f"{self.folder} is missing a chunk. Copy the store again.")

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await asyncio.to_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.folder / key).is_file)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        names = await asyncio.to_thread(lambda: [p.name for p in (self.folder / prefix).iterdir()])
        for name in names:
            yield name

    def _unsupported(self, *_: Any) -> Any:
        raise NotImplementedError("This store is only read, and listed folder by folder.")

    set = delete = list = list_prefix = set_partial_values = _unsupported


@dataclass(frozen=True)
class ZarrArray(StoredArray):
    array: Any = field(default=None, compare=False)
    transposed: bool = False  # the shape is the reverse of the stored one

    def _read(self, box: Box) -> Array:
        return read_box(self.array, box[::-1]).T if self.transposed else read_box(self.array, box)


def _packing(name: str, array: Any) -> Packing:
    if np.dtype(array.dtype).kind not in "iuf":
        return Packing()
    packing = Packing.of(attributes := dict(array.attrs), name)
    # In Zarr 2, xarray's _FillValue is the array's own fill value. But 0 is every array's default.
    by_xarray = packing.scales or ("_ARRAY_DIMENSIONS" in attributes and array.fill_value != 0)
    if array.metadata.zarr_format == 2 and by_xarray:
        return Packing.of({"_FillValue": array.fill_value} | attributes, name)
    return packing


def _described(path: Location, name: str, array: Any) -> ZarrArray:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    named = tuple(str(dim or "") for dim in dims) if dims and len(dims) == array.ndim else ()
    packing = _packing(f"{name!r} in {path.name}", array)
    dtype = packing.dtype(np.dtype(array.dtype))
    return ZarrArray(path, name, array.shape, dtype, array.chunks, named, packing, array)


def zarr_array(path: Location, folder: Node, metadata: Mapping[str, Any], transposed: bool) -> Any:
    """The array in ``folder``, of our own store at ``path``. ``metadata`` is its ``zarr.json``."""
    # We write every chunk of a vector; xarray leaves out those that hold only the fill value.
    is_vector, attributes = len(metadata.get("shape", ())) == 1, metadata.get("attributes") or {}
    known = {"zarr.json": json.dumps(metadata).encode()}
    store = _FolderStore(folder, known, complete=is_vector and "_FillValue" not in attributes)
    try:
        array = _described(path, folder.name, zarr.open_array(store, mode="r", zarr_format=3))
    except (ValueError, TypeError, LookupError):
        raise FormatError(f"{folder / 'zarr.json'} is damaged. Copy the store again.") from None
    return replace(array, shape=array.shape[::-1], transposed=True) if transposed else array


def zarr_arrays(path: Location, folder: Node) -> dict[str, ZarrArray]:
    """Every array in a store. ``folder`` is ``path``, or the store within that zip file."""
    try:
        with warnings.catch_warnings():  # zarr warns of stray files, such as .DS_Store
            warnings.simplefilter("ignore")
            root = zarr.open(folder if isinstance(folder, Path) else _FolderStore(folder), mode="r")
            single = isinstance(root, zarr.Array)
            nodes = [(path.stem, root)] if single else sorted(root.members(max_depth=None))
        arrays = {n: _described(path, n, node) for n, node in nodes if isinstance(node, zarr.Array)}
    except FormatError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise FormatError(
            f"{path} cannot be opened as Zarr ({error}). Copy or export it again."
        ) from None
    if not arrays and isinstance(folder, Url) and folder.is_web:
        raise FormatError(
            f"{path} does not list its arrays, and a web server cannot. "
            "Run zarr.consolidate_metadata on it."
        )
    return arrays
