"""Runs steps on any kind of array, and gives the results back in the same kind."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from .array_source import ArraySource, checked_axis, is_dask, is_instance, real_array
from .block import Array, float_type, kernel_type
from .dataset import Dataset
from .labelled import mz_coordinate, mz_dimension
from .layout import BLOCK_BYTES, SMALL_BLOCK_BYTES
from .running import stream
from .source import run_steps
from .step import Step, prepared
from .work import Work


class _DefaultAxis(int):
    """A -1 that the caller did not give, so that a ``DataArray``'s names may overrule it."""


DEFAULT_AXIS: int = _DefaultAxis(-1)
# Below this many bytes, Dask's overhead outweighs a task's work, so Zarr is read in larger parts.
_SMALLEST_TASK, _FEW_TASKS = 2**20, 64


def prepared_for(
    steps: Sequence[Step], source: ArraySource, work: Work, centroids: bool = False
) -> list[Step]:
    """The steps, each prepared on the result of those before it."""
    stated = {"spectrum_type": "centroid" if centroids else "profile"}
    return prepared(steps, Dataset(source, metadata=stated), work)[0]


def on_array(
    steps: Sequence[Step],
    data: Any,
    fields: Sequence[str],
    mz: Any,
    axis: int | str,
    work: Work,
    centroids: bool = False,
) -> list[Any]:
    """One result for each of the block's ``fields``: "values" or "baseline".

    An array holds profiles, unless the caller knows that they are ``centroids``.
    """
    for step in steps:
        if step.moves_axis:
            raise TypeError(
                f"The step {step.step} gives other m/z values, which an array cannot hold. It "
                "needs a Slide(intensity, mz), or a SpectrumBaseModule(mz, intensity)."
            )
    source = as_source(data, mz, axis)
    steps = prepared_for(steps, source, work, centroids)
    if isinstance(source.array, np.ndarray):
        results = _in_memory(steps, source, fields, work.workers)
    else:
        results = _lazily(steps, source, fields)
    if is_instance(data, "xarray", "DataArray"):
        results = [data.copy(deep=False, data=result).drop_encoding() for result in results]
    return results


def as_source(data: Any, mz: Any, axis: int | str) -> ArraySource:
    """Checks any kind of array with its m/z axis, and makes a source of it."""
    if is_instance(data, "xarray", "DataArray"):
        axis = mz_dimension(data) if axis is DEFAULT_AXIS else axis
        axis = data.get_axis_num(axis) if isinstance(axis, str) else _checked(axis, data.ndim)
        return as_source(data.data, mz_coordinate(data, axis) if mz is None else mz, axis)
    stored = is_instance(data, "zarr", "Array") or is_instance(data, "h5py", "Dataset")
    if not (isinstance(data, np.ndarray) or is_dask(data) or stored):
        raise TypeError(
            "data must be a NumPy, Dask, Zarr, h5py or xarray array, a SpectrumBaseModule or a "
            f"Slide, not {type(data).__name__}. Use np.asarray for a list, open_slide for a file."
        )
    array, axis = real_array(data, "data"), _checked(axis, len(data.shape))
    if any(math.isnan(size) for size in array.shape):
        raise ValueError("data has chunks of unknown size. Call compute_chunk_sizes() on it first.")
    return ArraySource(array, None if mz is None else checked_axis(mz, array.shape[axis]), axis)


def _checked(axis: Any, dimensions: int) -> int:
    if not -dimensions <= operator.index(axis) < dimensions:
        raise ValueError(f"axis {axis} is out of range for data with {dimensions} dimensions.")
    return int(axis)


def _in_memory(
    steps: Sequence[Step], source: ArraySource, fields: Sequence[str], workers: int | None
) -> list[Array]:
    """Runs the steps now, block by block. Each result is shaped like the source."""
    layout = source.layout
    dtype, shape = float_type(layout.dtype), (layout.pixels, layout.points)
    # A multiple of the 16 spectra that kernels take at once, and few enough to stay in the cache.
    rows = max(16, SMALL_BLOCK_BYTES // (max(layout.points, 1) * dtype.itemsize) // 16 * 16)
    if 0 in shape:
        results = [np.empty(shape, dtype) for _ in fields]
    elif layout.pixels <= rows:
        block = run_steps(steps, source.read(0, layout.pixels))
        results = [getattr(block, field).astype(dtype, copy=False) for field in fields]
    else:
        results = [np.empty(shape, dtype) for _ in fields]

        def fill(start: int, stop: int) -> None:
            room = {f: r[start:stop].reshape(-1) for f, r in zip(fields, results, strict=True)}
            block = run_steps(steps[:-1], source.read(start, stop))
            offered = room if dtype == kernel_type(block.values.dtype) else {}
            block = run_steps(steps[-1:], replace(block, room=offered))
            for field, part in room.items():
                if getattr(block, field) is not part:
                    part[:] = getattr(block, field)

        spans = layout.spans(rows)
        for _ in starmap(fill, spans) if workers == 1 else stream(fill, spans, workers):
            pass
    shaped = [result.reshape(*source.grid, layout.points) for result in results]
    last = source.axis == len(source.grid)
    return shaped if last else [np.moveaxis(result, -1, source.axis) for result in shaped]


def whole_spectra(source: ArraySource) -> Any:
    """The source as a Dask array, with m/z last and in one chunk."""
    import dask.array as da

    array, layout = source.array, source.layout
    if isinstance(array, np.ndarray) or (0 in array.shape and not is_dask(array)):
        array = da.from_array(array, -1, name=False, meta=np.empty((0,) * array.ndim, array.dtype))
    if is_dask(array):
        array = da.moveaxis(array, source.axis, -1)
        size = math.prod(array.chunksize[:-1]) * layout.pixel_bytes
        too_big = size > 8 * BLOCK_BYTES
        too_many = size < _SMALLEST_TASK and array.npartitions > _FEW_TASKS
        in_tiles = source.tiles and (too_big or array.numblocks[-1] > 1)
        if not (in_tiles or (too_many and source.stored is not source.array)):
            others = "auto" if too_big else None
            return array.rechunk(
                (*[others] * (array.ndim - 1), -1), block_size_limit=2 * BLOCK_BYTES
            )
    chunks = da.core.normalize_chunks((*_task_shape(source), -1), source.shape)
    name, read = f"spectra-{source.token}", ArraySource.__getitem__
    graph = da.core.graph_from_arraylike(source, chunks, source.shape, name, read)
    return da.Array(graph, name, chunks, dtype=layout.dtype)


def _task_shape(source: ArraySource) -> list[int]:
    """About a block of pixels: several whole tiles, or some rows of a large one."""
    grid, most = source.grid, max(1, BLOCK_BYTES // source.layout.pixel_bytes)
    shape = list(source.tiles.shape) if source.tiles else [1] * len(grid)
    if math.prod(shape) > 2 * most:
        for i, side in enumerate(shape):
            parts = math.ceil(side / max(1, most // math.prod(shape[i + 1 :])))
            shape[i] = math.ceil(side / parts)
        return shape
    for i in reversed(range(len(grid))):
        shape[i] = min(grid[i], shape[i] * max(1, most // math.prod(shape)))
    return shape


def _fields_of(
    chunk: Array, steps: Sequence[Step], mz: Array | None, fields: Sequence[str]
) -> list[Array]:
    return _in_memory(steps, ArraySource(real_array(chunk, "data"), mz), fields, 1)


def _lazily(steps: Sequence[Step], source: ArraySource, fields: Sequence[str]) -> list[Any]:
    """One task makes all the fields of a chunk, so a baseline is estimated only once."""
    import dask.array as da

    array = whole_spectra(source)
    meta = np.empty((0,) * array.ndim, float_type(array.dtype))
    function = functools.partial(_fields_of, steps=steps, mz=source.layout.mz, fields=fields)
    together = array.map_blocks(function, meta=meta)  # each of its chunks is a list of arrays
    parts = (together.map_blocks(operator.itemgetter(i), meta=meta) for i in range(len(fields)))
    return [da.moveaxis(part, -1, source.axis) for part in parts]
