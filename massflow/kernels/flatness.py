"""The weights of the two FlatFit methods, divided by ``lam``."""

import numpy as np

from .compiler import Array, inline, kernel
from .selection import median_of


@kernel
def level_weights(values: Array, offsets: Array, lam: float) -> Array:
    out = np.empty(len(values))
    for row in range(len(offsets) - 1):
        y, w = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        for i in range(len(y)):
            w[i] = y[i]
        middle = median_of(w)
        for i in range(len(y)):
            w[i] = abs(y[i] - middle)
        limit, low, high = middle + median_of(w), 0.01 / lam, 1 / lam
        for i in range(len(y)):
            w[i] = low if y[i] > limit else high
    return out


@kernel
def slope_weights(values: Array, offsets: Array, smoothness: float, share: float) -> Array:
    out = np.empty(len(values))
    for row in range(len(offsets) - 1):
        y, w = values[offsets[row] : offsets[row + 1]], out[offsets[row] : offsets[row + 1]]
        n = len(y)
        s = _cubic_slopes(y, max(4, int(n * share)))
        w[0], w[n - 1] = s[1] - s[0], s[n - 1] - s[n - 2]
        inner, ahead = w[1:], s[2:]
        for i in range(n - 2):
            inner[i] = (ahead[i] - s[i]) * 0.5
        slopes = bends = 1e-300  # a constant has neither
        for i in range(n):
            slopes, bends = slopes + s[i] * s[i], bends + w[i] * w[i]
        lam, slopes, bends = smoothness * float(n) ** 4, 1 / slopes, 1 / bends
        for i in range(n):
            w[i] = 1 / (lam * (s[i] * s[i] * slopes + w[i] * w[i] * bends + 1e-10))
    return out


@inline
def _cubic_slopes(y: Array, size: int) -> Array:
    """SciPy's ``savgol_filter(y, size, 3, deriv=1)``, at a cost that ``size`` does not change.

    Four running moments give each window's fit on the discrete orthogonal polynomials
    ``t``, ``t^2 - e2`` and ``t^3 - e3 t``. They start afresh often, so rounding cannot build up.
    """
    n, half, square = len(y), size // 2, float(size) ** 2
    out, centre = np.empty(n), (size - 1) / 2
    e2, e3 = (square - 1) / 12, (3 * square - 7) / 20
    per1 = 1 / (size * e2)
    per2, per3 = per1 * 15 / (square - 4), per1 * 15 / (square - 4) * 140 / (9 * (square - 9))
    for first in range(0, n - size + 1, size):
        level, sums = np.float64(y[first]), (0.0, 0.0, 0.0, 0.0)
        for i in range(size):
            sums = _with_point(sums, y[np.uintp(first + i)] - level, i - centre)
        for u in range(min(size, n - size + 1 - first)):
            start, (s0, s1, s2, s3) = first + u, sums
            m1 = s1 - u * s0
            m2 = s2 - u * (s1 + m1)
            m3 = s3 - u * (3 * s2 - u * (2 * s1 + m1))
            c1, c2, c3 = m1 * per1, (m2 - e2 * s0) * per2, (m3 - e3 * m1) * per3
            if half <= start + (size - 1) // 2:  # an even window leans half a sample forward
                out[np.uintp(start + (size - 1) // 2)] = c1 - e3 * c3
            if start == 0 or start == n - size:
                for i in range(size):
                    if (start == 0 and i < half) or (start == n - size and i >= size - half):
                        t = i - centre
                        out[start + i] = c1 + 2 * c2 * t + c3 * (3 * t * t - e3)
            if start < n - size:
                sums = _with_point(sums, level - y[np.uintp(start)], u - centre)
                sums = _with_point(sums, y[np.uintp(start + size)] - level, u + size - centre)
    return out


@inline
def _with_point(
    sums: tuple[float, float, float, float], y: float, t: float
) -> tuple[float, float, float, float]:
    return sums[0] + y, sums[1] + y * t, sums[2] + y * t * t, sums[3] + y * t * t * t
