"""The spectra of many files, one after the other."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...core.block import Block, offsets_of
from ...core.layout import Layout
from ...core.memory_source import MemorySource
from ...core.source import Source
from ...core.stamp import Stamp
from ...errors import held_warnings
from ..hints import Hints
from .members import opened

HELD_BYTES = 2**27


@dataclass
class _OpenedFiles:
    """Parsing text is slow, so opened files are kept while they fit. Each process has its own."""

    sources: dict[int, Source] = field(default_factory=dict)
    size: int = 0

    def offer(self, number: int, source: Source) -> None:
        layout = source.layout
        size = 0 if layout.mz is None else layout.mz.nbytes
        if isinstance(source, MemorySource):
            size += layout.total_points * layout.point_bytes
        if self.size + size <= HELD_BYTES:
            self.sources[number], self.size = source, self.size + size

    def __reduce__(self) -> tuple[Any, ...]:
        return _OpenedFiles, ()


class FolderSource(Source):
    """``add`` each file, then ``finish``."""

    def __init__(self, folder: Path, hints: Hints) -> None:
        self.files, self.selection, self._hints = (folder,), hints.selection(), hints
        self._stamps, self._held = list[Stamp](), _OpenedFiles()
        self._layouts = list[Layout]()  # without their axes, which could fill the memory
        self._shared: Any = None

    def add(self, stamp: Stamp, source: Source) -> None:
        layout = source.layout
        if not self._stamps:
            self._shared = layout.mz
        elif layout.mz is None or not np.array_equal(layout.mz, self._shared):
            self._shared = None
        lengths = layout.lengths_of()
        self._layouts.append(
            replace(layout, mz=None, lengths=lengths, own_mz_dtype=layout.mz_dtype)
        )
        self._held.offer(len(self._stamps), source)
        self._stamps.append(stamp)

    def finish(self) -> None:
        layouts, self._layouts = self._layouts, []
        self._starts = offsets_of(np.array([layout.pixels for layout in layouts]))
        lengths = np.concatenate([layout.lengths for layout in layouts]).astype(np.int32)
        dtype = np.result_type(*{layout.dtype for layout in layouts})
        self.layout = Layout(len(lengths), int(lengths.max()), dtype, self._shared)
        if self._shared is None:
            mz_dtype = np.result_type(*{layout.mz_dtype for layout in layouts})
            self.layout = replace(self.layout, lengths=lengths, own_mz_dtype=mz_dtype)

    def _member(self, number: int) -> Source:
        if (source := self._held.sources.get(number)) is None:
            with self._stamps[number].holding(), held_warnings():  # the user has had them
                source = opened(cast(Path, self._stamps[number].path), self._hints).source
            self._held.offer(number, source)
        return source

    def read(self, start: int, stop: int) -> Block:
        starts, layout, blocks = self._starts, self.layout, []
        for number in range(starts.searchsorted(start, "right") - 1, starts.searchsorted(stop)):
            first, end = starts[number : number + 2].tolist()
            block = self._member(number).read(max(start - first, 0), min(stop, end) - first)
            mz = layout.mz
            if layout.own_axes:
                mz = block.point_mz.astype(layout.mz_dtype, copy=False)
            values = block.values.astype(layout.dtype, copy=False)
            blocks.append(Block(values, block.offsets, mz, layout.own_axes))
        return replace(Block.join(blocks), per_pixel=self.stored_values(start, stop))
