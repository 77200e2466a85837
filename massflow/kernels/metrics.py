"""The quality metrics of a subtraction, in one pass that leaves out gaps."""

import math

import numpy as np

from .compiler import Array, inline, kernel
from .lanes import Vector, fma, lane, load, splat, total, where

_WIDTH = 8
_LIKE = (0.0,) * _WIDTH


@kernel
def quality(values: Array, offsets: Array, baselines: Array, clip: bool) -> Array:
    """``(spectra, 8)`` in the order of ``quality.metrics.METRICS``; NaN where one is undefined."""
    out, floor = np.full((len(offsets) - 1, 8), np.nan), 0.0 if clip else -np.inf
    tail_y, tail_b = np.empty(3 * _WIDTH, values.dtype), np.empty(3 * _WIDTH, values.dtype)
    for row in range(len(out)):
        y, b = values[offsets[row] : offsets[row + 1]], baselines[offsets[row] : offsets[row + 1]]
        first = 0
        while first < len(y) and not (np.isfinite(y[first]) and np.isfinite(b[first])):
            first += 1
        if first == len(y):
            continue
        # Squares of float64 need a safe unit. Sums about a point of the data cannot cancel.
        unit = _unit(y, b) if values.itemsize == 8 else 1.0
        about = unit, floor, y[first] * unit, max(y[first] * unit - b[first] * unit, floor)
        whole, zero = max(len(y) - 2, 0) // _WIDTH * _WIDTH, splat(_LIKE, 0.0)
        five = zero, zero, zero, zero, zero
        sums = five + five + (zero, zero, zero, zero + np.inf, zero - np.inf)
        for i in range(0, whole, _WIDTH):
            sums = _added(sums, y, b, i, about)
        tail_y[:] = tail_b[:] = np.nan
        for i in range(whole, len(y)):
            tail_y[i - whole], tail_b[i - whole] = y[i], b[i]
        for i in (0, _WIDTH):
            sums = _added(sums, tail_y, tail_b, i, about)
        _finish(sums, unit, clip, out[row])
    return out


@inline
def _unit(y: Array, b: Array) -> float:
    largest, whole = splat(_LIKE, 0.0), len(y) // _WIDTH * _WIDTH
    for i in range(0, whole, _WIDTH):
        size = max(abs(load(_LIKE, y, i)), abs(load(_LIKE, b, i)))
        largest = where(size < np.inf, max(size, largest), largest)
    most = 0.0
    for j in range(_WIDTH):
        most = max(most, lane(largest, j))
    for i in range(whole, len(y)):
        if np.isfinite(y[i]) and np.isfinite(b[i]):
            most = max(most, abs(y[i]), abs(b[i]))
    return math.ldexp(1.0, -max(min(math.frexp(most)[1], 1000), -1000))


@inline
def _added(sums: Vector, values: Array, baselines: Array, i: int, about: Vector) -> Vector:
    n, below, sy, sc, syy, scc, syc, bends, sdd, left, raw, sbb, srr, low, high = sums
    unit, floor, y0, c0 = about
    y, b = load(_LIKE, values, i) * unit, load(_LIKE, baselines, i) * unit
    d = fma(load(_LIKE, baselines, i + 2), unit, fma(load(_LIKE, baselines, i + 1), -2 * unit, b))
    r = y - b
    good, bent = abs(r) < np.inf, abs(d) < np.inf
    dy, dc = where(good, y - y0, 0.0), where(good, max(r, floor) - c0, 0.0)
    r = where(good, r, 0.0)
    return (
        where(good, n + 1.0, n),
        where(r < 0.0, below + 1.0, below),
        sy + dy,
        sc + dc,
        fma(dy, dy, syy),
        fma(dc, dc, scc),
        fma(dy, dc, syc),
        where(bent, bends + 1.0, bends),
        where(bent, fma(d, d, sdd), sdd),
        left + max(r, 0.0),
        where(good, raw + max(y, 0.0), raw),
        where(good, fma(b, b, sbb), sbb),
        fma(r, r, srr),
        where(good, min(b, low), low),
        where(good, max(b, high), high),
    )


@inline
def _finish(sums: Vector, unit: float, clip: bool, out: Array) -> None:
    n, sy, sc = total(sums[0]), total(sums[2]), total(sums[3])
    spread = np.sqrt(total(sums[4]) - sy * sy / n) * np.sqrt(total(sums[5]) - sc * sc / n)
    low, high = np.inf, -np.inf
    for j in range(_WIDTH):
        low, high = min(low, lane(sums[13], j)), max(high, lane(sums[14], j))
    out[1] = total(sums[1]) / n
    out[0] = 0.0 if clip else out[1]
    if spread > 0:
        out[2] = max(-1.0, min(1.0, (total(sums[6]) - sy * sc / n) / spread))
    out[3] = np.sqrt(total(sums[8]) / total(sums[7])) / unit
    out[4] = total(sums[9]) / max(total(sums[10]), 1e-12 * unit)
    out[5] = np.sqrt(total(sums[11]) / n) / unit
    out[6] = (high - low) / unit
    out[7] = np.sqrt(total(sums[12]) / n) / unit
