"""Chang's method: find the points that hold only noise, and draw a curve through them."""

import numpy as np

from .compiler import Array, inline, kernel


@kernel
def noise_points(
    values: Array, offsets: Array, alpha: float, segments: int, pooled: int, reach: int
) -> tuple[Array, Array]:
    """A mask of the points that are no signal, and each spectrum's noise deviation."""
    mask, noise = np.ones(len(values), np.bool_), np.empty(len(offsets) - 1)
    for row in range(len(noise)):
        y, quiet = values[offsets[row] : offsets[row + 1]], mask[offsets[row] : offsets[row + 1]]
        n, h, last = len(y), np.empty(len(y)), 0.0
        h[0] = last = y[0]
        for i in range(1, n):
            h[i] = alpha * (np.float64(y[i]) - y[np.uintp(i - 1)])
        for i in range(1, n - 1, 2):  # two at a time, which halves the chain of dependent steps
            one, other = np.uintp(i), np.uintp(i + 1)
            both = alpha * h[one] + h[other]
            h[one] += alpha * last
            h[other] = last = alpha * alpha * last + both
        if n % 2 == 0:
            h[n - 1] += alpha * last
        noise[row] = _pooled_deviation(h, -(-n // segments), pooled)
        limit, done = 2 * noise[row], 1
        for i in range(n):
            if abs(h[i]) > limit:
                stop = min(i + reach + 1, n - 1)
                for j in range(max(i - reach, done), stop):
                    quiet[np.uintp(j)] = False
                done = max(stop, 1)
    return mask, noise


@inline
def _pooled_deviation(h: Array, size: int, pooled: int) -> float:
    count = -(-len(h) // size)
    means, squares, variances = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        part, first, second = h[k * size : (k + 1) * size], 0.0, 0.0
        for value in part:
            first, second = first + (value - part[0]), second + (value - part[0]) ** 2
        means[k], squares[k] = part[0] + first / len(part), max(second - first**2 / len(part), 0.0)
        variances[k] = squares[k] / (len(part) - 1) if len(part) > 1 else np.inf
    points, mean, square = 0, 0.0, 0.0
    for k in np.argsort(variances, kind="mergesort")[:pooled]:
        more, gap = min(size, len(h) - k * size), means[k] - mean
        square += squares[k] + gap * gap * points * more / (points + more)
        points += more
        mean += gap * more / points
    return np.sqrt(square / max(points - 1, 1))


@kernel
def lines_through(values: Array, offsets: Array, chosen: Array, shifts: Array) -> Array:
    """Lines between the chosen points, which include both ends, plus each spectrum's shift."""
    out = np.empty_like(values)
    for row in range(len(shifts)):
        span = slice(offsets[row], offsets[row + 1])
        y, z, knots, last = values[span], out[span], chosen[span], 0
        for i in range(len(y)):
            if knots[i]:
                z[i] = y[i] + shifts[row]
                if i > last + 1:
                    level, line = y[last] + shifts[row], z[last:i]
                    slope = (np.float64(y[i]) - y[last]) / (i - last)
                    for j in range(len(line)):
                        line[j] = level + slope * j
                last = i
    return out
