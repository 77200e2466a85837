"""A block: the few spectra that are in memory together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_STRIP = 256  # columns that are transposed at a time


def float_type(dtype: Any) -> np.dtype[Any]:
    """The type of a result computed from ``dtype``."""
    return np.result_type(dtype, np.float32)


def kernel_type(dtype: Any) -> np.dtype[Any]:
    """The precision that kernels work in: float32 where that holds the values."""
    return np.dtype(np.float32 if float_type(dtype) == np.float32 else np.float64)


def padding(dtype: Any) -> float:
    return np.nan if np.dtype(dtype).kind == "f" else 0


def offsets_of(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def spans_of(firsts: Array, lengths: Array) -> Array:
    """``arange(first, first + length)`` for each pair, laid end to end."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(firsts - offsets[:-1], lengths)


def true_runs(mask: Array) -> Array:
    """A row for each run of True: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def read_only(array: Array) -> Array:
    """Kernels get read-only views only, so that each is compiled once and cannot change input."""
    view = array.view() if array.flags.c_contiguous and array.flags.aligned else array.copy()
    view.flags.writeable = False
    return view


def _in_c_order(matrix: Array) -> Array:
    """The matrix in C order and the machine's byte order, copied only if it must be."""
    dtype = matrix.dtype.newbyteorder("=")
    if matrix.flags.c_contiguous or abs(matrix.strides[1]) < abs(matrix.strides[0]):
        return np.ascontiguousarray(matrix, dtype)
    out = np.empty(matrix.shape, dtype)
    for first in range(0, matrix.shape[1], _STRIP):
        # A compact copy of the strip is transposed within the cache, whatever its stride was.
        out[:, first : first + _STRIP] = matrix[:, first : first + _STRIP].copy("F")
    return out


@dataclass(frozen=True)
class Block:
    """Spectra laid end to end, so that a long one costs its neighbours nothing.

    Spectrum ``r`` is ``values[offsets[r]:offsets[r + 1]]``. With ``own_axes``, ``mz`` is laid
    out the same way; otherwise it is the axis that all share, or None for the sample index.
    """

    values: Array
    offsets: Array
    mz: Array | None = None
    own_axes: bool = False
    baseline: Array | None = None  # what was subtracted, laid out like values
    per_pixel: Mapping[str, Array] = field(default_factory=dict)  # what steps have emitted
    # Output arrays for "values" and "baseline". The last step may fill them, to avoid a copy.
    room: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def dense(cls, matrix: Array, mz: Array | None = None) -> Self:
        rows, points = matrix.shape
        return cls(
            _in_c_order(matrix).reshape(-1), np.arange(rows + 1, dtype=np.int64) * points, mz
        )

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> Self:
        values = np.concatenate([block.values for block in blocks])
        offsets = offsets_of(np.concatenate([block.lengths for block in blocks]))
        own_axes = blocks[0].own_axes
        mz = np.concatenate([block.axis for block in blocks]) if own_axes else blocks[0].mz
        baselines = [block.baseline for block in blocks if block.baseline is not None]
        baseline = np.concatenate(baselines) if len(baselines) == len(blocks) else None
        names = [name for name in blocks[0].per_pixel if all(name in b.per_pixel for b in blocks)]
        per_pixel = {name: np.concatenate([b.per_pixel[name] for b in blocks]) for name in names}
        return cls(values, offsets, mz, own_axes, baseline, per_pixel)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def rows(self) -> Array:
        """The spectrum that each point belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @property
    def axis(self) -> Array:
        return np.arange(self.offsets[1], dtype=float) if self.mz is None else self.mz

    @property
    def point_mz(self) -> Array:
        """The m/z of each point, laid out like ``values``. A shared axis is repeated."""
        return self.axis if self.own_axes else np.tile(self.axis, len(self))

    @property
    def spectra(self) -> tuple[Array, Array]:
        """The first two arguments of a kernel."""
        return read_only(self.values), self.offsets

    @property
    def axes(self) -> tuple[Array, Array]:
        """For a kernel: the m/z values in float64, and where each spectrum's axis starts."""
        starts = self.offsets[:-1] if self.own_axes else np.zeros(len(self), np.int64)
        return read_only(self.axis.astype(np.float64, copy=False)), starts

    def as_float(self) -> Self:
        dtype = kernel_type(self.values.dtype)
        return (
            self if self.values.dtype == dtype else replace(self, values=self.values.astype(dtype))
        )

    def emitting(self, **values: Array) -> Self:
        """With these numbers for each pixel, which replace any earlier ones of their names."""
        return replace(self, per_pixel={**self.per_pixel, **values})

    def counts(self, chosen: Array) -> Array:
        """How many points of each spectrum a mask chooses."""
        return np.diff(np.searchsorted(np.flatnonzero(chosen), self.offsets))

    def row(self, index: int) -> tuple[Array, Array]:
        """The axis and the values of one spectrum."""
        span = slice(self.offsets[index], self.offsets[index + 1])
        return self.axis[span] if self.own_axes else self.axis, self.values[span]

    def part(self, start: int, stop: int) -> "Block":
        """A view of these rows."""
        offsets = self.offsets[start : stop + 1]
        span = slice(offsets[0], offsets[-1])
        return Block(
            self.values[span],
            offsets - offsets[0],
            self.axis[span] if self.own_axes else self.mz,
            self.own_axes,
            None if self.baseline is None else self.baseline[span],
            {name: values[start:stop] for name, values in self.per_pixel.items()},
        )

    def positions(self, rows: Array) -> Array:
        """Where in ``values`` the points of these rows lie."""
        return spans_of(self.offsets[rows], self.lengths[rows])

    def take(self, rows: Array) -> "Block":
        at = self.positions(rows) if self.own_axes else rows

        def taken(flat: Array) -> Array:
            return flat[at] if self.own_axes else self.matrix(flat)[rows].reshape(-1)

        return Block(
            taken(self.values),
            offsets_of(self.lengths[rows]),
            self.axis[at] if self.own_axes else self.mz,
            self.own_axes,
            None if self.baseline is None else taken(self.baseline),
            {name: values[rows] for name, values in self.per_pixel.items()},
        )

    def where(self, inside: Array) -> "Block":
        """The points that a mask over ``axis`` chooses."""

        def kept(flat: Array) -> Array:
            return flat[inside] if self.own_axes else self.matrix(flat).compress(inside, 1).ravel()

        lengths = self.counts(inside) if self.own_axes else np.full(len(self), inside.sum())
        return replace(
            self,
            values=kept(self.values),
            offsets=offsets_of(lengths),
            mz=self.axis[inside],
            baseline=None if self.baseline is None else kept(self.baseline),
        )

    def matrix(self, flat: Array) -> Array:
        """A ``(spectra, points)`` view, for a shared axis."""
        return flat.reshape(len(self), self.offsets[1] if len(self) else 0)

    def window(self, flat: Array, rows: slice, columns: slice) -> Array:
        """A part of the padded ``(spectra, points)`` matrix. ``columns`` needs start and stop."""
        if not self.own_axes:
            return self.matrix(flat)[rows, columns]
        starts = self.offsets[:-1][rows] + columns.start
        counts = np.clip(self.offsets[1:][rows] - starts, 0, columns.stop - columns.start)
        out = np.empty((len(starts), columns.stop - columns.start), flat.dtype)
        out[:, counts.min(initial=out.shape[1]) :] = padding(flat.dtype)
        for line, start, count in zip(out, starts.tolist(), counts.tolist(), strict=True):
            line[:count] = flat[start : start + count]
        return out

    def mz_order(self) -> Array | None:
        """The permutation of ``values`` into rising m/z, or None if they are in it."""
        if self.mz is None or not np.count_nonzero(falling := self.mz[1:] < self.mz[:-1]):
            return None
        if not self.own_axes:
            return (self.offsets[:-1, None] + np.argsort(self.mz, kind="stable")).reshape(-1)
        falls = np.flatnonzero(falling) + 1
        if (self.offsets[self.offsets.searchsorted(falls)] == falls).all():
            return None
        return np.lexsort((self.mz, self.rows))

    def reordered(self, order: Array) -> "Block":
        mz = self.axis[order if self.own_axes else order[: len(self.axis)]]
        return Block(self.values[order], self.offsets, mz, self.own_axes)

    def sorted(self) -> "Block":
        order = self.mz_order()
        return self if order is None else self.reordered(order)

    def in_rising_mz(self, function: Callable[["Block"], Array]) -> Array:
        """Gives ``function`` the sorted spectra, and puts its result back in their own order."""
        if (order := self.mz_order()) is None:
            return function(self)
        out = function(self.reordered(order))
        out[order] = out.copy()
        return out
