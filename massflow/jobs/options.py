"""What a job is asked to do, and what came of it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from ..core.layout import Layout
from ..core.per_pixel import Values
from ..core.running import Advance, active_client, worker_count
from ..core.source import Source
from ..core.work import Work
from .budget import plan
from .progress import progress_bar, watched


@dataclass(frozen=True)
class Options(Work):
    overwrite: bool = False
    resume: bool = False
    keep_baseline: bool = False
    memory: int | str | None = None
    progress: bool = False
    # In place of the bar, this is told the finished and the total pixels. It may raise to stop.
    watch: Callable[[int, int], None] | None = None

    def plan(self, source: Source, held: int = 0, rows: int | None = None) -> tuple[int, int]:
        workers = 1 if active_client() else worker_count(self.workers)
        return plan(source, workers, self.memory, rows, held)

    def expect(self, names: Iterable[str], source: Source, meanwhile: Sequence[str] = ()) -> None:
        if self.memory is None:  # a budget has no room for a second compiler
            super().expect(names, source, meanwhile)

    def bar(self, label: str, total: int, done: int = 0) -> AbstractContextManager[Advance]:
        if self.watch:
            return watched(self.watch, total, done)
        return progress_bar(label, total, done, self.progress)


@dataclass(frozen=True)
class Outcome:
    seconds: float
    layout: Layout  # with its points counted
    per_pixel: Values  # what the steps emitted
    reused: int = 0  # pixels that an earlier run had finished
