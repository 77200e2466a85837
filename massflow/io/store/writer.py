"""Writes a store block by block, in any order and from any process."""

import json
import math
import os
import uuid
import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Block
from ...core.dataset import Dataset
from ...core.layout import PART_BYTES
from ...core.per_pixel import LENGTH, Values, joined, values_of
from ...core.source import Source
from ..own_layout import flat_values, matrices, vectors
from ..record import stored_record
from ..tiling import chunk_shape
from .shards import ShardedArray

_VECTOR_CHUNK = 2**22
_LANES = 16  # spectra that a kernel works on together


class StoreWriter:
    """``path`` is no Zarr group until ``finish``. ``ledger`` is a folder of finished blocks."""

    def __init__(
        self, path: Path, ledger: Path, source: Source, rows: int, keep_baseline: bool
    ) -> None:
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
            folder.mkdir(parents=True, exist_ok=True)
        (self.path / "zarr.json").unlink(missing_ok=True)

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
        temporary = self.ledger / f"{uuid.uuid4().hex}.tmp"
        values: dict[str, Any] = joined(per_pixel)
        with temporary.open("wb") as file:
            np.savez(file, **values)  # a zip file, so it has a checksum
        os.replace(temporary, self.ledger / f"{start}.npz")

    def _values(self, start: int) -> Values:
        with (self.ledger / f"{start}.npz").open("rb") as file:
            return dict(np.load(file))

    def has(self, start: int, stop: int) -> bool:
        """Whether this block was written and still passes its checksums."""
        try:
            self._values(start)
        except Exception:  # missing, or damaged in any of the ways that zipfile reports
            return False
        return all(array.is_intact(start // self.rows) for array in self.arrays.values())

    def has_any(self) -> bool:
        return any(self.ledger.glob("*.npz"))

    def finish(self, slide: Dataset, job: dict[str, str] | None) -> Values:
        """Add the small arrays and all the metadata. Returns the values of each pixel."""
        import zarr
        from zarr.codecs import Crc32cCodec, ZstdCodec

        per_pixel = joined([self._values(start) for start in range(0, len(slide), self.rows)])
        shape = len(slide), slide.layout.with_lengths(per_pixel.get(LENGTH)).points
        small = vectors(slide, per_pixel)
        for name, (dimension, values) in small.items():
            zarr.create_array(
                self.path / name,
                data=values,
                chunks=(min(max(len(values), 1), _VECTOR_CHUNK),),
                compressors=[ZstdCodec(), Crc32cCodec()],
                fill_value=np.nan if values.dtype.kind == "f" else 0,
                dimension_names=[dimension],
                chunk_key_encoding={"name": "default", "separator": "."},
                config={"write_empty_chunks": True},
                overwrite=True,
            )
        labels = " ".join(name for name in ("mz", "x", "y", "z") if name in small)
        for array in self.arrays.values():
            for leftover in array.path.glob("*.tmp"):
                leftover.unlink(missing_ok=True)
            named = {"dimension_names": ["pixel", "point"], "attributes": {"coordinates": labels}}
            described = replace(array, shape=shape).metadata() | named
            (array.path / "zarr.json").write_text(json.dumps(described, indent=2))
        zarr.create_group(self.path, attributes=stored_record(slide) | {"job": job})
        with warnings.catch_warnings():  # xarray asks for it; zarr notes that it is an extension
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.path)
        return per_pixel
