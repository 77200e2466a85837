"""The two halves of a fit that sets peaks aside: regression, and marking what stands out."""

import numpy as np

from .compiler import Array, kernel
from .geometry import add_multiple, dot
from .selection import median_of


@kernel
def regress(rows: Array, weights: Array, seen: Array, drawn: Array) -> tuple[Array, Array]:
    """Fit each row by the curves ``seen``. Returns what is left, and the same mix of ``drawn``."""
    rest, mix, count = rows.copy(), np.zeros(rows.shape), len(seen)
    gram, weighted = np.empty((count, count + 1)), np.empty(rows.shape[1])
    for row in range(len(rows)):
        for k in range(count):
            for i in range(len(weighted)):
                weighted[i] = weights[row, i] * seen[k, i]
            for j in range(k, count):
                gram[k, j] = dot(weighted, seen[j])
            gram[k, count], size = dot(weighted, rows[row]), gram[k, k]
            for j in range(k):
                add_multiple(gram[k, k:], -gram[j, k] / gram[j, j], gram[j, k:])
            if not gram[k, k] > 1e-8 * size:  # it adds nothing to the curves before it
                gram[k, k:], gram[k, k] = 0.0, 1.0
        for k in range(count - 1, -1, -1):
            for j in range(k + 1, count):
                gram[k, count] -= gram[k, j] * gram[j, count]
            gram[k, count] /= gram[k, k]
            add_multiple(rest[row], -gram[k, count], seen[k])
            add_multiple(mix[row], gram[k, count], drawn[k])
    return rest, mix


@kernel
def without_peaks(residuals: Array, weights: Array, seed: float) -> tuple[Array, Array]:
    """The weights, zeroed where a row stands out of its own noise; and that noise."""
    kept, noise = weights.copy(), np.zeros(len(weights))
    scores, sizes = np.empty(weights.shape[1]), np.empty(weights.shape[1])
    for row in range(len(kept)):
        count = 0
        for i in range(len(scores)):
            scores[i] = residuals[row, i] * np.sqrt(weights[row, i])
        for i in range(len(scores)):
            sizes[np.uintp(count)] = abs(scores[i])
            count += weights[row, i] > 0
        if count:
            noise[row] = 1.4826 * median_of(sizes[:count])
            zero_peaks(scores, seed * noise[row], noise[row], kept[row])
    return kept, noise


@kernel
def zero_peaks(scores: Array, seed: float, foot: float, target: Array) -> None:
    """Zero the runs above ``foot`` that reach ``seed``, and one place on either side."""
    stop = 0
    for i in range(len(scores)):
        if scores[i] > seed and i >= stop:
            first = stop = i
            while first >= 0 and scores[first] > foot:
                first -= 1
            while stop < len(scores) and scores[stop] > foot:
                stop += 1
            target[max(first, 0) : stop + 1] = 0


@kernel
def misfits(residuals: Array, weights: Array) -> Array:
    """The typical size of each row's residuals over that of their steps: 1 for pure noise."""
    out = np.zeros(len(weights))
    scores, steps = np.empty(weights.shape[1]), np.empty(weights.shape[1])
    for row in range(len(out)):
        count, last = 0, -1
        for i in range(len(scores)):
            if weights[row, i] > 0:
                score = residuals[row, i] * np.sqrt(weights[row, i])
                if last >= 0:
                    both = np.sqrt(1 / weights[row, i] + 1 / weights[row, last])
                    steps[count - 1] = abs(residuals[row, i] - residuals[row, last]) / both
                scores[count], count, last = abs(score), count + 1, i
        step = median_of(steps[: count - 1]) if count > 8 else 0.0
        if step > 0:
            out[row] = median_of(scores[:count]) / step
    return out
