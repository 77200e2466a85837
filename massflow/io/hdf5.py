"""HDF5: our own layout, which mirrors the Zarr store, and other people's, MATLAB 7.3 included."""

import itertools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.array_source import opened_hdf5
from ..core.block import Array, Block, padding
from ..core.dataset import Dataset
from ..core.layout import Layout
from ..core.per_pixel import BlockStream
from ..errors import FormatError
from .foreign import read_foreign
from .hdf5_file import created
from .hints import Hints
from .own_layout import flat_values, matrices, read_own, vectors
from .record import stored_record
from .stored_array import Box, Packing, StoredArray
from .tiling import chunk_shape, strips

_AS_JSON = ("metadata", "history", "kind")
_VECTOR_CHUNK = 2**18
_VERSION = ("v110", "v110")  # the first HDF5 version whose chunk index has checksums


@dataclass(frozen=True)
class _Array(StoredArray):
    """Opens the file for each read, so that no handle outlives it or crosses a process."""

    obstacle: str = ""  # why it cannot be read, or empty
    stored: Any = None  # the type in the file

    def require_readable(self) -> None:
        if self.obstacle:
            raise FormatError(
                f"{self.path.name}: {self.name!r} {self.obstacle}. Save it as a plain dataset."
            )
        super().require_readable()

    def _read(self, box: Box) -> Array:
        with opened_hdf5(self.path) as file:
            dataset = file[self.name]
            if (dataset.shape, dataset.dtype) != (self.shape, self.stored):
                raise FormatError(f"{self.path.name} has changed since it was opened. Reopen it.")
            return dataset[box]


def _text(value: Any) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _obstacle(dataset: Any) -> str:
    if dataset.external or dataset.is_virtual:  # a missing source would read as fill values
        return "keeps its values in other files"
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        return "is packed with a scale factor or an offset"
    return ""


def _datasets(path: Path, file: Any) -> dict[str, _Array]:
    found = {}

    def visit(name: str | bytes, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or not isinstance(name, str) or not node.shape:
            return
        attributes = node.attrs
        # MATLAB keeps text as integers, and the shape of an empty array in place of its values.
        if _text(attributes.get("MATLAB_class")) == "char" or "MATLAB_empty" in attributes:
            return
        if name.startswith("#subsystem#") or "MATLAB_sparse" in node.parent.attrs:
            return
        dims = tuple(map(_text, attributes.get("DIMENSION_LABELS", ())))
        dims = dims if len(dims) == node.ndim else ()
        packing = Packing.of(attributes, repr(name)) if node.dtype.kind in "iuf" else Packing()
        described = node.shape, packing.dtype(node.dtype), node.chunks, dims, packing
        found[name] = _Array(path, name, *described, _obstacle(node), node.dtype)

    file.visititems(visit)
    return found


def _record(file: Any) -> dict[str, Any] | None:
    if _text(file.attrs.get("format")) != "massflow":
        return None
    record = {"format": "massflow", "format_version": int(file.attrs["format_version"])}
    return record | {key: json.loads(file.attrs[key]) for key in _AS_JSON if key in file.attrs}


def read(path: Path, hints: Hints) -> Dataset:
    with path.open("rb") as raw:
        start = raw.read(16)
    if start.startswith(b"MATLAB 5"):
        raise FormatError(
            f"{path.name} is in an older MATLAB format. Save it with save(..., '-v7.3')."
        )
    try:
        with opened_hdf5(path) as file:
            record, datasets = _record(file), _datasets(path, file)
            matlab = start.startswith(b"MATLAB") or any(
                "MATLAB_class" in file[name].attrs for name in datasets
            )
    except BlockingIOError:
        raise FormatError(f"{path.name} is being written by another program. Close it.") from None
    except (OSError, RuntimeError, ValueError, TypeError, KeyError) as error:
        raise FormatError(
            f"{path.name} cannot be opened as HDF5 ({error}). Copy or export it again."
        ) from None
    if record is None or hints.given:
        return read_foreign(path, datasets, hints, column_major=matlab)
    return read_own(path, record, datasets)


def _chunk(layout: Layout, first: Block) -> tuple[int, int]:
    """The shape of a chunk. It is kept small, since padding takes space without compression."""
    if not layout.counted:
        return min(layout.pixels, 16), int(np.clip(np.median(first.lengths) // 4, 16, 2048))
    rows = layout.block_rows()
    if layout.pixels * layout.points > 2 * layout.total_points:
        rows = min(rows & -rows, 8)
    rows, columns = chunk_shape(layout, rows)
    return min(rows, layout.pixels), max(1, min(columns, layout.points))


def _create(file: Any, name: str, dims: list[str], chunks: tuple[int, ...], **options: Any) -> Any:
    if 0 not in options["shape"] or "maxshape" in options:
        options |= {"chunks": chunks, "fletcher32": True}
    dataset = file.create_dataset(name, **options)
    for dim, label in zip(dataset.dims, dims, strict=True):
        dim.label = label
    return dataset


def write(path: Path, slide: Dataset, blocks: BlockStream, keep_baseline: bool = False) -> None:
    layout, coming = slide.layout, iter(blocks)
    chunk = _chunk(layout, first := next(coming))
    extent: dict[str, Any] = {"shape": (layout.pixels, layout.points)}
    if not layout.counted:
        extent = {"shape": (layout.pixels, 0), "maxshape": (layout.pixels, None)}
    with created(path, libver=_VERSION) as (file, check):
        datasets = {
            name: _create(
                file, name, ["pixel", "point"], chunk, dtype=t, fillvalue=padding(t), **extent
            )
            for name, t in matrices(layout, keep_baseline).items()
        }
        start = 0
        for block in itertools.chain([first], coming):
            for name, dataset in datasets.items():
                if (longest := int(block.lengths.max())) > dataset.shape[1]:
                    dataset.resize(longest, axis=1)
                flat = flat_values(block, name)
                whole = [] if block.own_axes or not flat.size else [(0, 0, block.matrix(flat))]
                for top, left, part in whole or strips(block, flat, chunk):
                    down, across = part.shape
                    dataset[start + top : start + top + down, left : left + across] = part
            check()
            start += len(block)
        for name, (dim, values) in vectors(slide, blocks.values).items():
            size = (min(len(values), _VECTOR_CHUNK),)
            _create(file, name, [dim], size, shape=values.shape, data=values)
        for key, value in stored_record(slide).items():
            file.attrs[key] = json.dumps(value) if key in _AS_JSON else value
