"""Runs steps on an array that is in memory, block by block."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from .array_source import ArraySource
from .block import Array, float_type, kernel_type
from .layout import SMALL_BLOCK_BYTES
from .running import stream
from .source import run_steps
from .step import Step


def in_memory(
    steps: Sequence[Step], source: ArraySource, fields: Sequence[str], workers: int | None
) -> list[Array]:
    """One array for each of the block's ``fields``, shaped like the source."""
    layout = source.layout
    dtype, shape = float_type(layout.dtype), (layout.pixels, layout.points)
    # Whole groups of lanes, and few enough to stay in cache from one pass to the next.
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
