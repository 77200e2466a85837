"""Opening a Zarr store."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.array_source import ArraySource
from ...core.block import Array
from ...core.dataset import Dataset
from ...core.layout import Layout
from ...core.remote import Location, Url
from ...core.stamp import Stamp
from ...errors import FormatError
from ..foreign import read_foreign
from ..formats import ROOT_FILES
from ..hints import Hints
from ..own_layout import read_own
from ..packing import Packing
from ..record import TABLE_MARK, is_record
from .any_zarr import ZarrArray, described, zarr_arrays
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
    """The intensities of a store of ours, unless they were lost or stored in another way."""
    return ShardedArray.described_by(path / "intensity", _metadata(path / "intensity"))


def _stamp(folder: Location, name: str) -> Stamp | None:
    """Whatever writes a group or an array anew writes its metadata anew."""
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
        slide = read_foreign(path, zarr_arrays(path, folder), hints)
        if not zipped and isinstance(slide.source, ArraySource):  # one array can be replaced alone
            stamp = _stamp(path / slide.source.array.name, path.name) or stamp
    slide.source.stamp = stamp
    return slide


def _arrays_in(folder: Node, root: Metadata) -> dict[str, Metadata]:
    """A server is asked only for the group's list of them, where it has one."""

    def arrays(nodes: dict[str, Metadata]) -> dict[str, Metadata]:
        return {n: m for n, m in nodes.items() if "/" not in n and m.get("node_type") == "array"}

    listed = arrays((root.get("consolidated_metadata") or {}).get("metadata", {}))
    if listed and isinstance(folder, Url):
        return listed
    found = arrays({child.name: _metadata(child) for child in folder.iterdir()})
    if lost := [name for name in listed if name not in found]:
        raise FormatError(f"{folder / lost[0]} is missing. Copy the store again.")
    return found


def _array(path: Location, folder: Node, metadata: Metadata, pixel: str) -> Any:
    """Another program may have saved it again: in other chunks, transposed or packed."""
    import zarr

    from .adapter import FolderStore

    attributes, dims = metadata.get("attributes") or {}, metadata.get("dimension_names") or []
    transposed = dims[1:] == [pixel]
    as_written = not transposed and not Packing.of(attributes, str(folder))
    if as_written and (ours := ShardedArray.described_by(folder, metadata)):
        return ours
    # We write every chunk of a vector; xarray leaves out those that hold only the fill value.
    complete = len(metadata.get("shape", ())) == 1 and "_FillValue" not in attributes
    store = FolderStore(folder, {"zarr.json": json.dumps(metadata).encode()}, complete)
    try:
        array = described(path, folder.name, zarr.open_array(store, mode="r", zarr_format=3))
    except (ValueError, TypeError, LookupError):
        raise FormatError(f"{folder / 'zarr.json'} is damaged. Copy the store again.") from None
    return replace(array, shape=array.shape[::-1], transposed=True) if transposed else array


def _read_own(path: Location, folder: Node, root: Metadata) -> Dataset:
    found = _arrays_in(folder, root)
    pixel = (found.get("x", {}).get("dimension_names") or ["pixel"])[0]
    arrays = {name: _array(path, folder / name, node, pixel) for name, node in found.items()}

    def load(name: str) -> Array:
        array: ZarrArray = arrays[name]
        return np.asarray(array[(slice(None),)])

    slide = read_own(path, root["attributes"], arrays, load)
    if root["attributes"].get("persisted") and isinstance(arrays["intensity"], ShardedArray):
        slide.source.by_mz = _by_mz(path, folder / GROUP, slide.layout)
    return slide


def _by_mz(path: Location, folder: Node, layout: Layout) -> StoredByMz | None:
    """Without this group, the slide is only slower."""
    if not (group := _metadata(folder)):
        return None
    found = _arrays_in(folder, group)
    arrays = {name: _array(path, folder / name, node, "pixel") for name, node in found.items()}
    return StoredByMz.of(layout, group.get("attributes") or {}, arrays)
