"""Writes a store block by block, in any order and from any process."""

import json
import math
import os
import uuid
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...block import Array, Block
from ...slide import Slide
from ...source import PART_BYTES, Layout, Step, apply_steps
from ..own_layout import flat_values, matrices, vectors
from ..record import record_of
from ..tiling import chunk_shape
from .shards import ShardedArray

_VECTOR_CHUNK = 2**22
_LANES = 16  # spectra that a kernel works on together


class StoreWriter:
    """``path`` is no Zarr group until ``finish``. ``ledger`` is a folder of finished blocks."""

    def __init__(
        self, path: Path, ledger: Path, layout: Layout, rows: int, keep_baseline: bool
    ) -> None:
        self.path, self.ledger, self.rows = path, ledger, rows
        shape, chunk = (layout.pixels, layout.points), chunk_shape(layout, rows)
        unit = math.lcm(chunk[0], _LANES)
        self.part_rows = unit * math.ceil(layout.block_rows(PART_BYTES) / unit)
        self.arrays = {
            name: ShardedArray(path / name, shape, dtype, rows, chunk)
            for name, dtype in matrices(layout, keep_baseline).items()
        }

    def begin(self) -> None:
        for folder in (self.ledger, *(array.path for array in self.arrays.values())):
            folder.mkdir(parents=True, exist_ok=True)
        (self.path / "zarr.json").unlink(missing_ok=True)

    def write(self, block: Block, start: int, steps: Sequence[Step]) -> None:
        """The block after these steps. It passes them in parts, which stay in cache throughout."""
        metrics = []
        with ExitStack() as stack:
            shards = {
                name: stack.enter_context(array.writing(start // self.rows))
                for name, array in self.arrays.items()
            }
            for top in range(0, len(block), self.part_rows):
                part = apply_steps(steps, block.part(top, top + self.part_rows))
                metrics.append(np.empty((len(part), 0)) if part.metrics is None else part.metrics)
                for name, add in shards.items():
                    add(top, part, flat_values(part, name))
        temporary = self.ledger / f"{uuid.uuid4().hex}.tmp"
        with temporary.open("wb") as file:
            np.savez(file, metrics=np.concatenate(metrics))  # a zip file, so it has a checksum
        os.replace(temporary, self.ledger / f"{start}.npz")

    def _metrics(self, start: int) -> Array:
        with (self.ledger / f"{start}.npz").open("rb") as file:
            return np.asarray(np.load(file)["metrics"])

    def has(self, start: int, stop: int) -> bool:
        """Whether this block was written and still passes its checksums."""
        try:
            self._metrics(start)
        except Exception:  # missing, or damaged in any of the ways that zipfile reports
            return False
        return all(array.is_intact(start // self.rows) for array in self.arrays.values())

    def has_any(self) -> bool:
        return any(self.ledger.glob("*.npz"))

    def finish(self, slide: Slide, job: dict[str, str] | None) -> Array | None:
        """Add the small arrays and all the metadata. Returns the metrics, if any."""
        import zarr
        from zarr.codecs import Crc32cCodec, ZstdCodec

        gathered = np.concatenate(
            [self._metrics(start) for start in range(0, len(slide), self.rows)]
        )
        metrics = gathered if gathered.shape[1] else None
        small = vectors(slide, metrics)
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
            (array.path / "zarr.json").write_text(json.dumps(array.metadata() | named, indent=2))
        zarr.create_group(self.path, attributes=record_of(slide) | {"job": job})
        with warnings.catch_warnings():  # xarray asks for it; zarr notes that it is an extension
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.path)
        return metrics
