"""Fitting binned spectra by known curves plus a smooth one, with their own peaks set aside.

Rows hold a few hundred bins, so plain loops are quick enough, and they compile soonest.
"""

import numpy as np

from .compiler import Array, inline, kernel
from .geometry import add_multiple, dot
from .memory import empty
from .selection import median_of

_ROUNDS = 8  # at most, of looking for a pixel's own peaks
_SEED = 3.5  # noise deviations that make a peak
_DIP = 7.0  # and a dip: more, as the ground beside a peak is low until that is set aside
_NO_WEIGHT = 1e-12  # keeps the system solvable where nothing else has weight


@kernel
def fit_bins(
    means: Array, weights: Array, seen: Array, drawn: Array, ridges: Array, lam: float, wary: bool
) -> tuple[Array, Array]:
    """Each row's baseline, and its misfit: 1 for pure noise.

    A row is regressed on the curves ``seen``, with ``ridges`` on their shares, and the same mix of
    ``drawn`` is taken. The rest is smoothed with ``lam``. Peaks lose their weight for the next
    round. If ``wary``, dips do too, and bins of zeros do not count towards the noise.
    """
    bins = means.shape[1]
    levels, misfits = empty((len(means), bins)), empty(len(means))
    gram, work = empty((len(seen), len(seen) + 1)), empty((9, bins))
    kept, after, rest, roots, scores = work[0], work[1], work[2], work[3], work[4]
    heard = work[8]
    for row in range(len(means)):
        y, weight, level = means[row], weights[row], levels[row]
        for i in range(bins):
            after[i], roots[i] = weight[i], np.sqrt(weight[i])
            heard[i] = 0.0 if wary and y[i] == 0 else weight[i]
        for _ in range(_ROUNDS):
            for i in range(bins):
                kept[i], after[i], rest[i], level[i] = after[i], weight[i], y[i], 0.0
            _regress(rest, kept, seen, drawn, ridges, level, gram, work[5])
            _smooth(rest, kept, lam, level, work[5], work[6], work[7])
            count = 0
            for i in range(bins):
                scores[i] = rest[i] * roots[i]
                work[5, np.uintp(count)] = abs(scores[i])
                count += heard[i] > 0
            typical = median_of(work[5][:count]) if count else 0.0
            _set_aside(scores, 1.4826 * typical, wary, after)
            changes = 0
            for i in range(bins):
                changes += after[i] != kept[i]
            if not changes:
                break
        step = _typical_step(rest, heard, work[5])
        misfits[row] = typical / step if step > 0 else 0.0
    return levels, misfits


@inline
def _regress(
    rest: Array,
    weights: Array,
    seen: Array,
    drawn: Array,
    ridges: Array,
    mix: Array,
    gram: Array,
    weighted: Array,
) -> None:
    count = len(seen)
    for k in range(count):
        for i in range(len(weighted)):
            weighted[i] = weights[i] * seen[k, i]
        for j in range(k, count + 1):
            gram[k, j] = dot(weighted, seen[j] if j < count else rest)
        gram[k, k] += ridges[k]
        size = gram[k, k]
        for j in range(k):
            for i in range(k, count + 1):
                gram[k, i] -= gram[j, k] / gram[j, j] * gram[j, i]
        if not gram[k, k] > 1e-8 * size:  # it adds nothing to the curves before it
            for i in range(k, count + 1):
                gram[k, i] = 1.0 if i == k else 0.0
    for k in range(count - 1, -1, -1):
        for j in range(k + 1, count):
            gram[k, count] -= gram[k, j] * gram[j, count]
        gram[k, count] /= gram[k, k]
        add_multiple(rest, -gram[k, count], seen[k])
        add_multiple(mix, gram[k, count], drawn[k])


@inline
def _smooth(
    rest: Array, weights: Array, lam: float, level: Array, ks: Array, bks: Array, hks: Array
) -> None:
    """Move the smooth part of ``rest`` to ``level``, by the recurrence of ``whittaker.py``."""
    a = b = c = g = h = 0.0
    softness = 1 / lam
    for i in range(len(rest)):
        w, k = max(weights[i], _NO_WEIGHT) * softness, 1 / (c + 1)
        bk, hk, u = b * k, h * k, b * b + b
        ks[i], bks[i], hks[i] = k, bk, hk
        a, g = a + w, g + w * rest[i] - b * hk
        a, b, c, h = a - b * bk, u * k - a, (c - b - u) * k + a, hk - g
    slope = (h - b / a * g) / (c - b / a * b)
    z = g / a - b / a * slope
    for i in range(len(rest) - 1, -1, -1):
        z -= slope
        slope = ks[i] * slope + hks[i] - bks[i] * z
        rest[i] -= z
        level[i] += z


@inline
def _set_aside(scores: Array, noise: float, dips: bool, weights: Array) -> None:
    """Zero the runs above ``noise`` that make a peak, and one place on either side."""
    stop = 0
    for i in range(len(scores)):
        if scores[i] > _SEED * noise and i >= stop:
            first = stop = i
            while first >= 0 and scores[first] > noise:
                first -= 1
            while stop < len(scores) and scores[stop] > noise:
                stop += 1
            for j in range(max(first, 0), min(stop + 1, len(scores))):
                weights[j] = 0
    for i in range(len(scores) if dips else 0):
        if scores[i] < -_DIP * noise:
            weights[i] = 0


@inline
def _typical_step(residuals: Array, weights: Array, steps: Array) -> float:
    """The median step between neighbours that have weight, scaled like one residual."""
    count, last = 0, -1
    for i in range(len(weights)):
        if weights[i] > 0:
            if last >= 0:
                both = weights[i] * weights[last] / (weights[i] + weights[last])
                steps[count] = abs(residuals[i] - residuals[last]) * np.sqrt(both)
                count += 1
            last = i
    return median_of(steps[:count]) if count >= 8 else 0.0
