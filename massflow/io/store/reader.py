"""Opening a Zarr store."""

import json
from typing import Any

from ...core.array_source import ArraySource
from ...core.dataset import Dataset
from ...core.remote import Location, Url
from ...core.stamp import Stamp
from ...errors import FormatError
from ..foreign import read_foreign
from ..formats import ROOT_FILES
from ..hints import Hints
from ..own_layout import read_own
from ..record import TABLE_MARK, is_record
from ..stored_array import Packing
from .by_mz import GROUP, StoredByMz
from .shards import ShardedArray
from .zipped import Node, Zipped

Metadata = dict[str, Any]


def _metadata(folder: Node) -> Metadata:
    try:
        text = (folder / "zarr.json").read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return {}
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise FormatError(f"{folder / 'zarr.json'} is damaged. Copy the store again.") from None


def is_store(path: Location) -> bool:
    """Whether this folder is a finished store of ours: a slide, or a table as SpatialData."""
    try:
        attributes = _metadata(path).get("attributes")
        return is_record(attributes) or (isinstance(attributes, dict) and TABLE_MARK in attributes)
    except FormatError:
        return False


def shards_of(path: Location) -> ShardedArray | None:
    """The intensities of a store of ours, or None if another program has stored them again."""
    return ShardedArray.described_by(path / "intensity", _metadata(path / "intensity"))


def _stamp(folder: Location, name: str) -> Stamp | None:
    """A stamp of the metadata file, which is rewritten whenever its group or array is."""
    for file in ROOT_FILES:
        try:
            return Stamp.of(folder / file, name)
        except (FileNotFoundError, NotADirectoryError):
            pass
    return None


def read(path: Location, hints: Hints) -> Dataset:
    zipped = path.suffix.lower() == ".zip" and path.is_file()
    if (stamp := Stamp.of(path) if zipped else _stamp(path, path.name)) is None:
        if isinstance(path, Url) and not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
        raise FormatError(
            f"{path} is not a finished Zarr store. Give a slide's file, or finish its job."
        )
    folder = Zipped.store_in(path) if zipped else path
    root = _metadata(folder)
    if is_record(root.get("attributes")) and not hints.given:
        slide = _read_own(path, folder, root)
    else:
        from .any_zarr import zarr_arrays

        slide = read_foreign(path, zarr_arrays(path, folder), hints)
        if not zipped and isinstance(slide.source, ArraySource):  # one array can be replaced alone
            stamp = _stamp(path / slide.source.array.name, path.name) or stamp
    slide.source.stamp = stamp
    return slide


def _arrays_in(folder: Node, root: Metadata) -> dict[str, Metadata]:
    """The metadata of a group's arrays. On a server, the consolidated list spares requests."""

    def arrays(nodes: dict[str, Metadata]) -> dict[str, Metadata]:
        return {n: m for n, m in nodes.items() if "/" not in n and m.get("node_type") == "array"}

    listed = arrays((root.get("consolidated_metadata") or {}).get("metadata", {}))
    if listed and isinstance(folder, Url):
        return listed
    found = arrays({child.name: _metadata(child) for child in folder.iterdir()})
    if lost := [name for name in listed if name not in found]:
        raise FormatError(f"{folder / lost[0]} is missing. Copy the store again.")
    return found


def _open_arrays(path: Location, folder: Node, group: Metadata) -> dict[str, Any]:
    """The arrays of a group: as our own shards, or else through the zarr library.

    The library reads the 1-D arrays, and any that another program has saved again in other chunks,
    transposed or packed.
    """
    from .any_zarr import zarr_array

    found, arrays = _arrays_in(folder, group), {}
    pixel = (found.get("x", {}).get("dimension_names") or ["pixel"])[0]
    for name, metadata in found.items():
        transposed = (metadata.get("dimension_names") or [])[1:] == [pixel]
        changed = transposed or Packing.of(metadata.get("attributes") or {}, str(folder / name))
        ours = None if changed else ShardedArray.described_by(folder / name, metadata)
        arrays[name] = ours or zarr_array(path, folder / name, metadata, transposed)
    return arrays


def _read_own(path: Location, folder: Node, root: Metadata) -> Dataset:
    record, arrays = root["attributes"], _open_arrays(path, folder, root)
    slide = read_own(path, record, arrays)
    persisted = record.get("persisted") and isinstance(arrays["intensity"], ShardedArray)
    if persisted and (group := _metadata(folder / GROUP)):  # without it, images are only slower
        by_mz = _open_arrays(path, folder / GROUP, group)
        slide.source.by_mz = StoredByMz.of(slide.layout, group.get("attributes") or {}, by_mz)
    return slide
