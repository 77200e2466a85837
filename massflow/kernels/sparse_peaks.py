"""Picking peaks from the points above zero alone, for profiles that are mostly zeros.

An instrument's threshold has taken the background and the noise. The points that remain are
grouped by the gaps between them, and a group is parted at the valleys of its smoothed curve.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import bits, count_bits, load
from .memory import empty, zeroed

_LIKE = (0.0,) * 64
_GAP = 3.0  # sigmas without a point, which end a group
_DIP = 0.2  # a valley is this share of the lower top deep, at the least
_FILTER = 0.6  # sigmas, of the smoothing that looks for valleys
_TAPER = 1.5  # sigmas, of the weights under which a peak's moments are taken
_THRESHOLD = 3.5  # noise deviations, at which the least point is taken to lie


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


@kernel
def pick_sparse_peaks(
    values: Array, offsets: Array, mz: Array, knots: Array, sigmas: Array, steps: Array, snr: float
) -> tuple[Array, Array, Array]:
    """A row of m/z, height, noise and width over the usual one for each peak; and each
    spectrum's count and noise.

    Values are finite and positive, and ``mz`` rises. ``sigmas`` of peaks and ``steps`` of the
    grid are given at the m/z ``knots``.
    """
    pixels = len(offsets) - 1
    peaks, used = empty((len(values), 4)), 0
    counts, noises = zeroed(pixels, np.int64), zeroed(pixels)
    for row in range(pixels):
        y, x = values[offsets[row] : offsets[row + 1]], mz[offsets[row] : offsets[row + 1]]
        least = np.inf
        for value in y:
            least = min(least, value)
        noise, first, k = least / _THRESHOLD, 0, 0
        while first < len(y):
            while k < len(knots) - 2 and knots[k + 1] < x[first]:
                k += 1
            share = min(max((x[first] - knots[k]) / (knots[k + 1] - knots[k]), 0.0), 1.0)
            step = steps[k] + share * (steps[k + 1] - steps[k])
            sigma = max(sigmas[k] + share * (sigmas[k + 1] - sigmas[k]), 0.5 * step)
            stop = _peak_end(x, y, first, sigma, step, least)
            centre, height, filtered, own = _measure(x, y, first, stop, sigma, step)
            if min(height, filtered) >= snr * noise:
                peaks[used, 0], peaks[used, 1] = centre, height
                peaks[used, 2], peaks[used, 3] = noise * height / filtered, own / sigma
                used, counts[row] = used + 1, counts[row] + 1
            first, noises[row] = stop, noise
    return peaks[:used], counts, noises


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
def _measure(
    x: Array, y: Array, first: int, stop: int, sigma: float, step: float
) -> tuple[float, float, float, float]:
    """The centre, the height, the height that a matched filter sees, and the peak's own sigma."""
    points = np.sqrt(np.pi) * sigma / step  # the sum of a Gaussian's squares over the grid
    if stop == first + 1:
        return x[first], np.float64(y[first]), y[first] / points, 0.0
    total = centre = 0.0
    for i in range(first, stop):
        total, centre = total + y[i], centre + y[i] * (x[i] - x[first])
    centre, taper, own = x[first] + centre / total, _TAPER * sigma, 0.0
    for _ in range(3):  # Newton's steps to the top of the smoothed peak
        total = pull = square = 0.0
        for i in range(first, stop):
            u = (x[i] - centre) / taper
            weight = y[i] * np.exp(-0.5 * u * u)
            total, pull, square = total + weight, pull + weight * u, square + weight * u * u
        if not total:
            break
        pull /= total
        variance = min(max(square / total - pull * pull, 0.0), 0.8)
        own = taper * np.sqrt(variance / (1 - variance))
        centre = min(max(centre + taper * pull / (1 - variance), x[first]), x[stop - 1])
        if abs(pull) < 0.003:
            break
    fitted = norm = matched = tallest = 0.0
    shape = max(own, 0.5 * step)
    for i in range(first, stop):
        bell = np.exp(-0.5 * ((x[i] - centre) / shape) ** 2)
        fitted, norm, tallest = fitted + y[i] * bell, norm + bell * bell, max(tallest, y[i])
        matched += y[i] * np.exp(-0.5 * ((x[i] - centre) / sigma) ** 2)
    # A Gaussian's top lies at most half a step from its tallest point.
    height = min(fitted / max(norm, 1e-300), tallest * np.exp(0.125 * (step / shape) ** 2))
    return centre, height, matched / points, own
