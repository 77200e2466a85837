"""Dropping the zeros of spectra that are mostly zeros."""

import numpy as np

from .compiler import Array, kernel
from .lanes import bits, count_bits, load

_LIKE = (0.0,) * 64


def drop_zeros(
    values: Array, offsets: Array, axes: Array, starts: Array
) -> tuple[Array, Array, Array]:
    """The values that are not zero, their offsets, and their m/z."""
    masks = np.empty(len(values) // len(_LIKE) + 1, np.int64)
    count = _mark(values, masks)
    kept, ends, mz = np.empty(count, values.dtype), np.full(len(offsets), count), np.empty(count)
    _gather(values, offsets, axes, starts, masks, kept, ends, mz)
    return kept, ends, mz


@kernel
def _mark(values: Array, masks: Array) -> int:
    """Sets a bit for each value that is not zero, and counts them."""
    width, last, count = len(_LIKE), len(masks) - 1, 0
    for k in range(last):
        masks[k] = bits(load(_LIKE, values, k * width) != 0.0)
        count += count_bits(masks[k])
    masks[last] = 0
    for j in range(len(values) - last * width):
        if values[last * width + j] != 0:
            masks[last], count = masks[last] | 1 << j, count + 1
    return count


@kernel
def _gather(
    values: Array,
    offsets: Array,
    axes: Array,
    starts: Array,
    masks: Array,
    kept: Array,
    ends: Array,
    mz: Array,
) -> None:
    used, rows, shift = 0, 0, 0
    for k in range(len(masks)):
        mask = masks[k]
        while mask:
            i = k * len(_LIKE) + count_bits(~mask & (mask - 1))
            while i >= offsets[np.uintp(rows)]:
                ends[rows], shift, rows = used, starts[rows] - offsets[rows], rows + 1
            kept[np.uintp(used)], mz[np.uintp(used)] = (
                values[np.uintp(i)],
                axes[np.uintp(i + shift)],
            )
            used, mask = used + 1, mask & (mask - 1)
