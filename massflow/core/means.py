"""The mean spectrum of a slide, or of some of its pixels."""

import functools

import numpy as np

from .binning import Bins
from .block import Array, Block
from .dataset import Dataset
from .kind import DROPPED, PROFILE, Kind
from .selection import Range, with_all_pixels
from .source import Source, axes_of
from .work import Work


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


def kind_of_mean(data: Dataset) -> Kind:
    """Per-pixel axes are averaged in bins, so their mean has the zeros that they have dropped."""
    return PROFILE if data.layout.own_axes and data.kind.holes == DROPPED else data.kind


def slide_bins(data: Dataset, work: Work, mz_range: Range | None = None) -> Bins | None:
    """The bins for a mean of per-pixel axes, or None for a shared axis.

    They are those of the whole slide, so that the means of its regions share an axis.
    ``mz_range`` is the range of ``data``, where that is known.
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
