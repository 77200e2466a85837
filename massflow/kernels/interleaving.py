"""Putting spectra side by side in ``(point, lane)`` order, and taking them out again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .compiler import Array, has_avx512, inline, kernel
from .lanes import Vector, transpose

# Lanes, for spectra of more than so many points. Two registers per quantity hide the wait for
# each division; longer spectra get fewer, to stay in cache and then to bound memory.
_WIDTHS = (4, 8, 16 if has_avx512() else 8)
_LONGER_THAN = np.array([2**18, 24_000, 0])


@kernel
def interleave(like: Vector, values: Array, starts: Array, lengths: Array, lanes: Array) -> None:
    """Copy spectra in, longest first, padded with zeros."""
    width = len(like)
    whole, steps = lengths[-1] // width * width, np.arange(width) * width
    for i in range(0, whole, width):
        transpose(like, (values, starts, i), (lanes, steps, i * width), -1)
    for i in range(whole, lengths[0]):
        for j in range(width):
            lanes[np.uintp(i * width + j)] = (
                values[np.uintp(starts[j] + i)] if i < lengths[j] else 0
            )


@kernel
def deinterleave(
    like: Vector, lanes: Array, starts: Array, lengths: Array, out: Array, chosen: int
) -> None:
    """Copy out the lanes whose bit is set in ``chosen``."""
    width = len(like)
    whole, steps = lengths[-1] // width * width, np.arange(width) * width
    for i in range(0, whole, width):
        transpose(like, (lanes, steps, i * width), (out, starts, i), chosen)
    for j in range(width):
        for i in range(whole, lengths[j] if chosen >> j & 1 else 0):
            out[np.uintp(starts[j] + i)] = lanes[np.uintp(i * width + j)]


@inline
def group(offsets: Array, rows: Array, first: int, width: int) -> tuple[Array, Array]:
    """Starts and lengths of the next ``width`` rows; the last row fills any spare lanes."""
    starts, lengths = np.empty(width, np.intp), np.empty(width, np.intp)
    for j in range(width):
        row = rows[min(first + j, len(rows) - 1)]
        starts[j], lengths[j] = offsets[row], offsets[row + 1] - offsets[row]
    return starts, lengths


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
