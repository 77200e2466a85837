"""Blocks from anything that slices like an array: NumPy, Dask, Zarr or HDF5."""

import math
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from .block import Array, Block, float_type
from .layout import Layout
from .remote import Location
from .source import Source, unwrap

_MOST_BAND_BYTES = 128 * 2**20


def is_instance(value: Any, module: str, name: str) -> bool:
    """``isinstance`` without the import: no instance exists before its module is loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_dask(array: Any) -> bool:
    return is_instance(array, "dask.array", "Array")


def is_lazy(source: Source) -> bool:
    """Whether its values come from the user's own Dask graph."""
    origin = unwrap(source)[0]
    return isinstance(origin, ArraySource) and is_dask(origin.array)


def real_array(array: Any, name: str) -> Any:
    """The array, checked to hold real numbers. Masked points become gaps."""
    if np.dtype(array.dtype).kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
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
    if not np.isfinite(axis).all():
        raise ValueError(f"{name} holds NaN or infinite values; an axis must be finite.")
    return axis.astype(axis.dtype.newbyteorder("="), copy=False)


def opened_hdf5(path: Location) -> Any:
    """For reading. Lustre, and NFS without its lock service, refuse the lock that HDF5 asks for."""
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
        self._band = _Band()
        if isinstance(array, HDF5Array) and array.path.is_file():
            self.files, self.selection = (array.path,), f"{array.name} along {self.axis}"
        elif is_instance(array, "zarr", "Array") and hasattr(array.store, "root"):
            folder = Path(array.store.root).absolute() / array.path
            self.files, self.selection = (folder,), f"along {self.axis}"

    def read(self, start: int, stop: int) -> Block:
        return Block.dense(self.read_columns(start, stop, slice(None)), self.layout.mz)

    def read_columns(self, start: int, stop: int, columns: slice) -> Array:
        if not self.grid:
            return self._box((), columns)
        height = self._band_height()
        if not height or columns != slice(None):
            return _concatenate([self._box(b, columns) for b in _boxes(self.grid, start, stop)])
        size, parts = height * math.prod(self.grid[1:]), []
        with self._band.lock:
            for number in range(start // size, (stop - 1) // size + 1):
                if self._band.number != number:
                    self._band.number, self._band.rows = -1, np.empty(0)
                    box = (slice(number * height, (number + 1) * height),)
                    self._band.rows, self._band.number = self._box(box, columns), number
                first = number * size
                parts.append(self._band.rows[max(start - first, 0) : stop - first].copy())
        return _concatenate(parts)

    def _band_height(self) -> int:
        """Image rows per compressed chunk, if a band of them is worth decoding once and keeping."""
        chunks = getattr(self.array, "chunks", None)
        if not chunks or is_dask(self.array):
            return 0
        height: int = chunks[1 if self.axis == 0 else 0]
        spectra = height * math.prod(self.grid[1:])
        fits = spectra * self.layout.points * self.layout.dtype.itemsize <= _MOST_BAND_BYTES
        return height if fits and height > 1 and spectra > self.block_rows() // 2 else 0

    def _box(self, box: tuple[slice, ...], columns: slice) -> Array:
        key = [*box, *[slice(None)] * (len(self.grid) - len(box))]
        key.insert(self.axis, columns)
        with self.unchanged():
            part = np.asarray(self.array[tuple(key)])
        if self.axis < len(self.grid):
            part = np.moveaxis(part, self.axis, -1)
        return part.reshape(math.prod(part.shape[:-1]), part.shape[-1])

    def take(self, pixels: Array) -> Block:
        if not is_dask(self.array):
            return super().take(pixels)
        return Block.dense(np.asarray(self.lazy_matrix()[pixels]), self.layout.mz)

    def lazy_matrix(self) -> Any:
        """For a Dask array: the same as ``(pixels, points)``."""
        import dask.array as da

        moved = da.moveaxis(self.array, self.axis, -1)
        return moved.reshape(self.layout.pixels, self.layout.points)


class _Band:
    """The last band that was decoded. Each process keeps its own."""

    def __init__(self) -> None:
        self.lock, self.number, self.rows = threading.Lock(), -1, np.empty(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Band, ()


def _concatenate(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _boxes(grid: tuple[int, ...], start: int, stop: int) -> list[tuple[slice, ...]]:
    """The fewest rectangles that make up pixels ``start:stop`` of a grid."""
    size, boxes = math.prod(grid[1:]), list[tuple[slice, ...]]()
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
