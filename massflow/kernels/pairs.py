"""Counting the pairs of values that lie close together."""

import numpy as np

from .compiler import Array, kernel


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
