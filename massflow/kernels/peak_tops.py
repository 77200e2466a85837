"""Finding the peaks of profiles, and the centre and height of each.

``rest`` is the smoothed spectrum less its background. A top is a maximum of it that a real dip
parts from its neighbours; a shoulder is a clear bulge on a top's flank. Each is then measured by
a parabola through three logarithms, which is exact for a Gaussian, with its neighbours taken off.
"""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import bits, count_bits, fma, load, store
from .memory import empty, zeroed
from .peak_floor import (
    LIKE,
    MARGIN,
    RAMP,
    cells_along,
    filter_sigma,
    floor_of,
    noise_gain,
    smooth_by_width,
)

FEWEST = 9  # points in a spectrum that can have a peak
_WIDE = (0.0,) * len(LIKE)  # limits are in float64
_SURE = 4.3  # deviations of the filtered noise, which chance passes once in 10^5 peak widths
_DIP = 0.2  # a dip of this share of the lower top is real, however rough the peaks are
_FLAT = 1.35  # a top this many times as wide as expected is centred between its flanks
_FLANK = 0.7  # at this share of its height
_STEEP = 0.2  # the least steepness of a flank over that of a peak of the usual width
# For a second difference: its reach, the share of a lone peak's height by which that bulges, and
# the least bulge that is beyond doubt, in deviations of the filtered noise.
Bulges = tuple[int, float, float]
# The columns of a table of candidates.
_AT, _HEIGHT, _SIGMA, _NOISE, _OWN, _PLACE = range(6)


@kernel
def pick_peaks(
    values: Array,
    offsets: Array,
    axes: Array,
    starts: Array,
    knots: Array,
    widths: Array,
    lag: int,
    correlation: float,
    snr: float,
) -> tuple[Array, Array, Array]:
    """A row of m/z, height, noise and width over the usual one for each peak; and each
    spectrum's count and mean noise.

    Values are finite and axes rise. Peaks have the half-height ``widths`` at the m/z ``knots``.
    Noise is independent ``lag`` samples apart, and its autocorrelation sums to ``correlation``.
    """
    longest, used = 0, 0
    for row in range(len(starts)):
        longest = max(longest, offsets[row + 1] - offsets[row])
    y = zeroed(longest + 2 * MARGIN, np.float32)
    smooth, rest = empty(longest + MARGIN, np.float32), empty(longest + MARGIN, np.float32)
    found, peaks = (empty((longest // 2 + 1, 6)), empty((len(values) // 2 + len(starts), 4)))
    counts, means = zeroed(len(starts), np.int64), zeroed(len(starts))
    centres, sigmas, known = empty(0), empty(0), (-1, -1)
    for row in range(len(starts)):
        given = values[offsets[row] : offsets[row + 1]]
        n, x = len(given), axes[starts[row] : starts[row] + len(given)]
        if n < FEWEST:
            means[row] = np.nan
            continue
        unit, least = _load(given, y)
        if not unit:
            continue
        if known != (starts[row], n):
            known, (centres, sigmas) = (starts[row], n), cells_along(x, knots, widths)
        smooth_by_width(y, n, centres, sigmas, smooth)
        # Whatever passed an instrument's threshold is a peak, but a single count is not.
        ground, noises, rough = floor_of(y, smooth, centres, sigmas, lag, correlation, least / 3.5)
        _subtract(smooth, centres, ground, rest)
        cells = centres, sigmas, noises, rough
        count = _candidates(rest[:n], smooth, cells, correlation, snr, found)
        _measure_all(rest[:n], found[:count])
        for k in range(count):
            height, noise = _height(found, k), found[k, _NOISE]
            i = min(max(int(found[k, _PLACE]), 0), n - 2)
            mz = x[i] + (found[k, _PLACE] - i) * (x[i + 1] - x[i])
            if height >= snr * noise and (not counts[row] or mz > peaks[used - 1, 0]):
                peaks[used, 0], peaks[used, 1], peaks[used, 2] = mz, height * unit, noise * unit
                peaks[used, 3] = (found[k, _OWN] / _spread(found[k, _SIGMA])) or 1.0
                used, counts[row] = used + 1, counts[row] + 1
        summed = 0.0
        for noise in noises:
            summed += noise
        means[row] = unit * summed / len(noises)
    return peaks[:used], counts, means


@inline
def _load(given: Array, y: Array) -> tuple[float, float]:
    """Scale a spectrum into ``y``. Returns its unit, and its least size above zero in that."""
    n, unit = len(given), 0.0
    for i in range(0, n, 8):  # near enough for a safe size
        unit = max(unit, abs(given[i]))
    if not 1e-15 < unit < 1e15 or given.itemsize == 8:
        for i in range(n):
            unit = max(unit, abs(given[i]))
    if not unit:
        return 0.0, 0.0
    inner, scale = y[MARGIN : MARGIN + n], 1 / max(unit, 1e-300)
    for i in range(n):
        inner[i] = given[i] * scale
    # As unsigned integers less one, floats above zero keep their order and zero comes last.
    bits, lowest = y.view(np.uint32), np.uint32(0x7F000000)
    for i in range(np.uintp(MARGIN), np.uintp(MARGIN + n)):
        lowest = min(lowest, np.uint32((bits[i] & np.uint32(0x7FFFFFFF)) - np.uint32(1)))
    bits[0] = lowest + 1
    least = np.float64(y[0])
    for i in range(MARGIN):
        y[MARGIN - 1 - i], y[MARGIN + n + i] = inner[min(i, n - 1)], inner[max(n - 1 - i, 0)]
    return 1 / scale, least


@loop
def _subtract(smooth: Array, centres: Array, ground: Array, rest: Array) -> None:
    first, width, ramp = 0, len(LIKE), load(LIKE, RAMP, 0)
    for c in range(len(centres) - 1):
        slope = np.float32((ground[c + 1] - ground[c]) / (centres[c + 1] - centres[c]))
        level, stop = np.float32(ground[c] + slope * (first - centres[c])), int(centres[c + 1]) + 1
        levels = fma(ramp, slope, level)
        for i in range((stop - first + width - 1) // width):  # the next cell mends the overrun
            at = first + i * width
            store(rest, at, load(LIKE, smooth, at) - levels)
            levels += slope * width
        first = stop


@inline
def _spread(sigma: float) -> float:
    """The sigma of a peak once it is filtered."""
    return np.sqrt(sigma**2 + filter_sigma(sigma) ** 2)


@loop
def _candidates(
    rest: Array,
    smooth: Array,
    cells: tuple[Array, Array, Array, Array],
    correlation: float,
    snr: float,
    found: Array,
) -> int:
    """Fill the first rows of ``found``, in order; return how many."""
    centres, sigmas, noises, rough = cells
    n, count, i, c, sure = len(rest), 0, 1, 0, min(_SURE, 1.5 * snr)
    limit = filtered = 0.0
    while i < n - 1:
        while c < len(centres) - 1 and centres[c] < i:
            c += 1
        if not limit or c % 8 == 0:
            filtered = noise_gain(sigmas[c], correlation)
            limit = max(sure * filtered, 0.9 * snr * sigmas[c] / _spread(sigmas[c])) * noises[c]
        stop, bound = min(int(centres[min(c // 8 * 8 + 7, len(centres) - 1)]) + 1, n - 1), limit
        i = max(i, _first_above(rest, i, stop, bound))
        if i >= stop:
            limit = 0.0
            continue
        # A run above the limit, from one valley to the next that is real.
        while centres[c] < i:
            c += 1
        deviation, left, top, low = filtered * noises[c], max(i - 1, 0), i, i
        while True:
            if top == i:
                i = top = low = _end_of_rise(rest, i)
            if low == i:
                i = low = _end_of_fall(rest, i, 0.5 * bound)
            i += 1
            ended = i >= n - 1 or rest[i] <= 0.5 * bound
            if not ended and rest[i] < rest[low]:
                low = i
            elif not ended and low > top:
                lower, near = min(rest[i], rest[top]), c
                dip = lower - rest[low]
                if dip > _SURE * deviation:
                    while centres[near] < low:
                        near += 1
                    bends = 0.5 * lower / sigmas[near] ** 2  # the roughness of the peaks' shape
                    ended = dip > min(_SURE * filtered * (rough[near] - bends), _DIP * lower)
            if ended:
                right = low if i < n - 1 and rest[i] > 0.5 * bound else i
                while centres[c] < top:
                    c += 1
                shape = left, top, right, sigmas[c], np.float64(noises[c]), deviation
                count = _top_and_shoulders(rest, smooth, shape, bound, found, count)
                if right == i:
                    break
                left, top, low = right, i, i
            elif rest[i] > rest[top]:
                top = low = i
        limit = 0.0
    return count


@inline
def _first_above(rest: Array, i: int, stop: int, bound: float) -> int:
    """Or ``stop``, if none comes before. It reads a little past that."""
    while i < stop:
        above = bits(load(_WIDE, rest, i) > bound)
        if above:
            return min(i + count_bits(~above & (above - 1)), stop)
        i += len(_WIDE)
    return stop


@inline
def _end_of_rise(rest: Array, i: int) -> int:
    """The last point but one, at the most. It reads a little past that."""
    while i < len(rest) - 2:
        rising = bits(load(LIKE, rest, i + 1) > load(LIKE, rest, i))
        run = count_bits(rising & ~(rising + 1))
        if run < len(LIKE):
            return min(i + run, len(rest) - 2)
        i += run
    return len(rest) - 2


@inline
def _end_of_fall(rest: Array, i: int, floor: float) -> int:
    """The same for a fall, as far as it stays above the ``floor``."""
    while i < len(rest) - 2:
        after = load(_WIDE, rest, i + 1)
        falling = bits((after < load(_WIDE, rest, i)) & (after > floor))
        run = count_bits(falling & ~(falling + 1))
        if run < len(_WIDE):
            return min(i + run, len(rest) - 2)
        i += run
    return len(rest) - 2


@loop
def _top_and_shoulders(
    rest: Array,
    smooth: Array,
    shape: tuple[int, int, int, float, float, float],
    limit: float,
    found: Array,
    count: int,
) -> int:
    left, top, right, sigma, noise, _ = shape
    n, height, spread = len(rest), np.float64(rest[top]), _spread(sigma)
    while left > 0 and rest[left] > _FLANK * height and rest[left - 1] < rest[left]:
        left -= 1
    first, last, level = top, top, _FLANK * height
    while first > left and rest[np.uintp(first)] > level:
        first -= 1
    while last < right and rest[np.uintp(last)] > level:
        last += 1
    if height <= limit or first == top or last == top or rest[top - 1] > height:
        return count
    # A ripple of the background, or a hump, has no steep flank in the spectrum itself.
    reach = max(1, int(spread + 0.5))
    before = left if rest[left] > limit else 0  # a neighbour begins there
    after = right if rest[right] > limit else n - 1
    rise = smooth[min(first + reach, top)] - smooth[max(first - reach, before)]
    fall = smooth[max(last - reach, top)] - smooth[min(last + reach, after)]
    steep = min(rise, fall) > 0 and max(rise, fall) > 0.8 * _STEEP * height
    low, high = float(first), float(last)
    if rest[first] <= level:
        low += (level - rest[first]) / (rest[first + 1] - rest[first])
    if rest[last] <= level:
        high -= (level - rest[last]) / (rest[last - 1] - rest[last])
    flat = high - low > _FLAT * 1.689 * spread and max(rest[first], rest[last]) <= level
    bulges = _bulges(sigma)
    count = _shoulders(rest, left, int(low - 1.3 * spread), shape, bulges, limit, found, count)
    if steep and count < len(found):
        place = (low + high) / 2 if flat else float(top)
        own = (high - low) / 1.689 if flat else 0.0
        count = _add(found, count, (-1.0 if flat else float(top), height, sigma, noise, own, place))
    return _shoulders(rest, int(high + 1.3 * spread) + 1, right, shape, bulges, limit, found, count)


@inline
def _add(found: Array, count: int, row: tuple[float, ...]) -> int:
    for column in range(6):
        found[count, column] = row[column]
    return count + 1


@inline
def _bulges(sigma: float) -> Bulges:
    reach = max(1, int(sigma + 0.5))
    share = 2 - 2 * np.exp(-0.5 * (reach / _spread(sigma)) ** 2)
    alike = np.exp(-0.25 * (reach / filter_sigma(sigma)) ** 2)
    return reach, share, _SURE * np.sqrt(6 - 8 * alike + 2 * alike**4)


@inline
def _shoulders(
    rest: Array,
    first: int,
    last: int,
    shape: tuple[int, int, int, float, float, float],
    bulges: Bulges,
    limit: float,
    found: Array,
    count: int,
) -> int:
    """Add the places from ``first`` to ``last`` where the flank bulges beyond doubt."""
    _, _, _, sigma, noise, deviation = shape
    (reach, share, unit), best, most = bulges, -1, 0.0
    first, last, least = max(first, reach), min(last, len(rest) - 1 - reach), unit * deviation
    for i in range(first, last + 2):
        here, bulge = rest[np.uintp(i)], 0.0
        if i <= last:
            bulge = 2 * here - rest[np.uintp(i - reach)] - rest[np.uintp(i + reach)]
        if bulge > least and bulge > max(0.25 * share * here, most) and here > limit:
            best, most = i, bulge
        elif best >= 0 and bulge <= 0:
            if first < best < last and count < len(found):
                row = float(best), min(most / share, rest[best]), sigma, noise, 0.0, float(best)
                count = _add(found, count, row)
            best, most = -1, 0.0
    return count


@loop
def _measure_all(rest: Array, found: Array) -> None:
    """Twice, since each is measured with its neighbours taken off."""
    for _ in range(2):
        for k in range(len(found)):
            _measure(rest, found, k)


@inline
def _measure(rest: Array, found: Array, k: int) -> None:
    """Refine the place, height and own sigma of one candidate, unless its top is flat."""
    if found[k, _AT] < 0:
        return
    spread = _spread(found[k, _SIGMA])
    step = max(1, int(0.7 * found[k, _SIGMA] + 0.5))
    at = int(found[k, _PLACE] + 0.5)
    if not step <= at < len(rest) - step:
        return
    a, b, c = np.float64(rest[at - step]), np.float64(rest[at]), np.float64(rest[at + step])
    alone = True
    for other in (k - 1, k + 1):
        if 0 <= other < len(found) and abs(at - found[other, _PLACE]) < 5 * spread:
            height, away, alone = found[other, _HEIGHT], at - found[other, _PLACE], False
            a -= height * np.exp(-0.5 * ((away - step) / spread) ** 2)
            b -= height * np.exp(-0.5 * (away / spread) ** 2)
            c -= height * np.exp(-0.5 * ((away + step) / spread) ** 2)
    if min(a, b, c) > 0:
        before, after = np.log(a / b), np.log(c / b)
        bend = -(before + after)
        shift = 0.5 * (after - before) / bend
        if bend > 0 and abs(shift) < 1.5:
            found[k, _PLACE], found[k, _OWN] = at + step * shift, step / np.sqrt(bend)
            found[k, _HEIGHT] = b * np.exp(0.5 * bend * shift**2)
    if alone and abs(found[k, _PLACE] - at) <= 0.5:
        found[k, _AT] = -1  # another round would give the same


@inline
def _height(found: Array, k: int) -> float:
    """Undo the filter: by the peak's own width where it is tall enough to show that."""
    height, sigma, own = found[k, _HEIGHT], found[k, _SIGMA], found[k, _OWN]
    usual, tallness = _spread(sigma) / sigma, (height / found[k, _NOISE]) ** 2
    if not own:
        return height * usual
    measured = own / np.sqrt(max(own**2 - filter_sigma(sigma) ** 2, 0.3 * own**2))
    if own > _FLAT * _spread(sigma):  # saturated, so the filter has lowered it little
        measured = 1 + (measured - 1) * (_FLAT * _spread(sigma) / own) ** 4
    return height * (usual + (measured - usual) * tallness / (tallness + 30**2))
