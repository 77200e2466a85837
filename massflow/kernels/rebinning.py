"""Moving intensity from each spectrum's own points into shared bins, losing none."""

import numpy as np

from .compiler import Array, inline, kernel
from .memory import empty, zeroed
from .search import count_below

_NEIGHBOURS = 4  # steps on each side that show the local spacing
_GAP = 1.5  # a step this many times the local spacing has at least one point missing


@inline
def _reach(mz: Array, i: int, widest: float) -> float:
    """How far points ``i - 1`` and ``i`` each extend into the step between them."""
    local = widest
    for j in range(max(1, i - _NEIGHBOURS), min(len(mz), i + _NEIGHBOURS + 1)):
        if 0 < mz[j] - mz[j - 1] < local:
            local = mz[j] - mz[j - 1]
    if 0 < i < len(mz) and mz[i] - mz[i - 1] <= _GAP * local:
        return (mz[i] - mz[i - 1]) / 2
    return local / 2


@inline
def _add(out: Array, at: int, share: float) -> None:
    """NaN marks a bin that only gaps have reached. Before that, a bin holds negative zero."""
    if np.isnan(share):
        if out[at] == 0 and np.signbit(out[at]):
            out[at] = np.nan
    elif np.isnan(out[at]):
        out[at] = share + 0.0
    else:
        out[at] += share + 0.0


@inline
def _spread(y: Array, mz: Array, edges: Array, widest: float, out: Array) -> None:
    """Each point covers a cell around it, and bins share it by their overlap with that cell."""
    last, at, after = len(edges) - 2, 0, _reach(mz, 0, widest)
    for i in range(len(y)):
        before, after = after, _reach(mz, i + 1, widest) if widest else 0.0
        if not edges[0] <= mz[i] <= edges[-1]:
            continue
        value = np.float64(y[i]) if np.isfinite(y[i]) else np.nan
        low, high = max(mz[i] - before, edges[0]), min(mz[i] + after, edges[-1])
        if edges[at + 1] <= low:
            at = min(count_below(edges, low, True, at + 1) - 1, last)
        while edges[at] > low:
            at -= 1
        left, passed = value, low
        while at < last and edges[at + 1] < high:
            share = value * ((edges[at + 1] - passed) / (high - low))
            _add(out, at, share)
            left, passed, at = left - share, edges[at + 1], at + 1
        # What is left, so that shares add up; rounding must not flip its sign.
        _add(out, at, 0.0 if left * value < 0 else left)


@kernel
def rebin(
    values: Array, offsets: Array, mz: Array, starts: Array, edges: Array, widest: float
) -> Array:
    """``(spectra, bins)``. Axes rise; ``widest`` is the largest true spacing, 0 for centroids."""
    out = empty((len(starts), len(edges) - 1), values.dtype)
    sums = empty(len(edges) - 1)
    for row in range(len(starts)):
        y = values[offsets[row] : offsets[row + 1]]
        sums[:] = -0.0
        _spread(y, mz[starts[row] : starts[row] + len(y)], edges, widest, sums)
        measured = len(y) == 0
        for i in range(len(y)):
            if np.isfinite(y[i]):
                measured = True
                break
        for i in range(len(sums)):
            out[row, i] = sums[i] + 0.0 if measured else np.nan
    return out


@inline
def _add_centroids(y: Array, mz: Array, edges: Array, out: Array) -> None:
    """In any order. The edges are even in Da or in ppm, so a bin is computed and then checked."""
    last = len(edges) - 2
    in_ppm = edges[0] > 0 and edges[-1] - edges[-2] > 1.001 * (edges[1] - edges[0])
    first = np.log(edges[0]) if in_ppm else edges[0]
    scale = (last + 1) / ((np.log(edges[-1]) if in_ppm else edges[-1]) - first)
    for i in range(len(y)):
        if edges[0] <= mz[i] <= edges[-1]:
            place = ((np.log(mz[i]) if in_ppm else mz[i]) - first) * scale
            at = max(int(place), 0) if place < last else last
            while at < last and edges[np.uintp(at + 1)] <= mz[i]:
                at += 1
            while edges[np.uintp(at)] > mz[i]:
                at -= 1
            out[np.uintp(at)] += y[i]


@kernel
def rebinned_total(
    values: Array, offsets: Array, mz: Array, starts: Array, edges: Array, widest: float
) -> Array:
    """The sum of ``rebin``'s rows, for spectra without gaps, in time that follows their points."""
    sums = zeroed(len(edges) - 1)
    for row in range(len(starts)):
        y = values[offsets[row] : offsets[row + 1]]
        if widest:
            _spread(y, mz[starts[row] : starts[row] + len(y)], edges, widest, sums)
        else:
            _add_centroids(y, mz[starts[row] : starts[row] + len(y)], edges, sums)
    return sums


@kernel
def integrate_bins(
    values: Array, offsets: Array, mz: Array, starts: Array, owners: Array, edges: Array
) -> Array:
    """``(spectra, bins)``: the mean, over each bin, of the line through the points that reach it.

    Each row is a curve of the spectrum ``owners[row]``. A bin that only gaps reach is NaN.
    """
    out, bins = zeroed((owners[-1] + 1, len(edges) - 1), values.dtype), len(edges) - 1
    for row in range(len(starts)):
        y, z = values[offsets[row] : offsets[row + 1]], out[owners[row]]
        x, i = mz[starts[row] : starts[row] + len(y)], 0
        for k in range(max(count_below(edges, x[0], False, 0) - 1, 0) if len(y) else bins, bins):
            if edges[k] >= x[-1]:
                break
            area = width = 0.0
            while i < len(y) - 1 and x[i] < edges[k + 1]:
                low, high = max(x[i], edges[k]), min(x[i + 1], edges[k + 1])
                share = (0.5 * (low + high) - x[i]) / (x[i + 1] - x[i])
                level = (1 - share) * y[i] + share * y[i + 1]
                if high > low and np.isfinite(level):
                    area, width = area + level * (high - low), width + (high - low)
                if x[i + 1] > edges[k + 1]:
                    break
                i += 1
            if edges[k + 1] > x[0]:
                z[k] = area / width if width else np.nan
    return out
