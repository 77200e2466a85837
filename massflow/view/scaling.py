"""The intensities to show so that a baseline can be judged, however tall the peaks are."""

from collections.abc import Sequence

import numpy as np

from ..core.selection import Range
from .thinning import Curve

_ROOM = 0.8  # over the baseline, as a share of its size: enough for a signal 1 / 0.6 times as high
_SPREADS = 4  # of the signal around the baseline, which keeps the noise in view


def baseline_limits(curves: Sequence[Curve]) -> Range | None:
    """From the outlines of raw, corrected and baseline. None where no peak need be cut off."""
    raw, corrected, baseline = ((x[np.isfinite(y)], y[np.isfinite(y)]) for x, y in curves)
    if not len(baseline[1]) or not (signal := raw[1] != 0).any():
        return None
    low, high = min(baseline[1].min(), 0), max(baseline[1].max(), 0)
    apart = np.abs(raw[1] - np.interp(raw[0], *baseline))[signal]
    # Half of a thinned line's points are the tops of the noise, so this is past the median.
    near, usual = np.quantile(apart, [0.1, 0.6])
    room = max(_ROOM * (high - low), usual + _SPREADS * (usual - near))
    every = np.concatenate([raw[1], corrected[1], [low, high]])
    if not room or (every.min() >= low - room and every.max() <= high + room):
        return None
    return float(max(low - room, every.min())), float(min(high + room, every.max()))
