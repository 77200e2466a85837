"""Writes a store block by block, in any order and from any process."""

import io
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.block import Block
from ...core.dataset import Dataset
from ...core.layout import Layout
from ...core.per_pixel import LENGTH, Values, joined, values_of
from ...core.remote import Location, Url, several, whole_file
from ..own_layout import flat_values, matrices, vectors
from ..record import stored_record
from ..tiling import chunk_shape, spectrum_chunks
from .encoding import METADATA, group_files
from .group import write_file
from .shards import ShardedArray

# NumPy parses a header with ``ast``, which on Python 3.11 can fail in two threads at once.
_PARSING = threading.Lock()

_SHORT = 4096  # the most points that a short spectrum has


class StoreWriter:
    """Writes the store at ``path``, which is not a Zarr group until ``finish`` is called.

    Each finished block leaves a file in the folder ``ledger``, so that a job can be resumed.
    ``guard`` raises if another job has taken the output over.
    """

    def __init__(
        self,
        path: Location,
        ledger: Location,
        layout: Layout,
        rows: int,
        keep_baseline: bool,
        guard: Callable[[], None],
        chunk: tuple[int, int] | None = None,
    ) -> None:
        self.path, self.ledger, self.rows, self.guard = path, ledger, rows, guard
        # With per-pixel axes, an ion image needs every point, so narrow chunks spare it nothing.
        # Long spectra get them all the same, since they are smaller and quicker to write.
        short = not layout.counted or layout.total_points <= _SHORT * layout.pixels
        chunks = spectrum_chunks if layout.own_axes and short else chunk_shape
        shape, chunk = (layout.pixels, layout.points), chunk or chunks(layout, rows)
        self.arrays = {
            name: ShardedArray(path / name, shape, dtype, rows, chunk, layout.points)
            for name, dtype in matrices(layout, keep_baseline).items()
        }

    def begin(self) -> None:
        for folder in (self.ledger, *(array.path for array in self.arrays.values())):
            if isinstance(folder, Path):
                folder.mkdir(parents=True, exist_ok=True)

    def write(self, block: Block, start: int) -> None:
        with ExitStack() as stack:
            for name, array in self.arrays.items():
                file = stack.enter_context(array.replacing(start // self.rows))
                array.write(file, block, flat_values(block, name))
            self.guard()
        values = values_of(block)
        # One table loads much faster than an array for each name.
        table = np.empty(len(block), [(name, column.dtype) for name, column in values.items()])
        for name, column in values.items():
            table[name] = column
        with whole_file(self.ledger / f"{start}.npz") as file:
            np.savez(file, table=table)  # a zip file, so it has a checksum

    def _values(self, start: int) -> Values:
        data = io.BytesIO((self.ledger / f"{start}.npz").read_bytes())
        with _PARSING:
            table = np.load(data)["table"]
        return {name: table[name] for name in table.dtype.names}

    def is_intact(self, start: int, stop: int) -> bool:
        """Whether the shards of this block pass their checksums."""
        return all(array.is_intact(start // self.rows) for array in self.arrays.values())

    def has(self, start: int, stop: int) -> bool:
        """Whether this block is in the ledger, and is still intact."""
        try:
            self._values(start)
        except ConnectionError:
            raise
        except Exception:  # missing, or damaged in any of the ways that zipfile reports
            return False
        return self.is_intact(start, stop)

    def may_have_any(self) -> bool:
        """Whether blocks may be finished. A server is not asked, since it may be down."""
        return isinstance(self.ledger, Url) or any(self.ledger.glob("*.npz"))

    def finish(self, slide: Dataset, job: dict[str, str] | None, persisted: bool = False) -> Values:
        """Add the small arrays and all the metadata. Returns the values of each pixel."""
        per_pixel = joined(several(self._values, range(0, len(slide), self.rows)))
        record = stored_record(slide) | {"job": job} | ({"persisted": True} if persisted else {})
        small = vectors(slide, per_pixel)
        shape = len(slide), slide.layout.with_lengths(per_pixel.get(LENGTH)).points
        labels = " ".join(name for name in ("mz", "x", "y", "z") if name in small)
        named = {"dimension_names": ["pixel", "point"], "attributes": {"coordinates": labels}}
        large = {n: replace(a, shape=shape).metadata() | named for n, a in self.arrays.items()}
        files = group_files(small, large, record)
        if isinstance(self.path, Path):
            for leftover in self.path.glob("*/*.tmp"):
                leftover.unlink(missing_ok=True)
        self.guard()
        several(lambda name: write_file(self.path / name, files[name]), files.keys() - {METADATA})
        write_file(self.path / METADATA, files[METADATA])  # this makes it a store
        return per_pixel
