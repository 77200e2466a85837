"""Opening a Zarr store."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array
from ...core.dataset import Dataset
from ...errors import FormatError
from ..foreign import read_foreign
from ..hints import Hints
from ..own_layout import read_own
from ..record import TABLE_MARK, is_record
from .any_zarr import zarr_arrays
from .shards import ShardedArray


def _metadata(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "zarr.json").read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (ValueError, TypeError, RecursionError):
        raise FormatError(f"{folder / 'zarr.json'} is damaged. Copy the store again.") from None


def is_store(path: Path) -> bool:
    """Whether this folder is a finished store of ours: a slide, or a table as SpatialData."""
    try:
        attributes = _metadata(path).get("attributes")
        return is_record(attributes) or (isinstance(attributes, dict) and TABLE_MARK in attributes)
    except FormatError:
        return False


def read(path: Path, hints: Hints) -> Dataset:
    import zarr

    record = _metadata(path).get("attributes")
    if not is_record(record) or hints.given:
        return read_foreign(path, zarr_arrays(path), hints)
    arrays: dict[str, Any] = {}
    for folder in path.iterdir():
        if (metadata := _metadata(folder)).get("node_type") == "array":
            arrays[folder.name] = ShardedArray.described_by(folder, metadata) or zarr.open_array(
                folder, mode="r"
            )

    def load(name: str) -> Array:
        array = arrays[name]
        if array.size and array.nchunks_initialized < array.nchunks:
            raise FormatError(f"{path / name} is missing a chunk. Copy the store again.")
        try:
            return np.asarray(array[:])
        except (ValueError, RuntimeError) as error:
            raise FormatError(
                f"{path / name} is damaged ({error}). Copy the store again."
            ) from None

    listed = (_metadata(path).get("consolidated_metadata") or {}).get("metadata", {})
    if lost := [
        n
        for n, node in listed.items()
        if "/" not in n and node.get("node_type") == "array" and n not in arrays
    ]:
        raise FormatError(f"{path / lost[0]} is missing. Copy the store again.")
    return read_own(path, record, arrays, load)
