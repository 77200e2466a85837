"""Putting spectra side by side in ``(point, lane)`` order, and taking them out again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .compiler import Array, has_avx512, inline
from .lanes import Vector, load, transpose
from .memory import empty

# Lanes, for spectra of more than so many points. Two registers per quantity hide the wait for
# each division; longer spectra get fewer, to stay in cache and then to bound memory.
_WIDTHS = (4, 8, 16 if has_avx512() else 8)
_LONGER_THAN = np.array([2**18, 24_000, 0])


@inline
def interleave(like: Vector, values: Array, starts: Array, lengths: Array, lanes: Array) -> None:
    """Copy spectra in, longest first, padded with NaN."""
    width, steps = len(like), _steps(like)
    squares = lengths[width - 1] // width
    for i in range(squares):
        transpose(like, (values, starts, i * width), (lanes, steps, i * width * width), -1)
    for i in range(squares * width, lengths[0]):
        for j in range(width):
            value = values[np.uintp(starts[j] + i)] if i < lengths[j] else np.nan
            lanes[np.uintp(i * width + j)] = value


@inline
def deinterleave(
    like: Vector, lanes: Array, starts: Array, lengths: Array, out: Array, chosen: int
) -> None:
    """Copy out the lanes whose bit is set in ``chosen``."""
    width, steps = len(like), _steps(like)
    squares = lengths[width - 1] // width
    for i in range(squares):
        transpose(like, (lanes, steps, i * width * width), (out, starts, i * width), chosen)
    for j in range(width):
        i = squares * width
        while chosen >> j & 1 and i < lengths[j]:
            out[np.uintp(starts[j] + i)] = lanes[np.uintp(i * width + j)]
            i += 1


@inline
def _steps(like: Vector) -> Array:
    steps = empty(len(like), np.intp)
    for j in range(len(like)):
        steps[j] = j * len(like)
    return steps


@inline
def group(
    offsets: Array, rows: Array, first: int, stop: int, width: int
) -> tuple[Array, Array, int]:
    """Starts and lengths of up to ``width`` of ``rows[first:stop]``, and the lanes that they take,
    as bits. The last row fills any spare lanes."""
    starts, lengths, count = empty(width, np.intp), empty(width, np.intp), stop - first
    for j in range(width):
        row = rows[first + min(j, count - 1)]
        starts[j], lengths[j] = offsets[row], offsets[row + 1] - offsets[row]
    return starts, lengths, (1 << min(width, count)) - 1


@inline
def stretch(like: Vector, lengths: Array, j: int) -> tuple[int, int, Vector]:
    """The points at which lane ``j`` is the last not to have ended; and a mask of those lanes."""
    start = lengths[j + 1] if j + 1 < len(like) else 0
    return start, lengths[j], load(like, lengths, 0) > start


def in_lanes(solve: Callable[..., None], values: Array, offsets: Array, *arguments: Any) -> Array:
    """Run ``solve(like, values, offsets, rows, out, *arguments)`` on spectra of 3+ points.

    ``rows`` comes longest first, so that the spectra of a group have similar lengths.
    """
    out, first = np.empty_like(values), 0
    shortness = offsets[:-1] - offsets[1:]
    rows = shortness.argsort(kind="stable")
    stops = shortness[rows].searchsorted(-_LONGER_THAN).tolist()
    for width, stop in zip(_WIDTHS, stops, strict=True):
        if stop > first:
            solve((0.0,) * width, values, offsets, rows[first:stop], out, *arguments)
        first = stop
    return out
