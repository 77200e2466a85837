"""What a peak stands on: the smoothed spectrum, its background and its noise.

All work in float32 on one spectrum, which ``y`` holds from ``MARGIN`` on with mirrored ends.
Cells lie about two peak sigmas apart, so that a peak covers the same number of them anywhere.
"""

import numpy as np

from .compiler import Array, inline, loop
from .convolution import VECTORS, filter_stretch
from .lanes import bits, count_bits, load, splat, total, where
from .memory import empty, zeroed

FILTER = 0.7  # the filter's sigma over the peak's: wider merges neighbours, narrower is noisier
WIDEST = 200.0  # sigma, in samples
MARGIN = 512  # past the filter's reach at that width, and past one stretch
LIKE = (np.float32(0),) * 16
RAMP = np.arange(len(LIKE), dtype=np.float32)
_STRETCH = VECTORS * len(LIKE)
_CLIPS = 8  # cells on each side that the lower envelope spans
_QUIET = 3.8  # deviations over that envelope, which itself lies about 1.4 below the middle
_BARE = 0.3  # share of a segment; noise that is clipped to 90% zeros leaves this much flat
_SEGMENT_CELLS, _SEGMENT_POINTS = 48, 320  # the least that share one noise estimate
# The mean absolute second difference of normal noise that is clipped at zero, in deviations,
# where 0, 10%, ... 100% of it is zero. Beyond 80% there is too little to go by.
_ROUGHNESS = (1.954, 1.808, 1.635, 1.447, 1.246, 1.036, 0.82, 0.601, 0.384, 0.384, 0.384)
_LIFT = (0.0, 0.047, 0.112, 0.19, 0.285, 0.399, 0.285, 0.19, 0.112, 0.047, 0.0)  # of its mean


@inline
def filter_sigma(sigma: float) -> float:
    return max(FILTER * sigma, 0.6)


@inline
def noise_gain(sigma: float, correlation: float) -> float:
    """The filtered noise over that of a point. ``correlation`` is its summed autocorrelation."""
    return 1 / np.sqrt(np.sqrt(1 + (3.545 * filter_sigma(sigma) / correlation) ** 2))


@inline
def cells_along(x: Array, knots: Array, widths: Array) -> tuple[Array, Array]:
    """The place of each cell and the peak sigma there, in samples. Both ends are cells."""
    n, count, at, k = len(x), 0, 0.0, 0
    centres, sigmas = empty(n // 3 + 3), empty(n // 3 + 3)
    while True:
        i = int(at)
        while k < len(knots) - 2 and x[i] > knots[k + 1]:
            k += 1
        share = min(max((x[i] - knots[k]) / (knots[k + 1] - knots[k]), 0.0), 1.0)
        # The shorter side gives the spacing, so that a shortened hole does not count.
        left, right = max(i - 8, 0), min(i + 8, n - 1)
        before = (x[i] - x[left]) / (i - left) if i - left > 3 else np.inf
        after = (x[right] - x[i]) / (right - i) if right - i > 3 else np.inf
        width = widths[k] + share * (widths[k + 1] - widths[k])
        sigma = width / (2.3548 * max(min(before, after), 1e-300))
        centres[count], sigmas[count] = at, min(max(sigma, 0.4), WIDEST)
        count += 1
        if at >= n - 1:
            return centres[:count], sigmas[:count]
        step = max(2 * sigmas[count - 1], 3.0)
        at = at + step if at + 1.3 * step < n - 1 else n - 1.0


@inline
def smooth_by_width(y: Array, n: int, centres: Array, sigmas: Array, out: Array) -> None:
    """A Gaussian filter that follows the peak width."""
    weights, used, half, cell = empty(MARGIN, np.float32), 0.0, 0, 0
    for start in range(0, n, _STRETCH):
        while cell < len(centres) - 1 and centres[cell] < start + _STRETCH // 2:
            cell += 1
        wanted = filter_sigma(sigmas[cell])
        if abs(wanted - used) > 0.01 * wanted:
            used, half, area = wanted, int(3 * wanted + 1), -1.0
            for k in range(half + 1):
                weights[k] = np.exp(-0.5 * (k / used) ** 2)
                area += 2 * weights[k]
            for k in range(half + 1):
                weights[k] /= area
        filter_stretch(LIKE, y, MARGIN + start, weights[: half + 1], out, start)


@inline
def _table(values: tuple[float, ...], share: float) -> float:
    k = min(int(10 * share), 9)
    return values[k] + (10 * share - k) * (values[k + 1] - values[k])


@inline
def _envelope(levels: Array) -> Array:
    """SNIP over the cells, which a slope does not bias."""
    count = len(levels)
    low, spare = empty(count, np.float32), empty(count, np.float32)
    for c in range(count):
        low[c] = spare[c] = levels[c]
    for k in range(min(_CLIPS, (count - 1) // 2), 0, -1):
        _clip(low, k, spare)
        low, spare = spare, low
    return low


@loop
def _clip(levels: Array, k: int, out: Array) -> None:
    reach = np.uintp(k)
    for c in range(reach, np.uintp(len(levels) - k)):
        out[c] = min(levels[c], np.float32(0.5) * (levels[c - reach] + levels[c + reach]))


@inline
def _cell_sums(y: Array, smooth: Array, centres: Array, lag: int) -> tuple[Array, Array]:
    """Each cell's level; and its points, zeros and summed roughness."""
    count, n = len(centres), int(centres[-1]) + 1
    levels, sums = empty(count, np.float32), empty((3, count), np.float32)
    first, width, ramp = 0, len(LIKE), load(LIKE, RAMP, 0)
    for c in range(count):
        i = min(int(centres[c]), n - 2)
        levels[c] = smooth[i] + (centres[c] - i) * (smooth[i + 1] - smooth[i])
        stop = int(0.5 * (centres[c] + centres[c + 1]) + 1) if c < count - 1 else n
        rough, zeros = splat(LIKE, 0.0), 0
        for k in range((stop - first + width - 1) // width):
            at = MARGIN + first + k * width
            here, inside = load(LIKE, y, at), ramp < MARGIN + stop - at
            bend = load(LIKE, y, at - lag) + load(LIKE, y, at + lag) - here - here
            rough += where(inside, abs(bend), 0.0)
            zeros += count_bits(bits(inside) & ~bits(here != 0.0))
        sums[0, c], sums[1, c], sums[2, c], first = stop - first, zeros, total(rough), stop
    return levels, sums


@inline
def _quiet_sums(rises: Array, sums: Array, first: int, stop: int, limit: float) -> Array:
    points = zeros = rough = rise = np.float32(0)
    for c in range(np.uintp(first), np.uintp(stop)):
        quiet = np.float32(1) if rises[c] <= limit else np.float32(0)
        points, zeros = points + quiet * sums[0, c], zeros + quiet * sums[1, c]
        rough, rise = rough + quiet * sums[2, c], rise + quiet * sums[0, c] * rises[c]
    return points, zeros, rough, rise  # type: ignore[return-value]


@inline
def floor_of(
    y: Array,
    smooth: Array,
    centres: Array,
    sigmas: Array,
    lag: int,
    correlation: float,
    least: float,
) -> tuple[Array, Array, Array]:
    """For each cell: the background, the noise of a point in it, and the cell's own roughness.

    The noise comes from the cells near the lower envelope, and decides in turn what is near.
    It is at least ``least`` where most points are zero.
    """
    levels, sums = _cell_sums(y, smooth, centres, lag)
    low, count = _envelope(levels), len(centres)
    rises = empty(count, np.float32)
    for c in range(count):
        rises[c] = levels[c] - low[c]
    parts = max(1, min(count // _SEGMENT_CELLS, int(centres[-1]) // _SEGMENT_POINTS))
    found = zeroed((4, parts + 2))  # the weight; and with it the noise, offset and lift
    for part in range(parts):
        first, stop = part * count // parts, (part + 1) * count // parts
        gain, limit = noise_gain(sigmas[(first + stop) // 2], correlation), np.inf
        weight = noise = offset = lift = 0.0
        # Between the peaks of a thresholded profile there is no noise to outweigh their roughness.
        points, zeros, _, _ = _quiet_sums(rises, sums, first, stop, _QUIET * gain * least)
        if zeros > 0.75 * points and points > _BARE * (centres[stop - 1] - centres[first]):
            limit = _QUIET * gain * least
        for _ in range(6):
            points, zeros, rough, rise = _quiet_sums(rises, sums, first, stop, limit)
            if points == weight or (weight and points < 16):
                break
            weight, bare = points, zeros / points
            noise = max(rough / points / _table(_ROUGHNESS, bare), least if bare > 0.75 else 0)
            limit, offset = _QUIET * gain * noise, min(rise / points, 2 * gain * noise)
            lift = noise * _table(_LIFT, bare)
        for k, value in enumerate((1.0, noise, offset, lift)):
            found[k, part + 1] = weight * value
    for part in range(parts):  # neighbours help a crowded segment, and steady the others
        weight = found[0, part] + 2 * found[0, part + 1] + found[0, part + 2]
        for k in range(1, 4):
            found[k, part] = (found[k, part] + 2 * found[k, part + 1] + found[k, part + 2]) / weight
    noises, lifts, filled = (empty(count, np.float32), empty(count), zeroed(count + 1))
    for c in range(count):
        at = min(max((c + 0.5) * parts / count - 0.5, 0.0), parts - 1.0)
        k = int(at)
        j, t = min(k + 1, parts - 1), at - k
        noises[c] = max(found[1, k] + t * (found[1, j] - found[1, k]), 1e-6 * abs(low[c]) + 1e-7)
        lifts[c] = found[3, k] + t * (found[3, j] - found[3, k])
        tallest = max(rises[max(c - 1, 0)], rises[c], rises[min(c + 1, count - 1)])
        # The square of the test against the filtered noise, which spares two roots for each cell.
        spread = 1 + (3.545 * filter_sigma(sigmas[c]) / correlation) ** 2
        quiet = np.float64(tallest / (_QUIET * noises[c])) ** 4 * spread <= 1
        under = low[c] + found[2, k] + t * (found[2, j] - found[2, k])
        filled[c + 1] = filled[c] + (levels[c] if quiet else under)
    ground, roughness = empty(count, np.float32), empty(count, np.float32)
    for c in range(count):
        half = min(_CLIPS, c, count - 1 - c)
        ground[c] = (filled[c + half + 1] - filled[c - half]) / (2 * half + 1) - lifts[c]
        roughness[c] = sums[2, c] / (max(sums[0, c], np.float32(1)) * np.float32(_ROUGHNESS[0]))
    return ground, noises, roughness
