"""Blocks from anything that slices like an array: NumPy, Dask, Zarr or HDF5."""

import math
import sys
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .block import Array, Block, float_type
from .layout import Layout
from .remote import Location
from .source import Source, unwrap
from .tiles import MEMORY_BYTES, Box, Tiles
from .zarr_chunks import read_box

_TRANSPOSED_AT_ONCE = 16  # points of each spectrum, so that both sides stay in the cache


class Sliceable(Protocol):
    """An array that need not be in memory, such as one of Dask, Zarr or h5py."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Any: ...


def is_instance(value: Any, module: str, name: str) -> bool:
    """``isinstance`` without the import: no instance exists before its module is loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_dask(array: Any) -> bool:
    return is_instance(array, "dask.array", "Array")


def is_from_dask(source: Source) -> bool:
    origin = unwrap(source)[0]
    return isinstance(origin, ArraySource) and is_dask(origin.array)


def is_lazy(source: Source) -> bool:
    """Whether blocks come from the user's own Dask graph, and are not read in tiles."""
    origin = unwrap(source)[0]
    return isinstance(origin, ArraySource) and is_dask(origin.stored) and not origin.tiles


def _stored(array: Any) -> Any:
    """The Zarr array behind a plain ``dask.array.from_zarr``, or else the array itself."""
    if is_dask(array) and array.name.startswith("from-zarr-"):
        key = f"original-{array.name}"
        found = getattr(array.dask, "layers", {}).get(key, {}).get(key)
        return found if is_instance(found, "zarr", "Array") else array
    return array


def _is_chunkwise(array: Any) -> bool:
    """Whether each chunk of a Dask array is a NumPy array that can be computed on its own."""
    from dask.blockwise import Blockwise

    layers = getattr(array.dask, "layers", {"": None})
    return type(array._meta) is np.ndarray and all(
        isinstance(layer, Blockwise) or str(name).startswith(("original-", "getitem-"))
        for name, layer in layers.items()
    )


def real_array(array: Any, name: str) -> Any:
    """The array, checked to hold real numbers. Masked points become gaps."""
    if np.dtype(array.dtype).kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    if type(array) is np.ndarray:
        return array
    if is_instance(array, "numpy.ma", "MaskedArray"):
        return array.astype(float_type(array.dtype)).filled(np.nan)
    if is_instance(array, "h5py", "Dataset"):
        return HDF5Array.of(array)
    return np.asarray(array) if isinstance(array, np.matrix) else array


def checked_axis(mz: Any, points: int, name: str = "mz") -> Array:
    axis: Array = real_array(np.asarray(mz), name)
    if axis.shape != (points,):
        found = f"{len(axis)} values" if axis.ndim == 1 else f"shape {axis.shape}"
        raise ValueError(f"{name} has {found}, but each spectrum has {points} points.")
    if np.count_nonzero(np.isfinite(axis)) < points:
        raise ValueError(f"{name} holds NaN or infinite values; an axis must be finite.")
    return axis.astype(axis.dtype.newbyteorder("="), copy=False)


def opened_hdf5(path: Location) -> Any:
    """Opens a file for reading, without a lock if Lustre or NFS refuses one."""
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "unable to lock" not in str(error).lower():
            raise
    return h5py.File(path, "r", locking=False)


class HDF5Array:
    """An HDF5 dataset that another process can reopen by name."""

    def __init__(self, path: Path, name: str, dataset: Any) -> None:
        self.path, self.name, self._dataset = path, name, dataset
        self.shape, self.dtype, self.chunks = dataset.shape, dataset.dtype, dataset.chunks
        self.ndim = len(self.shape)

    @classmethod
    def of(cls, dataset: Any) -> "HDF5Array":
        return cls(Path(dataset.file.filename).absolute(), dataset.name, dataset)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_dataset": None}

    def __getitem__(self, key: Any) -> Any:
        if not self._dataset:  # unpickled, or its file has been closed
            self._dataset = opened_hdf5(self.path)[self.name]
        return self._dataset[key]


class ArraySource(Source):
    """Spectra along ``axis`` of an array; pixels are its other dimensions, in C order."""

    def __init__(self, array: Any, mz: Array | None, axis: int = -1) -> None:
        self.array, self.axis = array, axis % len(array.shape)
        self.grid = tuple(size for i, size in enumerate(array.shape) if i != self.axis)
        dtype = np.dtype(array.dtype).newbyteorder("=")
        self.layout = Layout(math.prod(self.grid), array.shape[self.axis], dtype, mz)
        self.shape = (*self.grid, self.layout.points)  # with m/z last
        self.stored = _stored(array)
        self.tiles = self._tiles()
        if isinstance(array, HDF5Array) and array.path.is_file():
            self.files, self.selection = (array.path,), f"{array.name} along {self.axis}"
        elif is_instance(array, "zarr", "Array") and hasattr(array.store, "root"):
            folder = Path(array.store.root).absolute() / array.path
            self.files, self.selection = (folder,), f"along {self.axis}"

    def _tiles(self) -> Tiles | None:
        """A cache of decoded chunks, or None if reading blocks directly wastes little work."""
        array, layout = self.stored, self.layout
        if not (getattr(array, "chunks", None) and self.grid and layout.total_points):
            return None
        if is_dask(array):
            edges = [np.unique(np.cumsum([0, *sizes])) for sizes in array.chunks]
        else:
            sides = zip(array.shape, array.chunks, strict=True)
            edges = [np.append(np.arange(0, size, chunk), size) for size, chunk in sides]
        edges.append(edges.pop(self.axis))
        # Blocks are runs of pixels, so a chunk is in use from its first pixel to its last.
        last = [np.diff(side).max() - 1 for side in edges[:-1]]
        reach = (int(np.ravel_multi_index(last, self.grid)) + 1) * layout.pixel_bytes
        if is_dask(array):
            return Tiles(edges, layout) if reach > MEMORY_BYTES and _is_chunkwise(array) else None
        return Tiles(edges, layout) if any(last) else None

    def read(self, start: int, stop: int) -> Block:
        return Block.dense(self.read_columns(start, stop, slice(None)), self.layout.mz)

    def read_columns(self, start: int, stop: int, columns: slice) -> Array:
        with self.unchanged():
            if self.tiles:
                return self.tiles.take(self._box, np.arange(start, stop), columns, in_pass=True)
            boxes = _boxes(self.grid, start, stop) if self.grid else [()]
            parts = [self._box(box, columns) for box in boxes]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def __getitem__(self, box: Box) -> Array:
        """A part of the array with m/z last, as one task of a pass."""
        sides = [range(*side.indices(size)) for side, size in zip(box, self.grid, strict=False)]
        with self.unchanged():
            if self.tiles:
                pixels = np.ravel_multi_index(np.ix_(*sides), self.grid).ravel()
                part = self.tiles.take(self._box, pixels, box[-1], in_pass=True)
            else:
                part = self._box(box[:-1], box[-1])
        return part.reshape(*map(len, sides), part.shape[-1])

    def _box(self, box: Box, columns: slice) -> Array:
        key, array = [*box, *[slice(None)] * (len(self.grid) - len(box))], self.stored
        key.insert(self.axis, columns)
        if is_instance(array, "zarr", "Array"):
            part = read_box(array, tuple(key))
        elif self.tiles and is_dask(array):  # this is within a task already
            part = real_array(array[tuple(key)].compute(scheduler="sync", callbacks=()), "data")
        else:
            part = np.asarray(array[tuple(key)])
        if self.axis < len(self.grid):
            part = np.moveaxis(part, self.axis, -1)
            part = _transposed_tile(part) if self.tiles else part
        return part.reshape(math.prod(part.shape[:-1]), part.shape[-1])

    def take(self, pixels: Array) -> Block:
        if not is_lazy(self):
            return super().take(pixels)
        return Block.dense(np.asarray(self.lazy_matrix()[pixels]), self.layout.mz)

    def _read_run(self, run: Array) -> Block:
        if not self.tiles:
            return super()._read_run(run)
        with self.unchanged():
            values = self.tiles.take(self._box, run, slice(None), in_pass=False)
        return Block.dense(values, self.layout.mz)

    def lazy_matrix(self) -> Any:
        """The Dask array, reshaped to ``(pixels, points)``."""
        import dask.array as da

        moved = da.moveaxis(self.array, self.axis, -1)
        return moved.reshape(self.layout.pixels, self.layout.points)


def _transposed_tile(part: Array) -> Array:
    """A copy in C order, of a tile that was stored with m/z first.

    A tile is compact already, so this is several times as fast as ``Block.dense``.
    """
    out = np.empty(part.shape, part.dtype)
    for left in range(0, part.shape[-1], _TRANSPOSED_AT_ONCE):
        columns = slice(left, left + _TRANSPOSED_AT_ONCE)
        out[..., columns] = part[..., columns]
    return out


def _boxes(grid: tuple[int, ...], start: int, stop: int) -> list[Box]:
    """The fewest rectangles that make up pixels ``start:stop`` of a grid."""
    size, boxes = math.prod(grid[1:]), list[Box]()
    while start < stop:
        line, within = divmod(start, size)
        if within == 0 and stop - start >= size:
            boxes.append((slice(line, stop // size),))
            start = stop // size * size
        else:
            end = min(stop - line * size, size)
            boxes += [(slice(line, line + 1), *rest) for rest in _boxes(grid[1:], within, end)]
            start = line * size + end
    return boxes
