"""Where blocks come from, and the steps that change them on the way."""

import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .block import Array, Block, float_type

BLOCK_BYTES = 16 * 2**20
PART_BYTES = 2**21  # small enough to stay in cache from one kernel to the next
_MOST_PADDING = 128  # a block's padded size over its budget; keeps a shard's index small


@dataclass(frozen=True)
class Layout:
    """The shape and types of a slide: all that is known without reading a spectrum."""

    pixels: int
    points: int  # of the longest spectrum
    dtype: np.dtype[Any]
    mz: Array | None = None  # the shared axis
    lengths: Array | None = None  # per pixel, where each has its own axis
    own_mz_dtype: np.dtype[Any] | None = None
    has_baseline: bool = False

    @property
    def own_axes(self) -> bool:
        return self.lengths is not None

    @property
    def mz_dtype(self) -> np.dtype[Any]:
        return np.dtype(self.own_mz_dtype) if self.mz is None else self.mz.dtype

    @property
    def total_points(self) -> int:
        return self.pixels * self.points if self.lengths is None else int(self.lengths.sum())

    @property
    def point_bytes(self) -> int:
        """What one point takes in memory while it is worked on."""
        return float_type(self.dtype).itemsize + self.own_axes * self.mz_dtype.itemsize

    def padded(self) -> "Layout":
        """As if every spectrum were as long as the longest."""
        return replace(self, lengths=None)

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        """Pixels per block: about ``block_bytes``, and a round number that chunks can divide."""
        budget = max(1, block_bytes // self.point_bytes)
        rows = budget // max(16, self.total_points // max(self.pixels, 1))
        rows = _round_down(min(rows, 1 << (self.pixels - 1).bit_length()))
        if self.lengths is not None:
            while rows > 1 and (
                rows * self.points > _MOST_PADDING * budget
                or self.block_bytes(rows) > (budget + self.points) * self.point_bytes
            ):
                rows = _round_down(rows - 1)
        return rows

    def block_bytes(self, rows: int) -> int:
        """The size of the largest block of that many pixels."""
        if self.lengths is None:
            return min(rows, self.pixels) * self.points * self.point_bytes
        sums = np.add.reduceat(self.lengths, np.arange(0, self.pixels, rows), dtype=np.int64)
        return int(sums.max()) * self.point_bytes

    def spans(self, rows: int) -> list[tuple[int, int]]:
        return [(start, min(start + rows, self.pixels)) for start in range(0, self.pixels, rows)]


def _round_down(count: int) -> int:
    """To three significant bits, or to whole groups of four lanes."""
    spare = max(count.bit_length() - 3, 2 if count >= 4 else 0)
    return max(1, count >> spare << spare)


class Source(ABC):
    """Reads any run of pixels. Safe to share between threads, and to pickle for other processes."""

    layout: Layout
    files: tuple[Path, ...] = ()  # that the values come from
    selection: str = ""  # which part of those files, where there is a choice

    @abstractmethod
    def read(self, start: int, stop: int) -> Block: ...

    def read_columns(self, start: int, stop: int, columns: slice) -> Array:
        """Part of a shared axis. Readers that can skip the rest do."""
        block = self.read(start, stop)
        return block.matrix(block.values)[:, columns]

    def with_baseline(self) -> "Source | None":
        """This source with ``Block.baseline`` filled in, if it has one."""
        return self if self.layout.has_baseline else None

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        return self.layout.block_rows(block_bytes)

    @cached_property
    def token(self) -> str:
        return uuid.uuid4().hex

    def take(self, pixels: Array) -> Block:
        """These pixels, given in rising order. Near neighbours are read together."""
        rows = self.block_rows()
        breaks = np.flatnonzero((np.diff(pixels) > 8) | (np.diff(pixels // rows) > 0)) + 1
        runs = np.split(pixels, breaks)
        return Block.join([self.read(int(r[0]), int(r[-1]) + 1).take(r - r[0]) for r in runs])

    def sample_pixels(self, count: int, most_points: int = 2**23) -> Array:
        """Up to ``count`` pixels, spread over the slide, that depend on its shape alone."""
        pixels = self.layout.pixels
        count = min(count, max(4, most_points * pixels // max(self.layout.total_points, 1)))
        if pixels <= count:
            return np.arange(pixels)
        # Golden-ratio offsets within even strata never fall in step with the image's rows.
        edges = np.arange(count + 1) * pixels // count
        within = np.arange(1, count + 1) * (math.sqrt(5) - 1) / 2 % 1
        return edges[:-1] + (within * np.diff(edges)).astype(np.int64)


class Step(ABC):
    """Turns a block into a block, each pixel on its own."""

    @abstractmethod
    def apply(self, block: Block) -> Block: ...

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The entry for a slide's history: ``step`` and ``parameters``, as JSON holds them."""

    def prepare(self, source: Source) -> "Step":
        """The step to run on this source, after any checks or learning."""
        return self

    def scratch_bytes(self, points: int) -> int:
        """Memory that it needs beside its blocks, for spectra of this length."""
        return 64 * points

    def for_slide(self) -> "Step":
        """The step as a slide runs it, whose blocks may be stored."""
        return self

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype))


def apply_steps(steps: Sequence[Step], block: Block) -> Block:
    for step in steps:
        block = step.apply(block)
    return block


class Processed(Source):
    """A source followed by steps. Each block is read once, however many steps there are."""

    origin: Source
    steps: tuple[Step, ...]

    def __init__(self, before: Source, step: Step) -> None:
        self.before = before
        self.origin, earlier = unwrap(before)
        self.steps = (*earlier, step)
        self.layout = step.layout(before.layout)
        self.files, self.selection = before.files, before.selection

    def read(self, start: int, stop: int) -> Block:
        return apply_steps(self.steps, self.origin.read(start, stop))

    def take(self, pixels: Array) -> Block:
        return apply_steps(self.steps, self.origin.take(pixels))

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        return min(self.before.block_rows(block_bytes), self.layout.block_rows(block_bytes))


def unwrap(source: Source) -> tuple[Source, tuple[Step, ...]]:
    return (source.origin, source.steps) if isinstance(source, Processed) else (source, ())


class TakeBaseline(Step):
    """Passes on what was subtracted, in place of what was left."""

    def apply(self, block: Block) -> Block:
        assert block.baseline is not None
        return Block(block.baseline, block.offsets, block.mz, block.own_axes)

    def record(self) -> dict[str, Any]:
        return {"step": "take_baseline", "parameters": {}}

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype), has_baseline=False)
