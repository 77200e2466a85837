"""SNIP: repeated clipping to the mean of two neighbours.

A pass works in place: each result takes the slot of its left neighbour, which nothing needs any
more, so the spectrum drifts left along its buffer. Around it lies NaN, which clips nothing.
"""

import numpy as np

from .compiler import Array, has_avx512, inline, kernel, loop
from .interleaving import deinterleave, interleave
from .lanes import Vector, load, splat, store, total, where
from .memory import empty

# One point's lanes fill a register. A tile stays in L1 through all the passes, though each lags
# the last by its reach; most processors with AVX-512 have 48 kB of L1, and the others 32.
_LANE_BYTES, _TILE_BYTES = (64, 28 * 1024) if has_avx512() else (32, 20 * 1024)
_LONGEST_IN_LANES = 2**17  # bounds the memory


def snip(values: Array, offsets: Array, windows: Array, decreasing: bool, epsilon: float) -> Array:
    """``windows`` holds each spectrum's largest half-window, at most ``(n - 1) // 2``."""
    out, lengths, zero = np.empty_like(values), offsets[1:] - offsets[:-1], values.dtype.type(0)
    width, rows, grouped = _LANE_BYTES // values.itemsize, np.argsort(-lengths), 0
    longest, m = int(lengths[rows[0]]), int(windows[rows[0]])
    if epsilon == 0 and longest <= _LONGEST_IN_LANES:
        # Side by side, neighbours are whole registers apart, which halves the time.
        grouped = int(np.count_nonzero(windows == m)) // width * width
    if grouped:
        _side_by_side((zero,) * width, values, offsets, rows[:grouped], out, m, decreasing)
    if grouped < len(rows):
        like = (zero,) * (64 // values.itemsize)
        _one_by_one(like, values, offsets, rows[grouped:], out, windows, decreasing, epsilon)
    return out


@kernel
def _one_by_one(
    like: Vector,
    values: Array,
    offsets: Array,
    rows: Array,
    out: Array,
    windows: Array,
    decreasing: bool,
    epsilon: float,
) -> None:
    for row in rows:
        first, n, m = offsets[row], offsets[row + 1] - offsets[row], windows[row]
        line, at = _buffer(like, values, n, m, 1)
        for i in range(n):
            line[np.uintp(at + i)] = values[np.uintp(first + i)]
        at = _clip(like, line, at, n, m, 1, decreasing, epsilon)
        for i in range(n):
            out[np.uintp(first + i)] = line[np.uintp(at + i)]


@kernel
def _side_by_side(
    like: Vector, values: Array, offsets: Array, rows: Array, out: Array, m: int, decreasing: bool
) -> None:
    starts, lengths = empty(len(like), np.intp), empty(len(like), np.intp)
    for first in range(0, len(rows), len(like)):
        for j in range(len(like)):
            row = rows[first + j]
            starts[j], lengths[j] = offsets[row], offsets[row + 1] - offsets[row]
        line, at = _buffer(like, values, lengths[0], m, len(like))
        interleave(like, values, starts, lengths, line[at:], False)
        at = _clip(like, line, at, lengths[0], m, len(like), decreasing, 0.0)
        deinterleave(like, line[at:], starts, lengths, out, -1, False)


@inline
def _buffer(like: Vector, values: Array, n: int, m: int, lanes: int) -> tuple[Array, int]:
    """With room to drift on the left, and to reach on the right; and where the points go."""
    at = min(m * (m + 1) // 2, n) * lanes
    line = empty(at + (n + 2 * m) * lanes + len(like), values.dtype)
    _blank(line, 0, at)
    _blank(line, at + n * lanes, len(line))
    return line, at


@inline
def _blank(line: Array, start: int, stop: int) -> None:
    for i in range(start, stop):
        line[np.uintp(i)] = np.nan


@inline
def _clip(
    like: Vector,
    line: Array,
    home: int,
    n: int,
    m: int,
    lanes: int,
    decreasing: bool,
    epsilon: float,
) -> int:
    """All the passes, of points that lie ``lanes`` apart. Returns where they have drifted to."""
    at, size, left = home, n * lanes, m
    reach, change = (m * lanes, -lanes) if decreasing else (lanes, lanes)
    while left:
        if at < reach:
            for i in range(size - 1, -1, -1):
                line[np.uintp(home + i)] = line[np.uintp(at + i)]
            _blank(line, at, home)
            at = home
        if epsilon > 0:
            fall, magnitude = _measured_pass(like, line, reach, at - reach, at + size)
            at, left = at - reach, left - 1
            if fall / (magnitude + 1e-12 * (n - 2 * reach)) < epsilon:
                break
            reach += change
        else:
            passes, drift = 0, 0
            while passes < left and drift + reach + passes * change <= at:
                drift += reach + passes * change
                passes += 1
            _tiled(like, line, at, size, reach, change, passes, drift)
            at, left, reach = at - drift, left - passes, reach + passes * change
    return at


@inline
def _tiled(
    like: Vector, line: Array, at: int, size: int, reach: int, change: int, passes: int, drift: int
) -> None:
    """All passes over one tile before the next, each pass lagging the last by what it reads."""
    width, tile = len(like), _TILE_BYTES // line.itemsize
    for edge in range(0, at + size + 2 * drift + passes * width, tile):
        start, first = edge, at
        for done in range(passes):
            k = reach + done * change
            start -= (2 * k + width - 1) // width * width if done else 0
            low, high = max(start, first - k) // width * width, min(start + tile, first + size)
            while k % width == 0 and low + 4 * k <= high:
                _four_reaches(like, line, k, low)
                low += 4 * k
            if low < high:
                _pass(like, line, k, low, high)
            first -= k


@inline
def _four_reaches(like: Vector, line: Array, k: int, start: int) -> None:
    """Points a reach apart are each other's neighbours: four take six loads, not twelve."""
    for i in range(k // len(like)):
        at = start + i * len(like)
        left, middle = load(like, line, at), load(like, line, at + k)
        for j in range(4):
            right = load(like, line, at + (j + 2) * k)
            store(line, at + j * k, min((left + right) * 0.5, middle))
            left, middle = middle, right


@inline
def _pass(like: Vector, line: Array, k: int, start: int, stop: int) -> None:
    for i in range(start // len(like), (stop + len(like) - 1) // len(like)):
        _clipped(like, line, k, i * len(like))


@inline
def _clipped(like: Vector, line: Array, k: int, at: int) -> Vector:
    """Clips one vector. Returns it before and after, and the mean of its neighbours."""
    before = load(like, line, at + k)
    mean = (load(like, line, at) + load(like, line, at + 2 * k)) * 0.5
    after = min(mean, before)
    store(line, at, after)
    return before, after, mean


@loop
def _measured_pass(like: Vector, line: Array, k: int, start: int, stop: int) -> tuple[float, float]:
    """Returns the summed fall and magnitude of the points that have both neighbours."""
    width, fall = len(like), splat(like, 0.0)
    i, end, magnitude = start // width, (stop + width - 1) // width, fall
    while i < end:
        if i * width >= start + k:  # only the ends meet NaN, and need it masked
            inner = (stop - 2 * k) // width
            while i < inner:
                before, after, _ = _clipped(like, line, k, i * width)
                fall, magnitude, i = fall + (before - after), magnitude + abs(before), i + 1
        before, _, mean = _clipped(like, line, k, i * width)
        fall += max(before - mean, 0.0)
        magnitude += where(mean < np.inf, abs(before), 0.0)
        i += 1
    return total(fall), total(magnitude)
