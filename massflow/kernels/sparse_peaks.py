"""Picking peaks from the points above zero alone, for profiles that are mostly zeros.

An instrument's threshold has taken the background and the noise. The points that remain are
grouped by the gaps between them, and a group is parted at the valleys of its smoothed curve.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .exponential import NEGLIGIBLE, exp
from .lanes import Vector, fma, lane, load, splat, sqrt, where
from .memory import empty, zeroed

_LIKE = (np.float32(0),) * 16  # peaks that are measured side by side
_QUEUES = 12  # of those, by their points; the last takes all longer ones
_GAP = 3.0  # sigmas without a point, which end a group
_DIP = 0.2  # a valley is this share of the lower top deep, at the least
_FILTER = 0.6  # sigmas, of the smoothing that looks for valleys
_TAPER = 1.5  # sigmas, of the weights under which a peak's moments are taken
_ROOT_PI = np.sqrt(np.pi)  # sigmas: the area under the square of a Gaussian of height 1
_THRESHOLD = 3.5  # noise deviations, at which the least point is taken to lie


@kernel
def pick_sparse_peaks(
    values: Array, offsets: Array, mz: Array, knots: Array, sigmas: Array, steps: Array, snr: float
) -> tuple[Array, Array, Array]:
    """A row of m/z, height, noise and width over the usual one for each peak; and each
    spectrum's count and noise.

    Values are finite and positive, and ``mz`` rises. ``sigmas`` of peaks and ``steps`` of the
    grid are given at the m/z ``knots``.
    """
    pixels, width, longest = len(offsets) - 1, len(_LIKE), 0
    for row in range(pixels):
        longest = max(longest, offsets[row + 1] - offsets[row])
    peaks, found = empty((len(values), 4)), 0
    counts, noises = empty(pixels, np.int64), zeroed(pixels)
    queues, queued = empty((_QUEUES, width, 3), np.intp), zeroed(_QUEUES, np.intp)
    tile = empty(2 * width * (longest + 1), np.float32)
    for row in range(pixels):
        start, least = offsets[row], np.inf
        y, x = values[start : offsets[row + 1]], mz[start : offsets[row + 1]]
        for value in y:
            least = min(least, value)
        first, k, before = 0, 0, found
        while first < len(y):
            while k < len(knots) - 2 and knots[k + 1] < x[first]:
                k += 1
            share = min(max((x[first] - knots[k]) / (knots[k + 1] - knots[k]), 0.0), 1.0)
            step = steps[k] + share * (steps[k + 1] - steps[k])
            sigma = max(sigmas[k] + share * (sigmas[k + 1] - sigmas[k]), 0.5 * step)
            stop = _peak_end(x, y, first, sigma, step, least)
            # As for a lone point. Until a longer peak is measured, its row holds its sigma too.
            peaks[found, 0], peaks[found, 1] = x[first], y[first]
            peaks[found, 2], peaks[found, 3] = _ROOT_PI * sigma / step, 0.0
            if stop > first + 1:
                q = min(stop - first - 2, _QUEUES - 1)
                entry, peaks[found, 3] = queued[q], sigma
                queues[q, entry, 0], queues[q, entry, 1] = start + first, stop - first
                queues[q, entry, 2], queued[q] = found, (entry + 1) % width
                if not queued[q]:
                    _measure(values, mz, queues[q], width, tile, peaks)
            first, found, noises[row] = stop, found + 1, least / _THRESHOLD
        counts[row] = found - before
    for q in range(_QUEUES):
        _measure(values, mz, queues[q], queued[q], tile, peaks)
    return peaks[: _keep_tall(peaks, counts, noises, snr)], counts, noises


@loop
def _keep_tall(peaks: Array, counts: Array, noises: Array, snr: float) -> int:
    """Moves those to the front, with their noise in place of their height over the filtered one."""
    first = kept = 0
    for row in range(len(counts)):
        before, noise = kept, noises[row]
        for i in range(first, first + counts[row]):
            at, height, ratio = np.uintp(kept), peaks[i, 1], peaks[i, 2]
            peaks[at, 0], peaks[at, 1] = peaks[i, 0], height
            peaks[at, 2], peaks[at, 3] = noise * ratio, peaks[i, 3]
            kept += 1 if height >= snr * noise * max(ratio, 1.0) else 0
        first, counts[row] = first + counts[row], kept - before
    return kept


@inline
def _smoothed(x: Array, y: Array, near: int, at: float, sigma: float) -> float:
    """Under a triweight kernel with this sigma, which needs no exponential."""
    reach, total = 3 * sigma, 0.0
    while near > 0 and x[near - 1] > at - reach:
        near -= 1
    while near < len(x) and x[near] < at + reach:
        total += y[near] * max(1 - ((x[near] - at) / reach) ** 2, 0.0) ** 3
        near += 1
    return total


@loop
def _peak_end(x: Array, y: Array, first: int, sigma: float, step: float, count: float) -> int:
    """The point after the peak that begins at ``first``: past a gap, or past a real valley."""
    gap = max(_GAP * sigma, 1.5 * step)
    if first + 1 == len(x) or x[first + 1] - x[first] > gap:
        return first + 1
    blur = _FILTER * sigma
    top = valley = _smoothed(x, y, first, x[first], blur)
    cut = first + 1
    for i in range(first + 1, len(x)):
        if x[i] - x[i - 1] > gap:
            return i
        here = low = _smoothed(x, y, i, x[i], blur)
        if x[i] - x[i - 1] > 1.5 * step:
            low = min(low, _smoothed(x, y, i, (x[i - 1] + x[i]) / 2, blur))
        if low < valley:
            valley, cut = low, i
        lower = min(top, here)
        # If the least point is one count, a valley must also exceed the counting noise.
        if lower - valley > max(_DIP * lower, 3 * np.sqrt(count * lower)):
            return cut
        if here > top:
            top, valley, cut = here, here, i + 1
    return len(x)


@loop
def _measure(values: Array, mz: Array, queue: Array, count: int, tile: Array, peaks: Array) -> None:
    """For the first point, length and row of each queued peak: its centre, its height, that over
    the height which a matched filter sees, and its own sigma over the usual one.

    Lanes hold positions in sigmas from the first point, and heights over the tallest.
    """
    width, n = len(_LIKE), 0
    for j in range(count):
        n = max(n, queue[j, 1])
    for i in range(2 * width * (n + 1)):
        tile[i] = 0
    for j in range(count):
        first, length, row = queue[j, 0], queue[j, 1], queue[j, 2]
        tallest, per_sigma = 0.0, 1 / peaks[row, 3]
        for i in range(first, first + length):
            tallest = max(tallest, values[i])
        for i in range(length):
            tile[2 * width * i + j] = (mz[first + i] - mz[first]) * per_sigma
            tile[2 * width * i + width + j] = values[first + i] / tallest
        peaks[row, 1], tile[2 * width * n + j] = tallest, _ROOT_PI / peaks[row, 2]
    step, (centre, own) = load(_LIKE, tile, 2 * width * n), _centre_and_sigma(tile, n)
    fitted = norm = matched = splat(_LIKE, 0.0)
    sharpness = 1.0 / max(own, 0.5 * step)
    for i in range(n):
        x, y = _point(tile, i)
        bell = where(y > 0.0, _bell((x - centre) * sharpness), 0.0)
        fitted, norm = fma(y, bell, fitted), fma(bell, bell, norm)
        matched = fma(y, _bell(x - centre), matched)
    # A Gaussian's top lies at most half a step from its tallest point.
    height = min(fitted / norm, 1.0 / _bell(0.5 * step * sharpness))
    ratio = height / matched
    for j in range(count):
        row = queue[j, 2]
        peaks[row, 0] += lane(centre, j) * peaks[row, 3]
        peaks[row, 1] *= lane(height, j)
        peaks[row, 2] *= lane(ratio, j)
        peaks[row, 3] = lane(own, j)


@inline
def _centre_and_sigma(tile: Array, n: int) -> tuple[Vector, Vector]:
    """From the centroid, Newton's steps lead to the top of the smoothed peak."""
    total = centre = end = own = zero = splat(_LIKE, 0.0)
    for i in range(n):
        x, y = _point(tile, i)
        total, centre, end = total + y, fma(x, y, centre), max(end, x)
    centre, going = centre / total, zero < 1.0
    for _ in range(3):
        total = pull = square = zero
        for i in range(n):
            x, y = _point(tile, i)
            u = (x - centre) * (1 / _TAPER)
            weight = y * _bell(u)
            total, pull, square = total + weight, fma(weight, u, pull), fma(weight * u, u, square)
        pull = pull / total
        variance = min(max(square / total - pull * pull, 0.0), 0.8)
        own = where(going, _TAPER * sqrt(variance / (1.0 - variance)), own)
        moved = centre + _TAPER * pull / (1.0 - variance)
        centre = where(going, min(max(moved, 0.0), end), centre)
        going &= abs(pull) > 0.003
    return centre, own


@inline
def _point(tile: Array, i: int) -> tuple[Vector, Vector]:
    return load(_LIKE, tile, 2 * i * len(_LIKE)), load(_LIKE, tile, (2 * i + 1) * len(_LIKE))


@inline
def _bell(u: Vector) -> Vector:
    return exp(max(-0.5 * u * u, -NEGLIGIBLE))
