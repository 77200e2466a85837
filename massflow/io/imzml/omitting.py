"""The points that an imzML of centroids or sparse profiles leaves out: zeros and NaN."""

from dataclasses import replace

import numpy as np

from ...core.block import Block, offsets_of
from ...core.dataset import Dataset
from ...core.kind import DROPPED, PROFILE, Kind
from ...core.spacing import sparse_kind

_PIXELS, _POINTS = 16, 2**20  # of the sample


def kind_without_zeros(slide: Dataset, mz_bytes: int, value_bytes: int) -> Kind | None:
    """What the spectra are without their zeros, if leaving those out at least halves the file."""
    source, kind, shared = slide.source, slide.kind, not slide.layout.own_axes
    # Resampling may have spread a sparse profile over a grid.
    plain = shared and kind == PROFILE and "resample" in slide.steps_so_far
    if not (kind.centroids or kind.sparse or plain) or not slide.layout.counted:
        return None  # points that are yet to be counted have been chosen by a step or a reader
    sample = source.take(source.sample_pixels(_PIXELS, _POINTS))
    filled = np.count_nonzero(np.isfinite(sample.values) & (sample.values != 0))
    stored = len(sample.values) * (value_bytes + (0 if shared else mz_bytes))
    if 2 * filled * (mz_bytes + value_bytes) >= stored:
        return None
    if kind.centroids:
        return kind
    found = sparse_kind(source, sample, kind) if plain else kind
    return found and replace(found, holes=DROPPED)


def without_gaps(block: Block, drop_zeros: bool) -> tuple[Block, int]:
    """With the count of NaN and infinite values. On an axis that stays shared, they become 0."""
    kept = np.isfinite(block.values)
    gaps = len(kept) - np.count_nonzero(kept)
    if drop_zeros:
        kept &= block.values != 0
    elif not gaps:
        return block, 0
    elif not block.own_axes:
        return replace(block, values=np.where(kept, block.values, 0)), int(gaps)
    at = np.flatnonzero(kept)
    mz = block.axis[at if block.own_axes else at % max(len(block.axis), 1)]
    return Block(block.values[at], offsets_of(block.counts(kept)), mz, True), int(gaps)
