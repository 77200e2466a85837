"""The quality metrics of a subtraction, from sums that leave out gaps."""

import numpy as np

from .compiler import Array, has_avx512, inline, kernel
from .lanes import Vector, fma, load, splat, store, total, where
from .memory import empty

_FEW_REGISTERS = not has_avx512()  # 16, not 32
_WIDTH = 4 if _FEW_REGISTERS else 8  # one register for each sum
_LIKE = (0.0,) * _WIDTH
_SUMS = 15  # in the order that ``_added`` names them
_SAFE = 1e200  # a sum of squares beyond this, either way, is taken again in another unit


def quality(values: Array, offsets: Array, baselines: Array, clip: bool) -> Array:
    """``(spectra, 8)`` in the order of ``quality.metrics.METRICS``; NaN where one is undefined."""
    floor, units = 0.0 if clip else -np.inf, np.ones(len(offsets) - 1)
    lanes = np.empty((len(units), _SUMS, _WIDTH))
    _sum(values, offsets, baselines, floor, lanes.reshape(-1))
    with np.errstate(all="ignore"):
        if values.itemsize == 8:
            squares = lanes[:, 9:11].sum(axis=(1, 2))
            for row in np.flatnonzero(~((squares > 1 / _SAFE) & (squares < _SAFE))):
                span = slice(offsets[row], offsets[row + 1])
                units[row] = _sum_scaled(values[span], baselines[span], floor, lanes[row])
        n, below, sy, sc, syy, scc, syc, left, raw, srr, sbb, bends, sdd = lanes[:, :13].sum(2).T
        spread = np.sqrt(syy - sy * sy / n) * np.sqrt(scc - sc * sc / n)
        columns = (
            0.0 * n if clip else below / n,
            below / n,
            np.where(spread > 0, np.clip((syc - sy * sc / n) / spread, -1, 1), np.nan),
            np.sqrt(sdd / bends) / units,
            left / np.maximum(raw, 1e-12 * units),
            np.sqrt(sbb / n) / units,
            (lanes[:, 14].max(axis=1) - lanes[:, 13].min(axis=1)) / units,
            np.sqrt(srr / n) / units,
        )
    return np.where(n > 0, columns, np.nan).T


def _sum_scaled(y: Array, b: Array, floor: float, out: Array) -> float:
    """The sums of one spectrum in a unit near its size, which is returned."""
    both = np.array([y, b])
    largest = np.abs(both).max(initial=0, where=np.isfinite(both))
    unit = 2.0 ** -float(np.clip(np.frexp(largest)[1], -1000, 1000))
    if largest:
        both *= unit
        both.flags.writeable = False
        _sum(both[0], np.array([0, len(y)], np.int64), both[1], floor, out.reshape(-1))
    return unit


@kernel
def _sum(values: Array, offsets: Array, baselines: Array, floor: float, out: Array) -> None:
    last_y, last_b = empty(3 * _WIDTH, values.dtype), empty(3 * _WIDTH, values.dtype)
    zero = splat(_LIKE, 0.0)
    for row in range(len(offsets) - 1):
        start, stop, first = offsets[row], offsets[row + 1], offsets[row]
        while first < stop and not abs(values[first] - baselines[first]) < np.inf:
            first += 1
        # Sums about a point of the data cannot cancel.
        y0, b0 = zero, zero
        if first < stop:
            y0, b0 = zero + values[first], zero + baselines[first]
        about, at = (floor, y0, max(y0 - b0, floor)), row * _SUMS * _WIDTH
        # The bend at a point needs the next two, so the last few are padded with gaps.
        whole = stop - (stop - start - 2) % _WIDTH - 2 if stop - start > 2 else start
        for i in range(3 * _WIDTH):
            last_y[i] = values[whole + i] if whole + i < stop else np.nan
            last_b[i] = baselines[whole + i] if whole + i < stop else np.nan
        sums = others = _no_sums(zero)
        for i in range(start, whole, _WIDTH):
            sums = _added(sums, _points(values, baselines, i), about, True)
        if _FEW_REGISTERS:  # all the sums at once would not fit, so each loop yields half of them
            for i in range(start, whole, _WIDTH):
                others = _added(others, _points(values, baselines, i), about, True)
            sums = sums[:8] + others[8:]
        if total(sums[9] + sums[12]) < np.inf:
            start = whole
        else:  # it has gaps
            sums = _no_sums(zero)
        for i in range(start, whole + 2 * _WIDTH, _WIDTH):
            if i < whole:
                points = _points(values, baselines, i)
            else:
                points = _points(last_y, last_b, i - whole)
            sums = _added(sums, points, about, False)
        for k in range(_SUMS):
            store(out, at + k * _WIDTH, sums[k])


@inline
def _no_sums(zero: Vector) -> Vector:
    five = zero, zero, zero, zero, zero
    return five + five + (zero, zero, zero, zero + np.inf, zero - np.inf)


@inline
def _points(values: Array, baselines: Array, i: int) -> Vector:
    b = load(_LIKE, baselines, i)
    bend = load(_LIKE, baselines, i + 2) + fma(load(_LIKE, baselines, i + 1), -2.0, b)
    return load(_LIKE, values, i), b, bend


@inline
def _added(sums: Vector, points: Vector, about: Vector, gapless: bool) -> Vector:
    """``gapless`` is a constant, which takes all the masking out of the loop."""
    n, below, sy, sc, syy, scc, syc, left, raw, srr, sbb, bends, sdd, low, high = sums
    (y, b, d), (floor, y0, c0) = points, about
    r, sure = y - b, splat(y, gapless) > 0.0
    good, bent = sure | (abs(r) < np.inf), sure | (abs(d) < np.inf)
    dy, dc = where(good, y - y0, 0.0), where(good, max(r, floor) - c0, 0.0)
    r = where(good, r, 0.0)
    return (
        where(good, n + 1.0, n),
        below + where(r < 0.0, splat(r, 1.0), 0.0),
        sy + dy,
        sc + dc,
        fma(dy, dy, syy),
        fma(dc, dc, scc),
        fma(dy, dc, syc),
        left + max(r, 0.0),
        where(good, raw + max(y, 0.0), raw),
        fma(r, r, srr),
        where(good, fma(b, b, sbb), sbb),
        where(bent, bends + 1.0, bends),
        where(bent, fma(d, d, sdd), sdd),
        where(good, min(b, low), low),
        where(good, max(b, high), high),
    )
