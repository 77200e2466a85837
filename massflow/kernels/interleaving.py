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
_LONGER_THAN = np.array([2**19, 48_000, 0])


@inline
def interleave(
    like: Vector, values: Array, starts: Array, lengths: Array, lanes: Array, folded: bool
) -> None:
    """Copy rows in, padded with NaN. The first is the longest, and the last the shortest."""
    width, steps = len(like), _steps(like)
    squares = lengths[width - 1] // width
    for i in range(squares):
        source = values, starts, i * width, folded
        transpose(like, source, (lanes, steps, i * width * width, False), -1)
    for i in range(squares * width, lengths[0]):
        for j in range(width):
            at = starts[j] - i if folded and j % 2 else starts[j] + i
            lanes[np.uintp(i * width + j)] = values[np.uintp(at)] if i < lengths[j] else np.nan


@inline
def deinterleave(
    like: Vector, lanes: Array, starts: Array, lengths: Array, out: Array, chosen: int, folded: bool
) -> None:
    """Copy out the lanes whose bit is set in ``chosen``."""
    width, steps = len(like), _steps(like)
    squares = lengths[width - 1] // width
    for i in range(squares):
        target = out, starts, i * width, folded
        transpose(like, (lanes, steps, i * width * width, False), target, chosen)
    for j in range(width):
        i = squares * width
        while chosen >> j & 1 and i < lengths[j]:
            at = starts[j] - i if folded and j % 2 else starts[j] + i
            out[np.uintp(at)] = lanes[np.uintp(i * width + j)]
            i += 1


@inline
def _steps(like: Vector) -> Array:
    steps = empty(len(like), np.intp)
    for j in range(len(like)):
        steps[j] = j * len(like)
    return steps


@inline
def halves(
    offsets: Array, rows: Array, first: int, stop: int, width: int
) -> tuple[Array, Array, int]:
    """Starts and lengths of the lanes for the first few of ``rows[first:stop]``, and the lanes that
    they take, as bits. Both halves start at the middle. The last row fills any spare lanes."""
    starts, lengths, count = empty(width, np.intp), empty(width, np.intp), stop - first
    for j in range(width):
        row = rows[first + min(j // 2, count - 1)]
        middle = (offsets[row] + offsets[row + 1]) // 2
        starts[j] = middle - j % 2
        lengths[j] = middle - offsets[row] if j % 2 else offsets[row + 1] - middle
    return starts, lengths, (1 << min(width, 2 * count)) - 1


@inline
def either_half(lanes: int) -> int:
    """As bits: both lanes of each spectrum that has one of these."""
    return ((lanes | lanes >> 1) & 0x5555) * 3


@inline
def stretch(like: Vector, lengths: Array, stop: int) -> tuple[int, Vector]:
    """Going inwards from ``stop``: where the next lane begins, and a mask of those that have."""
    start = 0
    for j in range(len(like)):
        start = max(start, lengths[j] if lengths[j] < stop else 0)
    return start, load(like, lengths, 0) > start


def in_lanes(solve: Callable[..., None], values: Array, offsets: Array, *arguments: Any) -> Array:
    """Run ``solve(like, values, offsets, rows, out, *arguments)`` on spectra of 3+ points.

    ``rows`` comes longest first, so that the spectra of a group have similar lengths.
    """
    out, first = np.empty_like(values), 0
    if len(offsets) == 2:  # a spectrum alone pays for no other lanes
        solve((0.0, 0.0), values, offsets, np.zeros(1, np.intp), out, *arguments)
        return out
    shortness = offsets[:-1] - offsets[1:]
    rows = shortness.argsort(kind="stable")
    stops = shortness[rows].searchsorted(-_LONGER_THAN).tolist()
    for width, stop in zip(_WIDTHS, stops, strict=True):
        if stop > first:
            solve((0.0,) * width, values, offsets, rows[first:stop], out, *arguments)
        first = stop
    return out
