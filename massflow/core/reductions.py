"""Sums over a whole slide: along each spectrum, or across the pixels."""

import functools
from collections.abc import Sequence

import numpy as np

from .. import kernels
from ..errors import warn
from .array_source import is_lazy
from .binning import Bins, mz_ends
from .block import Array, Block, read_only
from .dataset import Dataset
from .kind import DROPPED, Kind
from .naming import axis_name
from .running import map_blocks
from .selection import EVERYTHING, Range, Selection, selected_from, with_all_pixels, within
from .source import Processed, Source, axes_of
from .work import Work


def block_window_sums(block: Block, start: int, low: float, high: float) -> Array:
    counted, inside = np.isfinite(block.values), within(block.axis, (low, high))
    if block.own_axes:
        counted &= inside
        return np.bincount(block.rows[counted], block.values[counted], len(block)).astype(float)
    kept = np.where(block.matrix(counted) & inside, block.matrix(block.values), 0)
    return np.asarray(kept.sum(axis=1, dtype=np.float64))


def block_totals(block: Block) -> Array:
    """The total ion current of each spectrum, leaving out gaps."""
    totals, filled = np.zeros(len(block)), block.lengths > 0
    with np.errstate(invalid="ignore", over="ignore"):
        if block.own_axes:
            totals[filled] = np.add.reduceat(block.values, block.offsets[:-1][filled], dtype=float)
        else:  # three times as fast
            totals = block.matrix(block.values).sum(axis=1, dtype=float)
    return totals if np.isfinite(totals).all() else block_window_sums(block, 0, -np.inf, np.inf)


def column_sums(matrix: Array, columns: Array) -> Array:
    """Of the finite values in these columns, which rise."""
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
        return block_totals(block)[None], *mz_ends(block)
    rising, (lows, highs) = block.as_float().sorted(), map(read_only, windows.T)
    return kernels.sums_within(*rising.spectra, *rising.axes, lows, highs), *mz_ends(block)


def window_sums(data: Dataset, low: float, high: float, work: Work) -> Array:
    """Per pixel, the sum of the finite intensities with ``low <= m/z <= high``.

    It is NaN if nothing was measured there.
    """
    sums: Array = sums_in_windows(data, [(low, high)], work)[0]
    return sums


def sums_in_windows(data: Dataset, windows: Sequence[Range], work: Work) -> Array:
    """``window_sums`` of each window, as ``(windows, pixels)``, in at most one pass."""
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
        ends = mz_ends(Block.dense(mz[None], mz))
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
    if (
        skips and 2 * part.layout.points <= source.layout.points
    ):  # the reader may leave out the rest
        source = part
    mz = source.layout.mz
    assert mz is not None
    columns = [np.flatnonzero(within(mz, window)) for window in windows]
    function = functools.partial(_shared_sums, columns=columns)
    parts = map_blocks(source, function, source.layout.spans(rows), work.workers)
    return np.concatenate(parts, axis=1)


def _is_measured(data: Dataset, low: float, high: float, first: float, last: float) -> bool:
    """Warns if not. Between centroids, and where zeros were dropped, no point means no signal."""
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


def sums_and_counts(block: Block, start: int, chosen: Array | None) -> Array:
    matrix = block.matrix(block.values)
    if chosen is not None:
        matrix = matrix[chosen[start : start + len(block)]]
    with np.errstate(invalid="ignore", over="ignore"):
        sums = matrix.sum(axis=0, dtype=np.float64)
    if np.isfinite(sums).all():
        return np.stack([sums, np.full(len(sums), len(matrix))])
    finite = np.isfinite(matrix)
    return np.stack([matrix.sum(axis=0, dtype=np.float64, where=finite), finite.sum(axis=0)])


def mean_intensity(source: Source, chosen: Array | None, work: Work) -> Array:
    """The mean at each point of a shared axis, over all pixels or those of a boolean mask."""
    function = functools.partial(sums_and_counts, chosen=chosen)
    return mean_of(*work.sum(source, function, "Averaging", chosen))


def mean_spectrum(data: Dataset, work: Work, bins: Bins | None = None) -> tuple[Array, Array]:
    """The axis and the mean. Per-pixel axes go into ``bins``, or into some that suit them."""
    mz, by_mz = data.layout.mz, data.source.by_mz
    known = by_mz.mean if by_mz else None
    if mz is not None:
        return mz, mean_intensity(data.source, None, work) if known is None else known.copy()
    bins = bins or _known_bins(data.source, data.kind) or Bins.suited_to(data, work)
    if by_mz and known is not None and bins is by_mz.bins:
        return bins.mz.copy(), known.copy()
    return bins.mz.copy(), binned_mean(data.source, bins, work)


def slide_bins(data: Dataset, work: Work, mz_range: Range | None = None) -> Bins | None:
    """Those of the whole slide, so that its regions' means share an axis. A shared axis needs none.

    ``mz_range`` is that of ``data``, where it is known.
    """
    if data.layout.mz is not None:
        return None
    whole = with_all_pixels(data.source)
    axes = axes_of(whole)
    if known := _known_bins(axes, data.kind):
        return known
    mz_range = mz_range if whole.layout.pixels == len(data) else None
    axes.mean_bins = bins = Bins.suited_to(data, work, mz_range=mz_range, axes=axes)
    return bins


def _known_bins(source: Source, kind: Kind) -> Bins | None:
    found = source.by_mz and source.by_mz.bins, source.mean_bins
    return next((bins for bins in found if isinstance(bins, Bins) and bins.kind == kind), None)


def binned_mean(source: Source, bins: Bins, work: Work) -> Array:
    function = functools.partial(binned_sums_and_counts, bins=bins)
    return mean_of(*work.sum(source, function, "Averaging"))


def binned_sums_and_counts(block: Block, start: int, bins: Bins) -> Array:
    rows = np.arange(len(block))
    gaps = np.searchsorted(block.offsets, np.flatnonzero(~np.isfinite(block.values)), "right") - 1
    gapped = np.isin(rows, gaps)
    whole = block.take(rows[~gapped]) if len(gaps) else block
    total = np.stack([bins.total(whole), np.full(len(bins.mz), len(whole))])
    for row in rows[gapped]:
        total += sums_and_counts(Block.dense(bins.binned(block.take(row[None]))[None]), 0, None)
    return total


def mean_of(sums: Array, counts: Array) -> Array:
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
