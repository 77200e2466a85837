"""Counting and averaging in the pooled peaks of many pixels, which are one rising list."""

import numpy as np

from .compiler import Array, kernel
from .memory import empty, zeroed
from .search import count_below


def pairs_within(rising: Array, probes: Array, distances: Array) -> Array:
    """For each of the rising distances, how many values follow the probed ones within it."""
    return _pairs_within(rising, probes, distances, np.zeros(len(distances), np.int64))


@kernel
def _pairs_within(rising: Array, probes: Array, distances: Array, counts: Array) -> Array:
    for probe in probes:
        last = probe  # each search gallops on from the one before, and so stays in cache
        for k in range(len(distances)):
            limit, step = rising[probe] + distances[k], 1
            while last + step < len(rising) and rising[np.uintp(last + step)] <= limit:
                last, step = last + step, 2 * step
            while step > 1:
                step //= 2
                if last + step < len(rising) and rising[np.uintp(last + step)] <= limit:
                    last += step
            counts[k] += last - probe
    return counts


@kernel
def ranks_around(rising: Array, centres: Array, shifts: Array) -> Array:
    """``np.searchsorted(rising, centres + shifts[:, None])``, quickest where all three rise."""
    ranks, first = empty((len(shifts), len(centres)), np.intp), 0
    for c in range(len(centres)):
        at = first
        for k in range(len(shifts)):
            ranks[k, c] = at = count_below(rising, centres[c] + shifts[k], False, at)
        first = ranks[0, c]
    return ranks


@kernel
def means_between(values: Array, ranks: Array, centres: Array) -> Array:
    """Of ``values[ranks[0, c]:ranks[1, c]]``, which lie near ``centres[c]``; that, if none do."""
    means = empty(len(centres))
    for c in range(len(centres)):
        misses = 0.0
        for i in range(ranks[0, c], ranks[1, c]):
            misses += values[np.uintp(i)] - centres[c]
        means[c] = centres[c] + misses / max(ranks[1, c] - ranks[0, c], 1)
    return means


@kernel
def capped_gaps(rising: Array, most: float) -> Array:
    """The running sum, from 0, of the gap before each value, where none counts more than this."""
    sums, summed, last = empty(len(rising) + 1), 0.0, -np.inf
    sums[0] = 0.0
    for i in range(len(rising)):
        summed, last = summed + min(rising[i] - last, most), rising[i]
        sums[np.uintp(i + 1)] = summed
    return sums


@kernel
def linear_bins(positions: Array, count: int) -> Array:
    """A histogram on ``range(count)``, in which each position is shared by the two beside it."""
    bins = zeroed(count)
    for position in positions:
        low = np.uintp(position)
        bins[low] += 1 - (position - low)
        bins[low + np.uintp(1)] += position - low
    return bins
