"""Finding the points of spectra with their own axes by m/z."""

import numpy as np

from .compiler import Array, inline, kernel
from .memory import zeroed
from .search import count_below


@kernel
def sums_within(
    values: Array, offsets: Array, mz: Array, starts: Array, lows: Array, highs: Array
) -> Array:
    """``(windows, spectra)``: the sums of the finite values, with both ends included. Axes rise."""
    out = zeroed((len(lows), len(starts)))
    for row in range(len(starts)):
        y = values[offsets[row] : offsets[row + 1]]
        x = mz[starts[row] : starts[row] + len(y)]
        for k in range(len(lows)):
            i, total = count_below(x, lows[k], False, 0), 0.0
            while i < len(y) and x[i] <= highs[k]:
                if np.isfinite(y[i]):
                    total += y[i]
                i += 1
            out[k, row] = total
    return out


@inline
def _bucket(mz: float, first: float, scale: float, buckets: int) -> int:
    place = (mz - first) * scale
    return np.uintp(np.intp(place) if place < buckets else buckets - 1)  # type: ignore[return-value]


@kernel
def group_by_mz(
    values: Array,
    offsets: Array,
    mz: Array,
    first: float,
    last: float,
    buckets: int,
    out_mz: Array,
    out_values: Array,
    out_rows: Array,
) -> Array:
    """A counting sort into buckets of equal width, of the points that add to a sum.

    Gives where each bucket ends. Within one, the points keep their order.
    """
    scale, ends = buckets / max(last - first, 1e-300), zeroed(buckets, np.intp)
    for i in range(len(values)):
        if values[i] != 0 and np.isfinite(values[i]):
            ends[_bucket(mz[i], first, scale, buckets)] += 1
    total = 0
    for k in range(buckets):
        ends[k], total = total, total + ends[k]
    for row in range(len(offsets) - 1):
        for i in range(np.uintp(offsets[row]), np.uintp(offsets[row + 1])):
            if values[i] != 0 and np.isfinite(values[i]):
                bucket = _bucket(mz[i], first, scale, buckets)
                at = np.uintp(ends[bucket])
                out_mz[at], out_values[at], out_rows[at] = mz[i], values[i], row
                ends[bucket] += 1
    return ends
