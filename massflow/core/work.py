"""How passes over a slide are run. A job adds a memory budget and a progress bar."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import TypeVar

from ..errors import JobError
from ..kernels import ahead, examples
from . import kept
from .array_source import is_lazy
from .block import Array, Block, kernel_type
from .layout import Layout
from .per_pixel import LENGTH, Values, joined, values_of
from .running import Advance, active_client, in_order, map_blocks, stream, sum_blocks, worker_count
from .source import SPECTRA, Source, axes_of, taken, unwrap

T = TypeVar("T")
SourcePixels = tuple[Source, Array]  # a source, and the pixels to read from it
_WAITING_BYTES, _RESULT_COPIES = 2**27, 2
_READ_PER_TAKEN = 8  # pixels read for each one wanted, since those between neighbours are read too


@dataclass(frozen=True)
class Work:
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            worker_count(self.workers)

    def plan(self, source: Source, held: int = 0, rows: int | None = None) -> tuple[int, int]:
        """Pixels per block and workers, while ``held`` more bytes are in use."""
        return rows or source.block_rows(), worker_count(self.workers)

    def expect(self, names: Iterable[str], source: Source, meanwhile: Sequence[str] = ()) -> None:
        """Names the kernels that will run on the source, so that a spare core can compile them.

        On a first run, this process compiles those of ``meanwhile`` instead of waiting.
        """
        if ahead.allowed and not active_client() and worker_count(self.workers) > 1:
            ahead.expect(names, dtype := kernel_type(source.layout.dtype))
            for name in meanwhile:
                examples.calls(dtype)[name]()

    def bar(self, label: str, total: int, done: int = 0) -> AbstractContextManager[Advance]:
        return nullcontext(lambda pixels: None)

    def map(self, source: Source, function: Callable[[Block, int], T], label: str) -> list[T]:
        """``function(block, start)`` of each block."""
        rows, workers = self.plan(source)
        with self.bar(label, source.layout.pixels) as advance:
            return map_blocks(source, function, source.layout.spans(rows), workers, advance)

    def each(
        self,
        source: Source,
        function: Callable[[Block, int], T],
        label: str,
        result_bytes: int,
        done: int = 0,
    ) -> Iterator[T]:
        """As ``map``, but lazy, and from pixel ``done`` on. ``result_bytes`` is for one pixel."""
        rows, workers = self.plan(source, _WAITING_BYTES)
        client = active_client()
        threads = max(sum(client.nthreads().values()), 1) if client else workers
        waiting = 4 * threads  # results, in a batch
        rows = max(1, min(rows, _WAITING_BYTES // (waiting * _RESULT_COPIES * result_bytes)))
        spans = [(max(a, done), b) for a, b in source.layout.spans(rows) if b > done]
        with self.bar(label, source.layout.pixels, done) as advance:
            if client or is_lazy(source):
                for top in range(0, len(spans), waiting):
                    batch = spans[top : top + waiting]
                    yield from map_blocks(source, function, batch, workers, advance)
            else:
                yield from in_order(source, function, spans, workers, advance)

    def sum(
        self,
        source: Source,
        function: Callable[[Block, int], T],
        label: str,
        chosen: Array | None = None,
    ) -> T:
        """The sum of ``function(block, start)``, over the blocks with a ``chosen`` pixel."""
        rows, workers = self.plan(source)
        spans = source.layout.spans(rows)
        if chosen is not None:
            spans = [(start, stop) for start, stop in spans if chosen[start:stop].any()]
        with self.bar(label, sum(stop - start for start, stop in spans)) as advance:
            return sum_blocks(source, function, spans, workers, advance)

    def values(self, source: Source) -> Values:
        """What the steps emit for every pixel, in one pass."""
        return joined(self.map(source, values_of, "Measuring"))

    def counted(self, source: Source) -> Layout:
        """The layout with true lengths, which may take one pass."""
        if source.layout.counted:
            return source.layout
        if source.counted is None:
            source.counted = source.layout.with_lengths(self.values(axes_of(source))[LENGTH])
        return source.counted

    def may_keep(self, source: Source, held: int = 0) -> bool:
        """Whether a sample of this source may be cached, without slowing this or a later pass.

        Only a file's spectra are cached, since an array can change unnoticed. If the memory budget
        has no room for the cache, the cache is emptied.
        """
        held = max(held, _WAITING_BYTES)
        with suppress(JobError):
            if self.plan(source, held + kept.MOST_BYTES) == self.plan(source, held):
                return bool(source.files)
        kept.clear()
        return False

    def learn(
        self, function: Callable[..., T], samples: Sequence[SourcePixels], label: str, copies: int
    ) -> T:
        """Calls ``function`` with one block for each sample.

        ``copies`` is how many times their size the function needs in memory. A sample that does not
        fit the budget is refused and not shrunk, so that no result depends on the budget.
        """
        sizes = (unwrap(source)[0].layout.pixel_bytes * len(pixels) for source, pixels in samples)
        held = copies * sum(sizes)
        plans = [self.plan(source, held) for source, _ in samples]
        total = sum(len(pixels) for _, pixels in samples)
        client = active_client() if all(source.files for source, _ in samples) else None
        with self.bar(label, total) as advance:
            if not client:
                keeps = all(self.may_keep(source, held) for source, _ in samples)
                return _learned(function, samples, plans, advance, keeps)
            task = functools.partial(_learned, function, samples, [(n, 1) for n, _ in plans])
            result: T = client.submit(task, pure=False).result()
            advance(total)
            return result


def _learned(
    function: Callable[..., T],
    samples: Sequence[SourcePixels],
    plans: Sequence[tuple[int, int]],
    advance: Advance = lambda pixels: None,
    keeps: bool = False,
) -> T:
    pairs = zip(samples, plans, strict=True)
    return function(*(_sampled(*sample, plan, advance, keeps) for sample, plan in pairs))


def _sampled(
    source: Source, pixels: Array, plan: tuple[int, int], advance: Advance, keeps: bool
) -> Block:
    """Reads these pixels. With ``keeps``, the largest sample that fits is cached, unprocessed."""
    origin = unwrap(source)[0]
    size = origin.layout.pixel_bytes * len(pixels)
    if keeps and len(pixels) > len(origin.kept_pixels()) and 2 * size <= kept.MOST_BYTES:
        raw = _joined(list(_parts(origin, pixels, *plan, advance)))
        kept.put(origin, SPECTRA, (pixels, raw), size)
        if source is origin:
            return _plain(raw)
        return _sampled(source, pixels, plan, lambda pixels: None, False)
    return _joined(list(map(_plain, _parts(source, pixels, *plan, advance))))


def _parts(
    source: Source, pixels: Array, rows: int, workers: int, advance: Advance
) -> Iterator[Block]:
    # A Dask array would compute a chunk again for each part.
    size = len(pixels) if is_lazy(source) else max(1, rows // _READ_PER_TAKEN)
    spans = [(top, top + size) for top in range(0, len(pixels), size)]
    for part in stream(lambda start, stop: taken(source, pixels[start:stop]), spans, workers):
        advance(len(part))
        yield part


def _plain(block: Block) -> Block:
    return Block(block.values, block.offsets, block.mz, block.own_axes)


def _joined(parts: Sequence[Block]) -> Block:
    return parts[0] if len(parts) == 1 else Block.join(parts)
