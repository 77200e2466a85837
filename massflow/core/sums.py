"""Sums along each spectrum: its total ion current, and its intensity in m/z windows."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import kernels
from ..errors import warn
from .array_source import is_lazy
from .binning import axis_ends
from .block import Array, Block, read_only
from .dataset import Dataset
from .kind import DROPPED, Kind
from .mixtures import require_unmixed
from .naming import axis_name
from .running import map_blocks
from .selection import EVERYTHING, Range, Selection, selected_from, within
from .source import Processed, Source
from .units import Width
from .work import Work


def block_totals(block: Block) -> Array:
    """The total ion current of each spectrum, leaving out gaps."""
    totals, filled = np.zeros(len(block)), block.lengths > 0
    with np.errstate(invalid="ignore", over="ignore"):
        if block.own_axes:
            totals[filled] = np.add.reduceat(block.values, block.offsets[:-1][filled], dtype=float)
        else:  # three times as fast
            totals = block.matrix(block.values).sum(axis=1, dtype=float)
    if np.isfinite(totals).all():
        return totals
    finite = np.where(np.isfinite(block.values), block.values, 0)
    if block.own_axes:
        return np.bincount(block.rows, finite, len(block))
    return np.asarray(block.matrix(finite).sum(axis=1, dtype=float))


def column_sums(matrix: Array, columns: Array) -> Array:
    """Each row's sum of its finite values in these columns, which are given in rising order."""
    first, last = columns[0], columns[-1]
    part = matrix[:, first : last + 1] if last - first < len(columns) else matrix.take(columns, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        sums: Array = part.sum(axis=1, dtype=float)
        if len(gapped := np.flatnonzero(~np.isfinite(sums))):
            part = part[gapped]
            sums[gapped] = np.where(np.isfinite(part), part, 0).sum(axis=1, dtype=float)
    return sums


def _shared_sums(block: Block, start: int, columns: Sequence[Array]) -> Array:
    matrix = block.matrix(block.values)
    return np.stack([column_sums(matrix, each) for each in columns])


def _sums_and_ends(block: Block, start: int, windows: Array) -> tuple[Array, float, float]:
    if windows.tolist() == [list(EVERYTHING)]:
        return block_totals(block)[None], *axis_ends(block.axis)
    rising, (lows, highs) = block.as_float().sorted(), map(read_only, windows.T)
    return kernels.sums_within(*rising.spectra, *rising.axes, lows, highs), *axis_ends(block.axis)


def windows_around(mz: Any, tolerance: float | str) -> list[Range]:
    width, middles = Width.parse(tolerance), np.asarray(mz)
    if middles.dtype.kind not in "iuf" or middles.ndim > 1 or not np.isfinite(middles).all():
        raise ValueError(f"mz must be a finite number, or a list of them, not {mz!r:.60}.")
    return [(m - width.at(m), m + width.at(m)) for m in middles.astype(float).ravel().tolist()]


def pixel_sums(data: Dataset, windows: list[Range], work: Work) -> Array:
    """As ``sums_in_windows``, but refuses a slide that mixes polarities, MS levels or scans."""
    for window in windows:
        require_unmixed(data, window)
    return sums_in_windows(data, windows, work)


def sums_in_windows(data: Dataset, windows: Sequence[Range], work: Work) -> Array:
    """``(windows, pixels)``: the sums of the finite intensities, in at most one pass.

    A window includes both of its ends. It gives NaN if nothing was measured there.
    """
    whole, pixels, (first, last) = selected_from(data.source)
    if whole is data.source or not whole.by_mz:
        return _sums_in_windows(data, windows, work)
    sums, mz = np.zeros((len(windows), len(data))), data.layout.mz
    with whole.unchanged():
        for row, (low, high) in zip(sums, windows, strict=True):
            if mz is None or within(mz, (low, high)).any():
                row[:] = whole.by_mz.sums(max(low, first), min(high, last), work.workers)[pixels]
    # Only the selection's own m/z values show whether a window without signal was measured.
    if empty := np.flatnonzero(~sums.any(axis=1)).tolist():
        sums[empty] = _sums_in_windows(data, [windows[i] for i in empty], work)
    return sums


def _sums_in_windows(data: Dataset, windows: Sequence[Range], work: Work) -> Array:
    source, mz = data.source, data.layout.mz
    sums, ends = np.zeros((len(windows), len(data))), (np.inf, -np.inf)
    if source.by_mz:
        ends = source.by_mz.mz_range
    elif mz is not None:
        ends = axis_ends(mz)
    elif windows:
        function = functools.partial(_sums_and_ends, windows=np.array(windows, float))
        parts, firsts, lasts = zip(*work.map(source, function, "Summing"), strict=True)
        np.concatenate(parts, axis=1, out=sums)
        ends = min(firsts), max(lasts)
    wanted = []
    for i, window in enumerate(windows if ends[0] <= ends[1] else ()):
        if not _is_measured(data, *window, *ends):
            sums[i] = np.nan
        elif mz is None or within(mz, window).any():
            wanted.append(i)
    if by_mz := source.by_mz:
        with source.unchanged():
            for i in wanted:
                sums[i] = by_mz.sums(*windows[i], work.workers)
    elif mz is not None and wanted:
        sums[wanted] = _on_shared_axis(source, [windows[i] for i in wanted], work)
    return sums


def _on_shared_axis(source: Source, windows: Sequence[Range], work: Work) -> Array:
    rows, (lows, highs) = source.block_rows(), zip(*windows, strict=True)
    part = Selection(source, None, (min(lows), max(highs)))
    skips = not is_lazy(source) and not isinstance(source, Processed)
    if skips and 2 * part.layout.points <= source.layout.points:
        source = part  # so that the reader can skip the rest of the axis
    mz = source.layout.mz
    assert mz is not None
    columns = [np.flatnonzero(within(mz, window)) for window in windows]
    function = functools.partial(_shared_sums, columns=columns)
    parts = map_blocks(source, function, source.layout.spans(rows), work.workers)
    return np.concatenate(parts, axis=1)


def _is_measured(data: Dataset, low: float, high: float, first: float, last: float) -> bool:
    """Whether the slide was measured in this window. It warns if not.

    Between centroids, or where zeros were dropped, a window without a point was measured as zero.
    """
    window, mz = f"{axis_name(data.metadata)} {low:.8g} to {high:.8g}", data.layout.mz
    if high < first or low > last:
        warn(f"{window} is outside the slide's range, {first:g} to {last:g}; the image is NaN.")
    elif np.isfinite(low) and any(a < low and high < b for a, b in data.curve_kind.range_holes):
        warn(f"{window} is outside the ranges that were measured; the image is NaN.")
    elif mz is not None and not within(mz, (low, high)).any() and _is_sampled(data.kind):
        warn(f"{window} lies between two points of the profiles; the image is NaN. Widen it.")
    else:
        return True
    return False


def _is_sampled(kind: Kind) -> bool:
    return kind.name == "profile" and kind.holes != DROPPED
