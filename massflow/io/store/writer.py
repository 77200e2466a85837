"""Writes a store block by block, in any order and from any process."""

import io
import json
import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Block
from ...core.dataset import Dataset
from ...core.layout import PART_BYTES
from ...core.per_pixel import LENGTH, Values, joined, values_of
from ...core.remote import Location, Url, several, whole_file
from ...core.source import Source
from ..own_layout import flat_values, matrices, vectors
from ..record import stored_record
from ..tiling import chunk_shape
from .shards import ShardedArray

_VECTOR_CHUNK = 2**22
_LANES = 16  # spectra that a kernel works on together


class StoreWriter:
    """``path`` is no Zarr group until ``finish``. ``ledger`` is a folder of finished blocks.

    ``guard`` raises if the output now belongs to another job.
    """

    def __init__(
        self,
        path: Location,
        ledger: Location,
        source: Source,
        rows: int,
        keep_baseline: bool,
        guard: Callable[[], None],
    ) -> None:
        self.guard = guard
        self.path, self.ledger, self.rows, layout = path, ledger, rows, source.layout
        shape, chunk = (layout.pixels, layout.points), chunk_shape(layout, rows)
        unit = math.lcm(chunk[0], _LANES)
        self.part_rows = unit * math.ceil(source.block_rows(PART_BYTES) / unit)
        self.arrays = {
            name: ShardedArray(path / name, shape, dtype, rows, chunk, layout.points)
            for name, dtype in matrices(layout, keep_baseline).items()
        }

    def begin(self) -> None:
        for folder in (self.ledger, *(array.path for array in self.arrays.values())):
            if isinstance(folder, Path):
                folder.mkdir(parents=True, exist_ok=True)

    def write(self, parts: Iterable[Block], start: int) -> None:
        """One block, in parts of ``part_rows``."""
        top, per_pixel = 0, []
        with ExitStack() as stack:
            shards = {
                name: stack.enter_context(array.writing(start // self.rows))
                for name, array in self.arrays.items()
            }
            for part in parts:
                for name, add in shards.items():
                    add(top, part, flat_values(part, name))
                per_pixel.append(values_of(part))
                top += len(part)
            self.guard()
        values = joined(per_pixel)
        # One table loads much faster than an array for each name.
        table = np.empty(top, [(name, column.dtype) for name, column in values.items()])
        for name, column in values.items():
            table[name] = column
        with whole_file(self.ledger / f"{start}.npz") as file:
            np.savez(file, table=table)  # a zip file, so it has a checksum

    def _values(self, start: int) -> Values:
        table = np.load(io.BytesIO((self.ledger / f"{start}.npz").read_bytes()))["table"]
        return {name: table[name] for name in table.dtype.names}

    def is_intact(self, start: int, stop: int) -> bool:
        """Whether the shards of this block pass their checksums."""
        return all(array.is_intact(start // self.rows) for array in self.arrays.values())

    def has(self, start: int, stop: int) -> bool:
        """Whether this block was ticked off, and is still intact."""
        try:
            self._values(start)
        except ConnectionError:
            raise
        except Exception:  # missing, or damaged in any of the ways that zipfile reports
            return False
        return self.is_intact(start, stop)

    def may_have_any(self) -> bool:
        """A server is not asked, since its failure may be the reason for the question."""
        return isinstance(self.ledger, Url) or any(self.ledger.glob("*.npz"))

    def finish(self, slide: Dataset, job: dict[str, str] | None) -> Values:
        """Add the small arrays and all the metadata. Returns the values of each pixel."""
        per_pixel = joined(several(self._values, range(0, len(slide), self.rows)))
        files = self._small_files(slide, per_pixel, stored_record(slide) | {"job": job})
        if isinstance(self.path, Path):
            for leftover in self.path.glob("*/*.tmp"):
                leftover.unlink(missing_ok=True)

        def put(name: str) -> None:
            with whole_file(self.path / name) as file:
                file.write(files[name])

        self.guard()
        several(put, files.keys() - {"zarr.json"})
        put("zarr.json")  # this makes it a store
        return per_pixel

    def _small_files(
        self, slide: Dataset, per_pixel: Values, attributes: dict[str, Any]
    ) -> dict[str, bytes]:
        import zarr
        from zarr.buffer import cpu
        from zarr.codecs import Crc32cCodec, ZstdCodec

        files: dict[str, Any] = {}
        group = zarr.create_group(store := zarr.storage.MemoryStore(files), attributes=attributes)
        shape = len(slide), slide.layout.with_lengths(per_pixel.get(LENGTH)).points
        small = vectors(slide, per_pixel)
        for name, (dimension, values) in small.items():
            group.create_array(
                name,
                shape=values.shape,
                dtype=values.dtype,
                chunks=(min(max(len(values), 1), _VECTOR_CHUNK),),
                compressors=[ZstdCodec(), Crc32cCodec()],
                fill_value=np.nan if values.dtype.kind == "f" else 0,
                dimension_names=[dimension],
                chunk_key_encoding={"name": "default", "separator": "."},
                config={"write_empty_chunks": True},
            )[:] = values
        labels = " ".join(name for name in ("mz", "x", "y", "z") if name in small)
        named = {"dimension_names": ["pixel", "point"], "attributes": {"coordinates": labels}}
        for name, array in self.arrays.items():
            text = json.dumps(replace(array, shape=shape).metadata() | named, indent=2)
            files[f"{name}/zarr.json"] = cpu.Buffer.from_bytes(text.encode())
        with warnings.catch_warnings():  # xarray asks for it; zarr notes that it is an extension
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(store)
        return {name: content.to_bytes() for name, content in files.items()}
