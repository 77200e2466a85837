"""Writing an imzML pair: continuous for a shared axis, processed for own axes or sparse spectra."""

import hashlib
import itertools
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array, Block, offsets_of
from ...core.dataset import Dataset
from ...core.kind import DROPPED, PROFILE, Kind
from ...core.mixtures import LEVEL, POLARITY
from ...core.per_pixel import BlockStream, emitted
from ...core.spacing import sparse_kind
from ...errors import FormatError, warn
from ..record import stored_record
from . import markup
from .appendix import write_appendix
from .markup import term

_PIXELS, _POINTS = 16, 2**20  # of the sample


def write(path: Path, slide: Dataset, blocks: BlockStream) -> None:
    layout, identity, digest = slide.layout, uuid.uuid4(), hashlib.sha1()
    mz_type, value_type = _stored_type(layout.mz_dtype), _stored_type(layout.dtype)
    slide, written, unsorted = _without_negative_places(slide, path.name), 0, False
    sparse, gaps = _kind_without_zeros(slide, mz_type.itemsize, value_type.itemsize), 0
    shared, lengths = None if sparse else layout.mz, []
    # In a dense profile NaN marks a gap, where 0 or a missing point would be a wrong value.
    finite = sparse or slide.kind.centroids or slide.kind.sparse or slide.kind.holes == DROPPED
    with path.with_suffix(".ibd").open("wb") as ibd:

        def put(values: Array) -> int:
            nonlocal written
            digest.update(values.data)
            offset, written = written, written + ibd.write(values.data)
            return offset

        put(np.frombuffer(identity.bytes, np.uint8))
        if shared is not None:
            put(_exact(np.sort(shared), mz_type))
        for given in blocks:
            block = given.sorted()
            unsorted = unsorted or block is not given
            block, count = _without_gaps(block, bool(sparse)) if finite else (block, 0)
            gaps, values = gaps + count, _exact(block.values, value_type)
            if not block.own_axes:
                put(values)
                continue
            mz, ends = _exact(block.axis, mz_type), block.offsets.tolist()
            lengths.append(block.lengths)
            for low, high in itertools.pairwise(ends):
                put(mz[low:high])
                put(values[low:high])
        others = emitted(blocks.values)
        mixed = {key: others.pop(key) for key in (POLARITY, LEVEL) if key in others}
        record = stored_record(slide) | {"per_pixel": write_appendix(put, others)}
    if sparse:
        record["kind"] = sparse.as_json()
    if gaps:
        warn(
            f"Other programs cannot use NaN or infinite intensities, so {gaps:,} in {path.name} "
            f"were {'left out' if shared is None else 'written as 0'}. Save as Zarr to keep them."
        )
    if unsorted:
        warn(f"Other programs need rising m/z in imzML, so the points in {path.name} were sorted.")
    layout = layout.with_lengths(np.concatenate(lengths) if lengths else None)
    mode = term("processed" if shared is None else "continuous")
    storage = mode, term("uuid", f"{{{identity}}}"), term("sha1", digest.hexdigest())
    with path.open("w", encoding="ascii", errors="xmlcharrefreplace", newline="\n") as xml:
        xml.write(markup.header(slide, mixed, record, storage, mz_type, value_type))
        xml.writelines(markup.spectra(slide, mixed, layout, mz_type.itemsize, value_type.itemsize))
        xml.write("</spectrumList>\n</run>\n</mzML>\n")


def _without_negative_places(slide: Dataset, name: str) -> Dataset:
    lowest = slide.coordinates.min(axis=0)
    if not (shifts := np.where(lowest < 0, 1 - lowest, 0)).any():
        return slide
    moved = " and ".join(f"{side} by {n}" for side, n in zip("xyz", shifts, strict=True) if n)
    warn(f"imzML has no negative coordinates, so those in {name} were shifted: {moved}.")
    return replace(slide, coordinates=slide.coordinates + shifts)


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A float type wherever that is exact, since some readers know no other type."""
    if dtype.kind in "iu" and dtype.itemsize == 8:
        return np.dtype("<i8")
    return np.dtype("<f4" if np.can_cast(dtype, np.float32) else "<f8")


def _exact(values: Array, dtype: np.dtype[Any]) -> Array:
    stored = np.ascontiguousarray(values, dtype)
    if not np.can_cast(values.dtype, dtype) and not np.array_equal(stored, values, equal_nan=True):
        raise FormatError(
            f"imzML has no type that holds these {values.dtype} values. Save as Zarr."
        )
    return stored


def _kind_without_zeros(slide: Dataset, mz_bytes: int, value_bytes: int) -> Kind | None:
    """The kind of the spectra without their zeros, or None if that would not halve the file."""
    source, kind, shared = slide.source, slide.kind, not slide.layout.own_axes
    # Resampling may have spread a sparse profile over a grid.
    plain = shared and kind == PROFILE and "resample" in slide.steps_so_far
    if not (kind.centroids or kind.sparse or plain) or not slide.layout.counted:
        return None  # uncounted points are those that a step or reader has kept already
    sample = source.take(source.sample_pixels(_PIXELS, _POINTS))
    filled = np.count_nonzero(np.isfinite(sample.values) & (sample.values != 0))
    stored = len(sample.values) * (value_bytes + (0 if shared else mz_bytes))
    if 2 * filled * (mz_bytes + value_bytes) >= stored:
        return None
    if kind.centroids:
        return kind
    found = sparse_kind(source, sample, kind) if plain else kind
    return found and replace(found, holes=DROPPED)


def _without_gaps(block: Block, drop_zeros: bool) -> tuple[Block, int]:
    """The block without NaN and infinities, and their count. On a shared axis they become 0."""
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
