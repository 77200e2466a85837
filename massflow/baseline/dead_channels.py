"""Bridging dead channels: zeros amid a background, which would pull a baseline down.

``bridged`` finds them in each spectrum alone, and ``bridged_at`` takes those of a whole slide.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from .. import kernels
from ..core.block import Block

_NEAR = 32  # points on each side of a run, which must lie clear of any threshold
_STRAYS = 4  # other runs in a spectrum, beyond which they may be the work of a threshold


def bridged(block: Block) -> Block:
    """Finite spectra in rising m/z, with a line across each run of dead channels."""
    if block.values.min(initial=1) > 0:
        return block
    table, count = kernels.abrupt_runs(*block.spectra)
    dead = [
        run
        for row, runs in groupby(table[:count].tolist(), itemgetter(0))
        for run in _dead_runs(block, row, [slice(start, stop) for _, start, stop in runs])
    ]
    if not dead:
        return block
    marked = replace(block, values=block.values.copy())
    for run in dead:
        marked.values[run] = np.nan
    return replace(block, values=kernels.bridge_gaps(*marked.spectra))


def bridged_at(block: Block, mz: Sequence[float]) -> Block:
    """With a line across these channels of a shared axis, in the spectra where they are dead.

    A lone zero is left to ``bridged``: where one spectrum cannot show it, it hardly matters.
    """
    listed = np.pad(np.isin(block.axis, mz), 1)
    in_a_run = np.tile(listed[:-2] | listed[2:], len(block))
    dead = np.where(in_a_run, block.values <= 0, block.values < 0)
    dead &= np.tile(listed[1:-1], len(block))
    marked = replace(block, values=np.where(dead, np.nan, block.values))
    return replace(block, values=np.where(dead, kernels.bridge_gaps(*marked.spectra), block.values))


def _dead_runs(block: Block, row: int, runs: list[slice]) -> list[slice]:
    """Those of one spectrum's abrupt runs that a threshold does not explain."""
    values, y = block.values, block.values[block.offsets[row] : block.offsets[row + 1]]
    zero = y == 0
    if 2 * np.count_nonzero(zero) >= len(y):  # zero is its background
        return []
    if np.count_nonzero(zero[1:] > zero[:-1]) <= len(runs) + _STRAYS:
        return runs
    clear = 2 * np.abs(y[~zero]).min()  # any threshold is at about the smallest non-zero value
    return [
        run
        for run in runs
        if min(values[run.start - _NEAR : run.start].min(), values[run.stop :][:_NEAR].min())
        > clear
    ]
