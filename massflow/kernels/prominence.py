"""How far maxima rise out of their surroundings, as ``scipy.signal`` defines it.

Importing that takes longer than learning from a slide.
"""

import numpy as np

from .compiler import Array, inline, kernel


def prominences(y: Array, tops: Array, reach: int) -> Array:
    """Of each top, its height over the higher of its valleys. A valley is the lowest point before
    a higher one, and within ``reach``."""
    return _prominences(y, tops, reach, np.empty(len(tops)))


@kernel
def _prominences(y: Array, tops: Array, reach: int, out: Array) -> Array:
    for k in range(len(tops)):
        top = tops[k]
        left = _valley(y, top, -1, min(reach, top))
        out[k] = y[top] - max(left, _valley(y, top, 1, min(reach, len(y) - 1 - top)))
    return out


@inline
def _valley(y: Array, top: int, step: int, points: int) -> float:
    lowest = height = y[top]
    for away in range(1, points + 1):
        value = y[np.uintp(top + step * away)]
        if value > height:
            break
        lowest = min(lowest, value)
    return lowest


def widths_at(y: Array, tops: Array, levels: Array) -> Array:
    """In samples, between the places where each peak falls to its level."""
    return _widths_at(y, tops, levels, np.zeros(len(tops)))


@kernel
def _widths_at(y: Array, tops: Array, levels: Array, out: Array) -> Array:
    for k in range(len(tops)):
        for step in range(-1, 2, 2):
            i = tops[k]
            while 0 < i < len(y) - 1 and y[i] > levels[k]:
                i += step
            beyond = (levels[k] - y[i]) / (y[i - step] - y[i]) if y[i] < levels[k] else 0.0
            out[k] += step * (i - tops[k]) - beyond
    return out
