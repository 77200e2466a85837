"""``baseline_quality``: the metrics for any kind of input."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .array_source import ArraySource, is_instance
from .block import METRICS, Array, Block, float_type
from .execution import map_blocks, stream
from .inputs import as_source, whole_spectra
from .quality.metrics import block_metrics
from .slide import Slide
from .source import Source
from .spectrum import SpectrumBaseModule


def baseline_quality(
    data: Any, baseline: Any, *, axis: int | str = -1, clip: bool = True, workers: int | None = None
) -> dict[str, Any]:
    """Eight metrics for each spectrum, by name; docs/methods.md defines them.

    ``data`` is the uncorrected input and ``baseline`` what was subtracted, as
    ``baseline_correction`` takes and returns them. Each value has the shape of ``data`` without
    ``axis``: a float for one spectrum, lazy for lazy arrays, and in pixel order for a ``Slide``.
    """
    if isinstance(data, Slide):
        under = baseline._source if isinstance(baseline, Slide) else as_source(baseline, None, -1)
        ours, theirs = data._source.layout, under.layout
        _require_alike((ours.pixels, ours.points), (theirs.pixels, theirs.points))
        measure = functools.partial(_against, baseline=under, clip=clip)
        table = np.concatenate(map_blocks(data._source, measure, workers=workers))
        return dict(zip(METRICS, table.T, strict=True))
    labelled, mz = is_instance(data, "xarray", "DataArray"), getattr(data, "mz_list", None)
    if labelled and is_instance(baseline, "xarray", "DataArray"):
        baseline = baseline.transpose(*data.dims)
    data, baseline = (
        a.intensity if isinstance(a, SpectrumBaseModule) else a for a in (data, baseline)
    )
    source = as_source(data, mz, axis)
    _require_alike(source.array.shape, np.shape(baseline))
    under = as_source(baseline, None, source.axis)
    if isinstance(source.array, np.ndarray) and isinstance(under.array, np.ndarray):
        table = _in_memory(source, under, clip, workers)
        columns = [table[..., i] if source.grid else float(table[i]) for i in range(len(METRICS))]
    else:
        spectra = whole_spectra(source)
        table = spectra.map_blocks(
            functools.partial(_of_chunks, mz=source.layout.mz, clip=clip),
            whole_spectra(under).rechunk(spectra.chunks),
            chunks=(*spectra.chunks[:-1], (len(METRICS),)),
            meta=np.empty((0,) * spectra.ndim),
        )
        columns = [table[..., i] for i in range(len(METRICS))]
    if labelled:
        along = data.dims[source.axis]
        coordinates = {name: c for name, c in data.coords.items() if along not in c.dims}
        columns = [
            type(data)(c, coordinates, [d for d in data.dims if d != along]) for c in columns
        ]
    return dict(zip(METRICS, columns, strict=True))


def _require_alike(data: tuple[int, ...], baseline: tuple[int, ...]) -> None:
    if tuple(data) != tuple(baseline):
        raise ValueError(f"data has shape {data}, but baseline has shape {baseline}.")


def _against(block: Block, start: int, baseline: Source, clip: bool) -> Array:
    under = baseline.read(start, start + len(block))
    if not np.array_equal(block.offsets, under.offsets):
        raise ValueError("data and baseline have spectra of different lengths.")
    dtype = float_type(np.result_type(block.values, under.values))
    block = replace(block, values=block.values.astype(dtype, copy=False)).as_float()
    return block_metrics(block, under.values.astype(block.values.dtype, copy=False), clip)


def _in_memory(source: ArraySource, under: ArraySource, clip: bool, workers: int | None) -> Array:
    def measure(start: int, stop: int) -> Array:
        return _against(source.read(start, stop), start, under, clip)

    parts = stream(measure, source.layout.spans(source.block_rows()), workers)
    return np.concatenate([np.empty((0, len(METRICS))), *parts]).reshape(*source.grid, len(METRICS))


def _of_chunks(data: Array, baseline: Array, mz: Array | None, clip: bool) -> Array:
    return _in_memory(as_source(data, mz, -1), as_source(baseline, None, -1), clip, 1)
