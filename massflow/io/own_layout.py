"""The arrays of our own layout, which Zarr, HDF5 and npz outputs share."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import limits
from ..core.array_source import ArraySource, checked_axis
from ..core.block import Array, Block, offsets_of
from ..core.dataset import Dataset
from ..core.kind import Kind
from ..core.layout import Layout
from ..core.per_pixel import Values
from ..core.remote import Location
from ..core.source import Source
from ..errors import FormatError
from .record import checked_record

_LAYOUT = ("intensity", "baseline", "mz", "length", "x", "y", "z")  # others are per-pixel values
_PADDED_POINTS = 2**22  # read at a time


def matrices(layout: Layout, keep_baseline: bool) -> dict[str, np.dtype[Any]]:
    """The ``(pixel, point)`` arrays and their types."""
    found = {"intensity": layout.dtype}
    if layout.own_axes:
        found["mz"] = layout.mz_dtype
    if keep_baseline:
        found["baseline"] = layout.dtype
    return found


def flat_values(block: Block, matrix: str) -> Array:
    return getattr(block, "values" if matrix == "intensity" else matrix)


def vectors(slide: Dataset, per_pixel: Values) -> dict[str, tuple[str, Array]]:
    """The 1-D arrays by name, each with the name of its dimension."""
    found = {name: ("pixel", slide.coordinates[:, i]) for i, name in enumerate("xyz")}
    if slide.layout.mz is not None:
        found["mz"] = "point", slide.layout.mz
    return found | {name: ("pixel", values) for name, values in per_pixel.items()}


class StoredSource(Source):
    """Reads our own outputs. ``arrays`` are padded matrices, or hold the spectra end to end."""

    folder: object = None  # a temporary one, which lasts as long as this source
    lazy_baseline: Source | None = None  # the steps of a persisted slide, if they leave a baseline

    def __init__(
        self, arrays: Mapping[str, Any], layout: Layout, per_pixel: Values, path: Location
    ) -> None:
        self._arrays, self.layout, self.per_pixel = dict(arrays), layout, per_pixel
        self.files = (path,)
        for name in () if layout.own_axes else ("baseline", "intensity"):
            # Another program may have saved it in chunks of many pixels, like ion images.
            chunks = getattr(arrays.get(name), "chunks", None)
            if chunks and len(chunks) == 2 and chunks[0] > self.block_rows():
                self._arrays[name] = matrix = ArraySource(arrays[name], None)
                self.tiles = matrix.tiles

    def with_baseline(self) -> Source | None:
        if "baseline" not in self._arrays:
            return self.lazy_baseline
        source = copy.copy(self)
        source.layout = replace(self.layout, has_baseline=True)
        return source

    def read_columns(self, start: int, stop: int, columns: slice) -> Array:
        with self.unchanged():
            return np.asarray(self._arrays["intensity"][start:stop, columns])

    def read(self, start: int, stop: int) -> Block:
        layout, lengths = self.layout, self.layout.lengths_of(start, stop)
        with self.unchanged():
            values = self._flat("intensity", start, lengths)
            mz = self._axes(start, lengths) if layout.own_axes else layout.mz
            baseline = self._flat("baseline", start, lengths) if layout.has_baseline else None
        per_pixel = self.stored_values(start, stop)
        return Block(values, offsets_of(lengths), mz, layout.own_axes, baseline, per_pixel)

    def spectrum(self, pixel: int) -> tuple[Array, Array]:
        layout, shards = self.layout, self._arrays["intensity"]
        if not all(hasattr(array, "row") for array in self._arrays.values()):
            return super().spectrum(pixel)
        length = layout.points if layout.lengths is None else layout.lengths.item(pixel)
        with self.unchanged():
            values = shards.row(pixel, length)
            if layout.mz is not None:
                return layout.mz.copy(), values
            mz = self._arrays["mz"].row(pixel, length)
        return (mz, values) if np.isfinite(mz).all() else super().spectrum(pixel)

    def _axes(self, start: int, lengths: Array) -> Array:
        """The m/z values. NaN among them is padding that another program has moved."""
        if np.isnan(mz := self._flat("mz", start, lengths)).any():
            raise FormatError(
                f"{self.files[0].name} is damaged: its lengths do not fit its m/z values. "
                "Copy or write it again."
            )
        return mz

    def _flat(self, name: str, start: int, lengths: Array) -> Array:
        if len(self._arrays[name].shape) == 1:
            assert self.layout.lengths is not None
            first = int(self.layout.lengths[:start].sum(dtype=np.int64))
            return self._arrays[name][(slice(first, first + int(lengths.sum(dtype=np.int64))),)]
        longest, half = int(lengths.max()), len(lengths) // 2
        if half and longest * len(lengths) > max(_PADDED_POINTS, 2 * int(lengths.sum())):
            # The padded matrix would be mostly padding, so it is read in halves.
            upper = self._flat(name, start, lengths[:half])
            return np.concatenate([upper, self._flat(name, start + half, lengths[half:])])
        matrix = np.asarray(self._arrays[name][start : start + len(lengths), 0:longest])
        matrix = matrix.astype(matrix.dtype.newbyteorder("="), copy=False)
        if lengths.min() == longest:
            return matrix.reshape(-1)
        return np.asarray(matrix[np.arange(longest) < lengths[:, None]])


def read_own(path: Location, record: Any, arrays: Mapping[str, Any]) -> Dataset:
    """A slide from the record and the arrays of one of our outputs, which are checked first."""
    metadata, history = checked_record(record, path.name)

    def damaged(cause: str) -> FormatError:
        return FormatError(f"{path.name} is damaged: {cause}. Copy or write it again.")

    def require(name: str, *shape: int | None) -> Any:
        """``None`` stands for any size."""
        if name not in arrays:
            raise damaged(f"its array {name!r} is missing")
        found = tuple(arrays[name].shape)
        if len(found) != len(shape) or any(
            size not in (None, actual) for size, actual in zip(shape, found, strict=True)
        ):
            raise damaged(f"its array {name!r} is of the wrong shape, {found}")
        if np.dtype(arrays[name].dtype).kind not in "biuf":
            raise damaged(f"its array {name!r} does not hold numbers")
        return arrays[name]

    def vector(name: str, size: int) -> Array:
        array = require(name, size)
        return array if isinstance(array, np.ndarray) else array.whole()

    flat = "length" in arrays and "intensity" in arrays and len(arrays["intensity"].shape) == 1
    intensity = require("intensity", *[None] * (1 if flat else 2))
    shape = tuple(intensity.shape)
    pixels, points = (require("length", None).shape[0], 0) if flat else shape
    limits.require_size(path.name, pixels, points)
    limits.require_stored(path, 24 * pixels + 4 * points)
    dtype = np.dtype(intensity.dtype).newbyteorder("=")
    if "length" in arrays:
        lengths = vector("length", pixels)
        fit = lengths.sum() == shape[0] if flat else lengths.max() <= points
        if lengths.dtype.kind not in "iu" or lengths.min() < 0 or not fit:
            raise damaged("its lengths do not fit its spectra")
        limits.require_size(path.name, pixels, points := max(points, int(lengths.max())))
        mz_dtype = np.dtype(require("mz", *shape).dtype).newbyteorder("=")
        layout = Layout(pixels, points, dtype, None, lengths.astype(np.int32), mz_dtype)
    else:
        mz = checked_axis(vector("mz", points), points, f"mz in {path.name}")
        layout = Layout(pixels, points, dtype, mz)
    coordinates = np.column_stack([vector(name, pixels) for name in "xyz"])
    held = {name: require(name, *shape) for name in matrices(layout, "baseline" in arrays)}
    per_pixel = {
        name: vector(name, pixels)
        for name, array in sorted(arrays.items())
        if name not in _LAYOUT and tuple(array.shape) == (pixels,) and array.dtype.kind in "biuf"
    }
    source = StoredSource(held, layout, per_pixel, path)
    source.kind = Kind.from_json(record.get("kind"))
    return Dataset.of(source, coordinates, metadata, history)
