"""Runs steps on an array that is in memory, block by block."""

from collections.abc import Sequence

import numpy as np

from .array_source import ArraySource
from .block import Array, float_type
from .layout import BLOCK_BYTES, SMALL_BLOCK_BYTES
from .running import stream, worker_count
from .source import run_steps
from .step import Step


def _rows_at_once(pixels: int, row_bytes: int, workers: int | None) -> int:
    """Whole groups of lanes. Each thread gets several blocks, so that they end together."""
    size = SMALL_BLOCK_BYTES
    if pixels * row_bytes > size:
        others = worker_count(workers) - 1
        size = min(max(pixels * row_bytes // (1 + 4 * others), size), BLOCK_BYTES // 2)
    return max(16, size // row_bytes // 16 * 16)


def in_memory(
    steps: Sequence[Step], source: ArraySource, fields: Sequence[str], workers: int | None
) -> list[Array]:
    layout = source.layout
    dtype, shape = float_type(layout.dtype), (layout.pixels, layout.points)
    rows = _rows_at_once(layout.pixels, max(layout.points, 1) * dtype.itemsize, workers)
    if 0 in shape:
        results = [np.empty(shape, dtype) for _ in fields]
    elif layout.pixels <= rows:
        block = run_steps(steps, source.read(0, layout.pixels))
        results = [getattr(block, field).astype(dtype, copy=False) for field in fields]
    else:
        results = [np.empty(shape, dtype) for _ in fields]

        def fill(start: int, stop: int) -> None:
            block = run_steps(steps, source.read(start, stop))
            for result, field in zip(results, fields, strict=True):
                result[start:stop] = block.matrix(getattr(block, field))

        for _ in stream(fill, layout.spans(rows), workers):
            pass
    shaped = [result.reshape(*source.grid, layout.points) for result in results]
    last = source.axis == len(source.grid)
    return shaped if last else [np.moveaxis(result, -1, source.axis) for result in shaped]
