"""The group ``by_mz`` of a persisted store: the slide again, in the order that images read it.

With a shared axis that is ``intensity`` in chunks of many pixels and few points. With per-pixel
axes it is ``points``: for each block of pixels, one row of records that are grouped by m/z, and
``low`` and ``high``, the range of each chunk of them. The group also holds the total ion current
and the mean spectrum.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ... import kernels
from ...core.binning import Bins
from ...core.block import Array, Block, kernel_type, read_only
from ...core.kind import Kind
from ...core.layout import BLOCK_BYTES, Layout
from ...core.running import stream
from ...core.selection import Range, within
from ...core.sums import column_sums
from ...core.units import Width
from ...errors import FormatError
from .encoding import group_files
from .shards import DamagedShardError, ShardedArray

GROUP, VERSION = "by_mz", 1
_CHUNK_POINTS = 2**15  # of a shared axis
_CHUNK_RECORDS = 2**11
_BUCKETS = 4  # for each chunk: more make the chunks' ranges overlap less, and the sort slower


def _record_type(layout: Layout) -> np.dtype[Any]:
    mz, value = kernel_type(layout.mz_dtype), kernel_type(layout.dtype)
    fields = [("mz", mz), ("value", value), ("row", np.dtype("u4"))]
    return np.dtype(fields, align=True)


class ByMzWriter:
    """Writes the group. Each block of ``rows`` pixels is one shard, as in the main store."""

    def __init__(self, store: Path, layout: Layout, rows: int) -> None:
        self.path, self.rows = store / GROUP, rows
        if layout.own_axes:
            self.record = _record_type(layout)
            chunk = _CHUNK_RECORDS * self.record.itemsize
            most = layout.block_bytes(rows) // layout.point_bytes
            width = max(1, math.ceil(most / _CHUNK_RECORDS)) * chunk
            shape, path = (math.ceil(layout.pixels / rows), width), self.path / "points"
            self.array = ShardedArray(path, shape, np.dtype("u1"), 1, (1, chunk), width, False)
        else:
            shape, path = (layout.pixels, layout.points), self.path / "intensity"
            columns = max(1, min(_CHUNK_POINTS // rows, layout.points))
            self.array = ShardedArray(path, shape, layout.dtype, rows, (rows, columns), shape[1])

    def begin(self) -> None:
        assert isinstance(self.array.path, Path)
        self.array.path.mkdir(parents=True)

    def write(self, block: Block, start: int, ends: Range) -> Array:
        """Writes a block whose m/z range is ``ends``. Returns the range of each of its chunks."""
        with self.array.replacing(start // self.rows, cached=True) as file:
            if not block.own_axes:
                self.array.write(file, block, block.values)
                return np.empty((2, 0), np.float32)
            records, bounds = self._grouped(block, ends)
            chunks = records.view(np.uint8).reshape(-1, self.array.chunk[1])
            self.array.write_chunks(file, (((0, i), chunk) for i, chunk in enumerate(chunks)))
        return bounds

    def _grouped(self, block: Block, ends: Range) -> tuple[Array, Array]:
        """The block's records, padded with zeros to whole chunks, and the m/z range of each."""
        mz = read_only(block.axis.astype(self.record["mz"], copy=False))
        room = math.ceil(len(mz) / _CHUNK_RECORDS)
        records = np.zeros(room * _CHUNK_RECORDS, self.record)
        fields = (records[name] for name in ("mz", "value", "row"))
        count = kernels.group_by_mz(
            *block.as_float().spectra, mz, *ends, _BUCKETS * room + 1, *fields
        )[-1]
        firsts, grouped = np.arange(0, count, _CHUNK_RECORDS), records["mz"][:count]
        with np.errstate(over="ignore"):  # the bounds are float32, so they are rounded outwards
            low = np.nextafter(np.minimum.reduceat(grouped, firsts).astype("f4"), -np.inf)
            high = np.nextafter(np.maximum.reduceat(grouped, firsts).astype("f4"), np.inf)
        return records[: len(firsts) * _CHUNK_RECORDS], np.stack([low, high])

    def finish(
        self, totals: Array, mean: Array | None, bins: Bins | None, bounds: list[Array], ends: Range
    ) -> None:
        vectors = {"tic": totals} | ({} if mean is None else {"mean": mean})
        attributes: dict[str, Any] = {"version": VERSION, "rows": self.rows}
        if ends[0] <= ends[1]:
            attributes["mz_range"] = ends
        if not self.array.compressed:
            padded = np.full((2, len(bounds), max(1, *(b.shape[1] for b in bounds))), np.nan, "f4")
            for number, part in enumerate(bounds):
                padded[:, number, : part.shape[1]] = part
            vectors |= {"low": padded[0].ravel(), "high": padded[1].ravel()}
        if bins:
            kind = bins.kind.as_json()
            attributes["bins"] = [str(bins.mz_step), bins.mz_range, bins.widest, kind]
        named = {"dimension_names": ["row", "column"], "attributes": {}}
        large = {self.array.path.name: self.array.metadata() | named}
        small = {name: (name, values) for name, values in vectors.items()}
        for name, data in group_files(small, large, attributes).items():
            (self.path / name).parent.mkdir(exist_ok=True)
            (self.path / name).write_bytes(data)


@dataclass(frozen=True)
class StoredByMz:
    """Reads the group, as a ``core.source.ByMz``. ``vectors`` are read when first needed."""

    layout: Layout
    array: ShardedArray
    vectors: Mapping[str, Any]
    rows: int
    mz_range: Range
    bins: Bins | None

    @classmethod
    def of(
        cls, layout: Layout, attributes: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> "StoredByMz | None":
        """None if the group does not fit the slide, which another program may have changed."""
        try:
            array, rows = arrays["points" if layout.own_axes else "intensity"], attributes["rows"]
            if layout.own_axes:
                fits = array.shape[0] == math.ceil(layout.pixels / rows)
                fits &= array.chunk == (1, _CHUNK_RECORDS * _record_type(layout).itemsize)
                fits &= arrays["low"].shape == arrays["high"].shape
            else:
                fits = array.shape == (layout.pixels, layout.points)
            fits &= tuple(arrays["tic"].shape) == (layout.pixels,)
            if not (fits and isinstance(array, ShardedArray) and attributes["version"] == VERSION):
                return None
            bins = None
            if "bins" in attributes:
                step, (low, high), widest, kind = attributes["bins"]
                known = Kind.from_json(kind) or Kind(kind["name"])
                bins = Bins(Width.parse(step), (low, high), widest, known)
            first, last = attributes.get("mz_range", (math.inf, -math.inf))
            return cls(layout, array, arrays, rows, (first, last), bins)
        except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError):
            return None

    @cached_property
    def _totals(self) -> Array:
        return read_only(self.vectors["tic"].whole())

    @cached_property
    def mean(self) -> Array | None:
        return read_only(self.vectors["mean"].whole()) if "mean" in self.vectors else None

    @cached_property
    def _bounds(self) -> list[Array]:
        return [
            self.vectors[name].whole().reshape(self.array.shape[0], -1) for name in ("low", "high")
        ]

    def sums(self, low: float, high: float, workers: int | None) -> Array:
        if low <= self.mz_range[0] and self.mz_range[1] <= high:
            return self._totals
        try:
            if self.layout.mz is None:
                return self._record_sums(low, high, workers)
            return self._column_sums(within(self.layout.mz, (low, high)).nonzero()[0], workers)
        except DamagedShardError as error:
            raise FormatError(
                f"{error.args[0]} is {error.args[1]}. Copy the store again, persist the slide "
                f"again, or delete the folder {GROUP}, without which images are slower."
            ) from None

    def _column_sums(self, inside: Array, workers: int | None) -> Array:
        left, right = int(inside[0]), int(inside[-1]) + 1

        def part(start: int, stop: int) -> Array:
            return column_sums(self.array[start:stop, left:right], inside - left)

        shard_bytes = self.rows * (right - left) * self.layout.point_bytes
        return self._joined(part, BLOCK_BYTES // shard_bytes, workers)

    def _joined(self, part: Callable[[int, int], Array], shards: int, workers: int | None) -> Array:
        """Calls ``part`` on ``shards`` shards at a time, and joins the results for all pixels."""
        spans = self.layout.spans(self.rows * max(1, shards))
        parts = stream(part, spans, workers) if len(spans) > 1 else [part(*spans[0])]
        return np.concatenate(list(parts))

    def _record_sums(self, low: float, high: float, workers: int | None) -> Array:
        with np.errstate(over="ignore"):  # rounding keeps their order with the bounds
            wanted = (self._bounds[0] <= np.float32(high)) & (self._bounds[1] >= np.float32(low))
        record, counts = _record_type(self.layout), wanted.sum(axis=1)

        def chunks(numbers: range) -> Iterator[memoryview]:
            for number in numbers:
                if counts[number]:
                    yield from self.array.row_of_chunks(number, wanted[number].nonzero()[0])

        def part(start: int, stop: int) -> Array:
            numbers = range(start // self.rows, math.ceil(stop / self.rows))
            records = np.frombuffer(b"".join(chunks(numbers)), record)
            at = np.flatnonzero(within(records["mz"], (low, high)))
            tops = np.repeat(np.arange(len(numbers)) * self.rows, counts[numbers])
            pixels = tops[at // _CHUNK_RECORDS] + records["row"][at]
            return np.bincount(pixels, records["value"][at], stop - start).astype(float, copy=False)

        shard_bytes = max(1, int(counts.max())) * self.array.chunk[1]
        return self._joined(part, BLOCK_BYTES // shard_bytes, workers)
