"""What is wrong with the baseline of one spectrum, measured against that spectrum's own noise.

The spectrum is cut into equal segments. A segment's *floor* is its 10th percentile, and *level
ground* is a flat stretch of signal between peaks, on which a good baseline lies.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.block import Array, true_runs

FEWEST_POINTS = 64
# The severity above which a symptom counts.
LIMITS = {
    "climbs": 0.1,
    "below": 0.1,
    "baseline_left": 0.25,
    "partly_subtracted": 0.5,
    "sags": 2.5,
    "erased": 0.95,
}
_SEGMENTS, _SHORTEST_SEGMENT = 48, 32
_TALLEST = 12  # peaks that are looked at
_SAG_SHARE = 1 / 8  # of the spectrum: the shortest stretch that is searched for a sag
_TOUCH = 1.5  # noise deviations within which ground counts as level, or as on the baseline
_CROWDED = 0.6  # a sagging stretch has less than this share of level ground
_LEVEL = 8  # the fewest points of level ground
_PARTS = 4  # of the spectrum, each with its own noise estimate in the search for a sag
_QUIETEST = 0.7  # the spread of the quietest tenth of a part's windows, in noise deviations
_TENTH = 1.28  # standard deviations from the mean of normal noise down to its 10th percentile
_REACH = 3  # from a peak's top to its feet, in half-height widths


@dataclass(frozen=True)
class Symptom:
    severity: float = 0.0
    mz_range: tuple[float, float] | None = None  # where it shows best


def symptoms(mz: Array, raw: Array, baseline: Array, scale: float) -> dict[str, Symptom]:
    """By the names in ``LIMITS``; empty for a spectrum that is too short or flat to judge.

    ``baseline`` is what was subtracted: ``scale`` times the estimate.
    """
    kept = np.flatnonzero(np.isfinite(raw) & np.isfinite(baseline))
    if (mz[1:] < mz[:-1]).any():
        kept = kept[np.argsort(mz[kept], kind="stable")]
    if len(kept) < FEWEST_POINTS or raw[kept].min() == raw[kept].max():
        return {}
    unit = float(np.abs(raw[kept].astype(float)).max())
    y, b = (a[kept].astype(float) / unit for a in (raw, baseline))
    ys, bs = _segments(y), _segments(b)
    noise, floor = _noise(ys), _quantile(ys, 0.1)
    estimate = bs / scale if scale else np.broadcast_to(floor[:, None], ys.shape)

    below = ys - bs < -(3 * noise[:, None] + 0.02 * np.abs(bs))
    spared = (1 - scale) * estimate.mean(axis=1) > noise
    return {
        "climbs": _climb(mz[kept], y, b, floor, noise),
        "sags": _sag(mz[kept], y, b / scale) if scale else Symptom(),
        "erased": _erased(mz[kept], y, b, noise),
        "below": Symptom(float(below.mean())),
        "baseline_left": Symptom(float(_missed(ys - estimate, floor, noise).mean())),
        "partly_subtracted": Symptom(float(spared.mean()) if scale <= 0.85 else 0.0),
    }


def _segments(values: Array) -> Array:
    """The segments as rows. A few points at the end are left out."""
    count = min(_SEGMENTS, len(values) // _SHORTEST_SEGMENT)
    return values[: len(values) // count * count].reshape(count, -1)


def _quantile(rows: Array, share: float) -> Array:
    rank = int(share * rows.shape[1])
    return np.partition(rows, rank, axis=1)[:, rank]


def _noise(rows: Array) -> Array:
    """Each row's standard deviation, from differences that a slope or a few peaks do not move."""
    lag = 3  # a digitiser's neighbouring samples are correlated
    bends = np.abs(rows[:, 2 * lag :] - 2 * rows[:, lag:-lag] + rows[:, : -2 * lag]) / np.sqrt(6)
    middle = _quantile(bends, 0.5) / 0.6745
    # Sparse counts are mostly equal, so their median is zero, and a run of zeros shows no noise of
    # its own. Noise-free data get a floor.
    sparse = 1.2533 * np.maximum(bends.mean(axis=1), bends.mean())
    silent = (middle == 0) | ((rows == 0).mean(axis=1) > 0.25)
    return np.maximum(np.where(silent, np.maximum(middle, sparse), middle), 1e-4)


def _missed(rest: Array, floor: Array, noise: Array) -> Array:
    """Which segments still hold baseline. ``rest`` is the raw signal minus the estimate."""
    low = _quantile(rest, 0.1)
    # A baseline along the bottom of the noise lies two deviations under its 10th percentile.
    plainly = low - 2 * noise > np.maximum(noise, 0.2 * np.abs(floor))
    # That offset is the same everywhere, so level ground that is higher than elsewhere was missed.
    noise = np.median(sliding_window_view(np.pad(noise, 2, "edge"), 5), axis=1)
    heights = low / noise + _TENTH
    above = heights - np.quantile(heights, 0.1).clip(0, 2.5)
    chance = max(1, 8 / np.sqrt(rest.shape[1]))  # over four standard errors of that percentile
    level = (low > 0) & (_quantile(rest, 0.5) - low < 2 * noise)  # no zeros, and no crowd of peaks
    return plainly | (level & (above > np.maximum(chance, 0.1 * np.abs(floor / noise + _TENTH))))


def _climb(mz: Array, y: Array, b: Array, floor: Array, noise: Array) -> Symptom:
    """The largest share of a tall peak's area that lies under a bulge of the baseline.

    Peaks are found in the raw spectrum, so that one which the baseline swallows is found too.
    """
    rows, worst = _segments(y), Symptom()
    length, around = rows.shape[1], np.pad(floor, 1, mode="edge")
    tops = rows.argmax(axis=1) + length * np.arange(len(rows))
    heights = y[tops] - floor
    ground = np.minimum(floor, (around[:-2] + around[2:]) / 2)
    tall = np.flatnonzero(heights > 10 * noise)
    for row in tall[np.argsort(-heights[tall] / noise[tall])][:_TALLEST].tolist():
        top = int(tops[row])
        start = max(top - length, 0)
        near = y[start : top + length]
        low = np.flatnonzero(near < (y[top] + ground[row]) / 2) + start
        side = int(np.searchsorted(low, top))
        if side in (0, len(low)):
            continue  # a slope or a hump
        reach = _REACH * int(low[side] - low[side - 1])
        left, right = top - reach, top + reach
        if left < 0 or right >= len(y):
            continue
        chord = (b[left] + b[right]) / 2
        if b[top] - chord < 2 * noise[row]:
            continue
        under = b[left : right + 1]
        lost = float(under.sum() - chord * len(under))
        rest = y[left : right + 1] - under
        left_over = float((rest - max(np.partition(rest, reach // 2)[reach // 2], 0)).sum())
        # Among close neighbours that area can vanish, so count at least the peak's upper half.
        left_over = max(left_over, float(rest[reach]) * reach / _REACH / 2, 0.0)
        if lost > 0 and (share := lost / (lost + left_over)) > worst.severity:
            shown = mz[max(left - reach, 0)], mz[min(right + reach, len(y) - 1)]
            worst = Symptom(share, (float(shown[0]), float(shown[1])))
    return worst


def _sag(mz: Array, y: Array, b: Array) -> Symptom:
    """How far level ground between peaks lies above the baseline, where that hangs in a long arc.

    A valley between overlapping peaks lies high too, but is not level for the width of a peak.
    """
    rows = _segments(y - b)
    tall = rows[np.argsort(rows.max(axis=1))[-_TALLEST:]]
    width = np.median((tall > tall.max(axis=1, keepdims=True) / 2).sum(axis=1))
    step = min(max(int(width), _LEVEL) // 2, rows.size // (4 * _PARTS))
    windows = sliding_window_view(rows.ravel(), 2 * step)[::step]
    spreads = windows.std(axis=1)
    parts = np.array_split(spreads, _PARTS)
    unit = np.concatenate([np.full(len(p), np.quantile(p, 0.1) / _QUIETEST + 1e-4) for p in parts])
    heights, worst = windows.mean(axis=1) / unit, Symptom()
    ground = (np.diff(heights, 2, prepend=0, append=0) > -1) & (spreads < _TOUCH * unit)
    if ground.any():  # remove the constant offset of a baseline along the bottom of the noise
        heights -= np.quantile(heights[ground], 0.2).clip(0, 3)
    ends = true_runs(heights > _TOUCH)
    for first, stop in ends[np.diff(ends)[:, 0] > _SAG_SHARE * len(windows)]:
        levels, under = heights[first:stop][ground[first:stop]], b[first * step : stop * step]
        arc = (np.linspace(under[0], under[-1], len(under)) - under).max()
        sags = 1 < len(levels) < _CROWDED * (stop - first) and arc > unit[first:stop].mean()
        if sags and (depth := float(np.median(levels))) > worst.severity:
            worst = Symptom(depth, (float(mz[first * step]), float(mz[stop * step])))
    return worst


def _erased(mz: Array, y: Array, b: Array, noise: Array) -> Symptom:
    """The share of the signal's height that is gone. Signal is what rises and falls again."""
    rise = y - np.maximum(np.minimum.accumulate(y), np.minimum.accumulate(y[::-1])[::-1])
    height, left = ((_segments(a).max(axis=1) - 5 * noise).max() for a in (rise, y - b))
    if height < 10 * np.median(noise):
        return Symptom()
    where = mz[rise > rise.max() / 2]
    return Symptom(float(1 - max(left, 0) / height), (float(where[0]), float(where[-1])))
