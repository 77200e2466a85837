"""How wide the peaks of a mean spectrum are."""

import numpy as np
from scipy import ndimage

from ...core.block import Array

_STRETCHES = 48  # the tallest peak in each of so many parts of the axis is measured
_CLEAR = 7  # its least height, in median differences between neighbouring points
_WIDEST = 1 / 32  # its largest width, as a share of the axis; anything wider may be a hump


def clear_peaks(y: Array) -> dict[int, int]:
    """The width at half height of each clear peak, by the index of its middle."""
    half, found = max(int(2 * _WIDEST * len(y)), 4), {}
    above, rounding = y - ndimage.grey_opening(y, 2 * half + 1), 1e-7 * np.abs(y).max()
    for part in np.array_split(np.arange(1, len(y) - 1), min(_STRETCHES, len(y) - 2)):
        top = part[above[part].argmax()]
        near = slice(max(top - half, 0), top + half + 1)
        steps, levels = np.sort(np.abs(np.diff(y[near]))), np.sort(above[near])
        step, level = steps[len(steps) // 2], levels[len(levels) // 4]
        low = np.flatnonzero(above[near] < (above[top] + level) / 2) + near.start
        left, right = low[low < top], low[low > top]
        if above[top] - level > _CLEAR * max(step, rounding) and len(left) and len(right):
            width = right[0] - left[-1] - 1
            if width < half / 2 and above[top] == above[left[-1] : right[0]].max():
                found[(left[-1] + right[0]) // 2] = width
    return found


def widths_along(found: dict[int, int], points: int) -> Array:
    """The half-height width in samples along the axis: a line through those of clear peaks."""
    if not found:
        return np.full(points, np.clip(points / 400, 3, 25))  # usual for TOF spectra
    at, widths = np.array(list(found.items()), float).T
    i, j = np.triu_indices(len(at), 1)
    slope = np.median((widths[j] - widths[i]) / (at[j] - at[i])) if len(at) >= 6 else 0.0
    line = np.median(widths - slope * at) + slope * np.arange(points)
    return np.clip(line, widths.min(), widths.max())
