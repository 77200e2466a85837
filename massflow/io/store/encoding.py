"""The metadata and the small files of a Zarr v3 store, made without the zarr library.

Importing that library to write these few would add a fifth of a second to every job.
"""

import json
from collections.abc import Iterable, Mapping
from typing import IO, Any

import google_crc32c
import numpy as np
from numcodecs import zstd

from ...core.block import Array, padding

METADATA = "zarr.json"
GROUP_NODE = {"zarr_format": 3, "node_type": "group"}
ABSENT = 2**64 - 1  # in the index of a shard, for a chunk that is not stored
_LITTLE_ENDIAN, _CRC = {"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}
_ZSTD = {"name": "zstd", "configuration": {"level": 0, "checksum": False}}
_VECTOR_CODECS = [_LITTLE_ENDIAN, _ZSTD, _CRC]
_VECTOR_CHUNK = 2**22  # values


def checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def _array_metadata(
    shape: list[int], dtype: np.dtype[Any], chunk: list[int], codecs: list[Any]
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": codecs,
    }


def sharded_metadata(
    shape: list[int], dtype: np.dtype[Any], shard: list[int], chunk: list[int], *compressors: Any
) -> dict[str, Any]:
    """The ``zarr.json`` of an array whose files are written by ``write_shard``."""
    sharding = {
        "chunk_shape": chunk,
        "codecs": [_LITTLE_ENDIAN, *compressors, _CRC],
        "index_codecs": [_LITTLE_ENDIAN, _CRC],
        "index_location": "end",
    }
    codec = {"name": "sharding_indexed", "configuration": sharding}
    return _array_metadata(shape, dtype, shard, [codec])


def write_shard(
    file: IO[bytes], grid: tuple[int, ...], chunks: Iterable[tuple[Any, bytes]]
) -> None:
    """Writes the chunks, each given with its place in the ``grid``, and then their index."""
    index, position = np.full((*grid, 2), ABSENT, "<u8"), 0
    for place, data in chunks:
        size = file.write(data) + file.write(checksum(data))
        index[place] = position, size
        position += size
    file.write(index.tobytes() + checksum(index.tobytes()))


def group_files(
    vectors: Mapping[str, tuple[str, Array]],
    matrices: Mapping[str, dict[str, Any]],
    attributes: Mapping[str, Any],
) -> dict[str, bytes]:
    """Every file of a group but the shards of its matrices, by its path from the group.

    ``vectors`` are the 1-D arrays, each with its dimension. ``matrices`` has only their metadata.
    """
    files, arrays = dict[str, bytes](), {}
    for name, (dimension, values) in vectors.items():
        size = min(max(len(values), 1), _VECTOR_CHUNK)
        for number, first in enumerate(range(0, len(values), size)):
            chunk = np.full(size, padding(values.dtype), values.dtype.newbyteorder("<"))
            chunk[: len(values) - first] = values[first : first + size]
            packed = zstd.compress(chunk, 0)
            files[f"{name}/c.{number}"] = packed + checksum(packed)
        metadata = _array_metadata([len(values)], values.dtype, [size], _VECTOR_CODECS)
        arrays[name] = metadata | {"dimension_names": [dimension], "attributes": {}}
    arrays |= matrices
    nodes = {f"{name}/{METADATA}": metadata for name, metadata in arrays.items()}
    # xarray asks for the consolidated list, and it spares a server many requests.
    listed = {"kind": "inline", "must_understand": False, "metadata": arrays}
    nodes[METADATA] = GROUP_NODE | {"attributes": attributes, "consolidated_metadata": listed}
    return files | {name: json.dumps(node, indent=2).encode() for name, node in nodes.items()}
