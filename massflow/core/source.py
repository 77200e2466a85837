"""Where blocks come from: a file or an array, perhaps followed by steps."""

import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from . import kept
from .block import Array, Block, float_type
from .kind import Kind
from .layout import BLOCK_BYTES, Layout
from .remote import Location, Url, several
from .stamp import Stamp
from .tiles import Tiles

SPECTRA = "spectra"  # the key under which a source keeps the pixels and block of its sample


class PixelError(Exception):
    """Wraps a step's error in one row of a block, so that ``run_steps`` can name the pixel."""

    def __init__(self, row: int, place_of: Callable[[int], str]) -> None:
        self.row, self.place_of = row, place_of


class Stage(ABC):
    """The part of a ``Step`` that runs: it turns a block into a block, each pixel on its own."""

    lossless: ClassVar[bool] = False  # whether a stored baseline still fits its result
    only_selects: ClassVar[bool] = False  # whether it only passes on a part of what a block holds

    @abstractmethod
    def apply(self, block: Block) -> Block: ...

    @property
    def moves_axis(self) -> bool:
        """Whether its result can have other m/z values."""
        return False

    @property
    def spares_zeros(self) -> bool:
        """Whether the non-zero points of a sparse profile get the same values without the zeros.

        A pass that only reads the spectra then drops the zeros first, so ``apply`` gets blocks in
        which each pixel has its own axis.
        """
        return False

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype))

    def kind_after(self, before: Kind) -> Kind:
        return before

    def scratch_bytes(self, points: int) -> int:
        """The memory that it needs beside its blocks, for spectra of this length."""
        return 64 * points

    def of_pixels(self, pixels: Array) -> Self:
        """The same step for only these pixels of its data."""
        return self

    def for_kind(self, kind: Kind) -> Self:
        """The same step for the spectra in another form, such as with their zeros dropped."""
        return self

    def without_metrics(self) -> Self:
        """The same step for a pass that needs only the spectra. It may leave out what it emits."""
        return self


class ByMz(Protocol):
    """What a persisted slide knows without a pass over its spectra."""

    @property
    def mz_range(self) -> tuple[float, float]: ...
    @property
    def mean(self) -> Array | None: ...
    @property
    def bins(self) -> Any: ...  # of the mean, for per-pixel axes
    def sums(self, low: float, high: float, workers: int | None) -> Array: ...


class Source(ABC):
    """Reads any run of pixels. Safe to share between threads, and to pickle for other processes."""

    layout: Layout
    files: tuple[Location, ...] = ()  # that the values come from
    selection: str = ""  # which part of those files, where there is a choice
    unit: str = ""  # of the values as read, where they are known not to be detector counts
    kind: Kind | None = None  # once it has been judged, or read from a record
    per_pixel: Mapping[str, Array] = {}  # what an earlier job's steps emitted
    counted: Layout | None = None  # with the true lengths, if ``layout`` has only upper bounds
    stamp: Stamp | None = None  # of the file that holds the values, when it was opened
    tiles: Tiles | None = None  # the decoded chunks that its reader keeps
    by_mz: ByMz | None = None
    part_of: "Source | None" = None  # the slide from which these pixels were selected
    mean_bins: Any = None  # the bins of the mean spectrum of per-pixel axes, once chosen

    @abstractmethod
    def read(self, start: int, stop: int) -> Block: ...

    def spectrum(self, pixel: int) -> tuple[Array, Array]:
        """The axis and the values of one pixel, as arrays that the caller may keep and change."""
        mz, values = self.read(pixel, pixel + 1).row(0)
        return mz.copy(), values.copy()

    def unchanged(self) -> AbstractContextManager[None]:
        """Wraps a read, and raises if the file has changed since it was opened."""
        return self.stamp.holding() if self.stamp else nullcontext()

    def only(self, pixels: Array) -> "Source | None":
        """A reader of these pixels alone, which may share an axis. None if the format has none."""
        return None

    def read_columns(self, start: int, stop: int, columns: slice) -> Array:
        """Part of a shared axis. A reader that can skip the rest overrides this."""
        block = self.read(start, stop)
        return block.matrix(block.values)[:, columns]

    def with_baseline(self) -> "Source | None":
        """This source with ``Block.baseline`` filled in, if it has one."""
        return self if self.layout.has_baseline else None

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        return self.layout.block_rows(block_bytes)

    def stored_values(self, start: int, stop: int) -> dict[str, Array]:
        return {name: values[start:stop] for name, values in self.per_pixel.items()}

    @cached_property
    def token(self) -> str:
        return uuid.uuid4().hex

    def take(self, pixels: Array) -> Block:
        """These pixels, given in rising order. Near neighbours are read together."""
        rows = self.block_rows()
        breaks = np.flatnonzero((np.diff(pixels) > 8) | (np.diff(pixels // rows) > 0)) + 1
        runs = np.split(pixels, breaks)
        remote = any(isinstance(file, Url) for file in self.files[:1])
        return Block.join(
            several(self._read_run, runs) if remote else list(map(self._read_run, runs))
        )

    def _read_run(self, run: Array) -> Block:
        """Some pixels that lie close together, in one read."""
        return self.read(int(run[0]), int(run[-1]) + 1).take(run - run[0])

    def kept_pixels(self) -> Array:
        """The pixels whose spectra are cached, because a step has learned from them."""
        sample = kept.get(self, SPECTRA)
        return sample[0] if sample else np.empty(0, np.int64)

    def recalled(self, pixels: Array) -> Block | None:
        """As ``take``, without reading, if all of these pixels are kept."""
        if not (sample := kept.get(self, SPECTRA)) or not np.isin(pixels, sample[0]).all():
            return None
        with self.unchanged():
            block: Block = sample[1].take(sample[0].searchsorted(pixels))
            return block

    def sample(self, count: int, most_points: int = 2**23) -> Array:
        """The first ``count`` pixels of the slide's sample for learning, in rising order.

        A smaller sample is a subset of a larger one, so the steps that learn can share their reads.
        The slide is halved again and again, and each part that has no pixel yet gets one at random.
        """
        pixels, count = self.layout.pixels, self._affordable(count, most_points)
        if pixels <= count:
            return np.arange(pixels)
        random, drawn, parts = np.random.default_rng(0), np.empty(0, np.int64), 1
        while len(drawn) < count:
            edges = np.arange(parts + 1) * pixels // parts
            sizes = np.diff(edges)
            sizes[edges.searchsorted(drawn, "right") - 1] = 0
            empty = np.flatnonzero(sizes)
            turns, within = random.random((2, len(empty)))
            more = edges[empty] + (within * sizes[empty]).astype(np.int64)
            drawn, parts = np.append(drawn, more[turns.argsort()]), 2 * parts
        return np.sort(drawn[:count])

    def _affordable(self, count: int, most_points: int) -> int:
        layout = self.layout
        return min(count, max(4, most_points * layout.pixels // max(layout.total_points, 1)))

    def sample_pixels(self, count: int, most_points: int = 2**23) -> Array:
        """Up to ``count`` evenly spread pixels, that depend on the slide's shape alone.

        Files are recognised and classified by them, so they must stay the same in every release.
        """
        pixels, count = self.layout.pixels, self._affordable(count, most_points)
        if pixels <= count:
            return np.arange(pixels)
        # Golden-ratio offsets within even strata never fall in step with the image's rows.
        edges = np.arange(count + 1) * pixels // count
        within = np.arange(1, count + 1) * (math.sqrt(5) - 1) / 2 % 1
        return edges[:-1] + (within * np.diff(edges)).astype(np.int64)


class Processed(Source):
    """A source followed by steps. Each block is read once, however many steps there are."""

    origin: Source
    steps: tuple[Stage, ...]

    def __init__(self, before: Source, step: Stage, stated: str | None = None) -> None:
        self.before, self.stated = before, stated  # the spectrum type stated for ``before``
        self.origin, earlier = unwrap(before)
        self.steps = (*earlier, step)
        self.layout = step.layout(before.layout)
        self.files, self.selection, self.tiles = before.files, before.selection, before.tiles

    def read(self, start: int, stop: int) -> Block:
        return run_steps(self.steps, self.origin.read(start, stop), range(start, stop))

    def take(self, pixels: Array) -> Block:
        return run_steps(self.steps, taken(self.origin, pixels), pixels)

    def with_baseline(self) -> Source | None:
        if self.layout.has_baseline or not self.steps[-1].lossless:
            return super().with_baseline()
        before = self.before.with_baseline()
        return before and Processed(before, self.steps[-1], self.stated)

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        rows = self.before.block_rows(block_bytes)
        return min(rows, self.layout.block_rows(block_bytes)) if self.layout.counted else rows


def taken(source: Source, pixels: Array) -> Block:
    """These pixels, from the kept sample if that has them all."""
    block = source.recalled(pixels)
    return source.take(pixels) if block is None else block


def unwrap(source: Source) -> tuple[Source, tuple[Stage, ...]]:
    return (source.origin, source.steps) if isinstance(source, Processed) else (source, ())


def axes_of(source: Source) -> Source:
    """The source without those last steps that leave the m/z values where they are."""
    while isinstance(source, Processed) and not source.steps[-1].moves_axis:
        source = source.before
    return source


def run_steps(steps: Sequence[Stage], block: Block, pixels: range | Array | None = None) -> Block:
    """The one place where steps run. ``pixels`` are those of the block, for messages."""
    try:
        for step in steps:
            block = step.apply(block)
        return block
    except PixelError as fault:
        error = fault.__cause__ or fault
        if pixels is not None and (place := fault.place_of(int(pixels[fault.row]))):
            error.add_note(place)
    raise error
