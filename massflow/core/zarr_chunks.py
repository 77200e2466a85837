"""Reading part of a Zarr array. The usual local ones are decoded here, in the calling thread.

The zarr library passes every chunk through one event loop, which costs more than decoding a small
chunk, and which threads have to share.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .block import Array


def _decoder(array: Any) -> Callable[[bytes], Array] | None:
    """From a chunk's file to its values. None for what only the library can read."""
    import numcodecs
    from zarr.storage import LocalStore

    if type(array.store) is not LocalStore or array.shards or array.filters:
        return None
    dtype, order = np.dtype(array.dtype), "C"
    if array.metadata.zarr_format == 2:
        codecs, order = list(array.compressors), array.metadata.order
    else:
        known = {"zstd": numcodecs.Zstd, "blosc": numcodecs.Blosc, "gzip": numcodecs.GZip}
        first, *names = (codec.to_dict()["name"] for codec in array.metadata.codecs)
        if first != "bytes" or not known.keys() >= set(names):
            return None
        codecs = [known[name]() for name in reversed(names)]
        endian = array.serializer.to_dict().get("configuration", {}).get("endian")
        dtype = dtype.newbyteorder(">" if endian == "big" else "<")
    shape = array.chunks

    def decode(data: bytes) -> Array:
        for codec in codecs:
            data = codec.decode(data)
        values: Array = np.frombuffer(data, dtype).reshape(shape, order=order)  # type: ignore[call-overload]
        return values

    return decode


def chunk_overlap(first: int, size: int, start: int, stop: int) -> tuple[slice, slice]:
    """Where a chunk meets ``start:stop``: within the chunk, and within that range."""
    low, high = max(first, start), min(first + size, stop)
    return slice(low - first, high - first), slice(low - start, high - start)


def _overlaps(start: int, stop: int, size: int) -> list[tuple[int, slice, slice]]:
    """The number of each chunk that meets ``start:stop``, with its ``chunk_overlap``."""
    firsts = range(start - start % size, stop, size)
    return [(first // size, *chunk_overlap(first, size, start, stop)) for first in firsts]


def read_box(array: Any, box: tuple[slice, ...]) -> Array:
    """``array[box]``, for a slice without a step along each dimension."""
    if not box or (decode := _decoder(array)) is None:
        return np.asarray(array[box])
    ranges = [side.indices(size)[:2] for side, size in zip(box, array.shape, strict=True)]
    out = np.empty([stop - start for start, stop in ranges], array.dtype)
    sides = [_overlaps(*ends, size) for ends, size in zip(ranges, array.chunks, strict=True)]
    folder = Path(array.store.root, array.path)
    for overlap in itertools.product(*sides):
        chunk, within, into = zip(*overlap, strict=True)
        try:
            data = (folder / array.metadata.encode_chunk_key(chunk)).read_bytes()
            out[into] = decode(data)[within]
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):  # as the library does
            out[into] = 0 if array.fill_value is None else array.fill_value
    return out
