"""How wide the peaks of a mean spectrum are. Values are at most about 1."""

import numpy as np

from ... import kernels
from ...core.block import Array, Block

TINY = 1e-7  # below it is rounding, not noise
_STRATA = 48
_WIDEST_ODD_PEAK = 64  # samples; among narrow peaks, anything wider is taken for baseline


def opened(y: Array, half: int) -> Array:
    return kernels.opening(*Block.dense(y[None]).spectra, half)


def _clear_peaks(y: Array, raw: Array) -> list[tuple[int, int]]:
    """Place and half-height width of the tallest in each stretch, if it clears ``raw``'s noise."""
    n, half, found = len(y), max(len(y) // 16, 4), []
    above = y - opened(y, half)
    for part in np.array_split(np.arange(1, n - 1), min(_STRATA, n - 2)):
        top = part[above[part].argmax()]
        near = slice(max(top - half, 0), top + half + 1)
        noise, level = (
            max(np.median(np.abs(np.diff(raw[near]))), TINY),
            np.quantile(above[near], 0.25),
        )
        low = np.flatnonzero(above[near] < (above[top] + level) / 2) + near.start
        left, right = low[low < top], low[low > top]
        if above[top] - level > 7 * noise and len(left) and len(right):
            width = right[0] - left[-1] - 1
            # The cap that the opening cuts off a hump of the baseline is wider than this.
            if width < half / 2 and above[top] == above[left[-1] : right[0]].max():
                found.append(((left[-1] + right[0]) // 2, width))
    return list(dict(found).items())  # two stretches can find the same peak


def peak_widths(y: Array) -> Array:
    """The half-height width in samples along the axis: a line through those of clear peaks."""
    n = len(y)
    if not (found := _clear_peaks(y, y)):
        return np.full(n, np.clip(n / 400, 3, 25))
    at, widths = np.array(found, float).T
    i, j = np.triu_indices(len(at), 1)
    slope = np.median((widths[j] - widths[i]) / (at[j] - at[i])) if len(at) >= 6 else 0.0
    line = np.median(widths - slope * at) + slope * np.arange(n)
    return np.clip(line, widths.min(), widths.max())


def under_wide_peaks(y: Array, widths: Array) -> Array:
    """Where peaks lie that are several times as wide as their neighbours."""
    under, broad = np.zeros(len(y), bool), opened(y, round(1.5 * np.median(widths)))
    for middle, width in _clear_peaks(broad, y):
        core = slice(max(middle - width // 2 - 1, 0), middle + width // 2 + 2)
        single = np.median((y - broad)[core]) < 0.2 * np.ptp(broad[core])  # not a cluster's plinth
        if single and 4 * widths[middle] < width <= _WIDEST_ODD_PEAK:
            under[max(middle - 3 * width // 2, 0) : middle + 3 * width // 2] = True
    return under
