"""The centroids in each window, summed. Only the windows that hold any are visited."""

import numpy as np

from .compiler import Array, kernel


def window_sums(
    values: Array, offsets: Array, mz: Array, starts: Array, lows: Array, highs: Array
) -> tuple[tuple[Array, Array, Array], Array]:
    """The data, indices and index pointer of a CSR matrix of spectra by windows; and the most
    points that each window held. Axes must rise. A gap in a window gives NaN."""
    order = np.argsort(lows, kind="stable").astype(np.int32)
    lows, highs = lows[order], highs[order]
    reach = np.maximum.accumulate(highs)
    deepest = 1 + (np.arange(len(lows)) - np.searchsorted(reach, lows)).max()  # of any overlap
    room = min(len(starts) * len(lows), len(values) * deepest)
    cells = np.empty(room, values.dtype), np.empty(room, np.int32), np.zeros(len(offsets), np.int32)
    most = np.zeros(len(lows), np.int64)
    _sums(values, offsets, mz, starts, (lows, highs, reach, order), cells, most)
    return (cells[0][: cells[2][-1]], cells[1][: cells[2][-1]], cells[2]), most


@kernel
def _sums(
    values: Array,
    offsets: Array,
    mz: Array,
    starts: Array,
    windows: tuple[Array, Array, Array, Array],
    cells: tuple[Array, Array, Array],
    most: Array,
) -> None:
    (lows, highs, reach, order), (sums, columns, ends), count = windows, cells, 0
    for row in range(len(starts)):
        first, stop, w = starts[row], starts[row] + offsets[row + 1] - offsets[row], 0
        to_value = offsets[row] - starts[row]
        while first < stop:
            while w < len(lows) and reach[np.uintp(w)] < mz[np.uintp(first)]:
                w += 1
            if w == len(lows):
                break
            if mz[np.uintp(first)] < lows[np.uintp(w)]:
                first += 1
                continue
            last, total, column = first, 0.0, np.uintp(order[np.uintp(w)])
            while last < stop and mz[np.uintp(last)] <= highs[np.uintp(w)]:
                total += values[np.uintp(last + to_value)]
                last += 1
            most[column] = max(most[column], last - first)
            if total > 0 or not np.isfinite(total):
                sums[np.uintp(count)] = total if np.isfinite(total) else np.nan
                columns[np.uintp(count)] = column
                count += 1
            w += 1
        ends[row + 1] = count
