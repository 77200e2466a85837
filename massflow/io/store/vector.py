"""A 1-D array as the files of a Zarr v3 array.

Importing the zarr library to write these few would add a fifth of a second to every job.
"""

from typing import Any

import numpy as np
from numcodecs import zstd

from ...core.block import Array, padding
from .shards import CRC, LITTLE_ENDIAN, array_metadata, checksum

_CHUNK = 2**22


def encoded(values: Array) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The content of its ``zarr.json``, less the attributes; and each chunk by its name."""
    size, chunks = min(max(len(values), 1), _CHUNK), {}
    for number, first in enumerate(range(0, len(values), size)):
        chunk = np.full(size, padding(values.dtype), values.dtype.newbyteorder("<"))
        chunk[: len(values) - first] = values[first : first + size]
        packed = zstd.compress(chunk, 0)
        chunks[f"c.{number}"] = packed + checksum(packed)
    compressor = {"name": "zstd", "configuration": {"level": 0, "checksum": False}}
    codecs = [LITTLE_ENDIAN, compressor, CRC]
    return array_metadata([len(values)], values.dtype, [size], codecs), chunks
