"""Finding the runs of zeros into which a signal drops abruptly from a level background."""

import numpy as np

from .compiler import Array, inline, kernel, loop
from .lanes import bit_length, bits, count_bits, load, total
from .memory import empty

_FLANK = 32  # positive points on each side of a run of zeros
_LONG = 6  # zeros in a row, which noise does not make
_A_FLANK, _AN_EDGE = (0.0,) * _FLANK, (0.0,) * 4  # an edge is the part next to the run
_EVERY_POINT = 2**_FLANK - 1


@kernel
def abrupt_runs(values: Array, offsets: Array) -> tuple[Array, int]:
    """A table with the spectrum, start and stop of each run; and how many of its rows are used."""
    runs, count = empty((len(values) // _FLANK, 3), np.intp), 0
    for row in range(len(offsets) - 1):
        stop = offsets[row]
        while True:
            start, stop = _next_run(values, stop, offsets[row + 1])
            if start == stop:
                break
            runs[count, 0], runs[count, 1], runs[count, 2] = row, start, stop
            count += 1
    return runs, count


@loop
def _next_run(y: Array, at: int, end: int) -> tuple[int, int]:
    """An empty one if there is none."""
    while at + 2 * _FLANK < end:
        others = _not_positive(y, at)
        if others:
            at += bit_length(others)  # no flank holds the last of them
            continue
        start = at + _FLANK
        while start + _FLANK < end and not _not_positive(y, start):
            start += _FLANK
        while start < end and y[np.uintp(start)] > 0:
            start += 1
        at = start
        while at < end and y[np.uintp(at)] == 0:
            at += 1
        if start < at <= end - _FLANK and not _not_positive(y, at) and _drops(y, start, at):
            return start, at
    return end, end


@inline
def _not_positive(y: Array, at: int) -> int:
    return bits(load(_A_FLANK, y, at) > 0.0) ^ _EVERY_POINT


@inline
def _drops(y: Array, start: int, stop: int) -> bool:
    """Noise that reaches zero also comes near it, and so do the feet of peaks. So the flanks'
    median must be under twice their minimum, or 1.5 times for a single zero. A long run is no
    chance, so the mean next to it takes the place of the minimum.
    """
    if stop - start >= _LONG:
        left, right = load(_AN_EDGE, y, start - len(_AN_EDGE)), load(_AN_EDGE, y, stop)
        limit = 2 * min(total(left), total(right)) / len(_AN_EDGE)
    else:
        lowest = y[np.uintp(stop)]
        for i in range(_FLANK):
            lowest = min(lowest, y[np.uintp(start - 1 - i)], y[np.uintp(stop + i)])
        limit = (1.5 if stop - start == 1 else 2.0) * lowest
    before, after = load(_A_FLANK, y, start - _FLANK), load(_A_FLANK, y, stop)
    return count_bits(bits(before < limit)) + count_bits(bits(after < limit)) >= _FLANK
