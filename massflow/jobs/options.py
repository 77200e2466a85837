"""What a job is asked to do, and what came of it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from ..core.layout import Layout
from ..core.per_pixel import Values
from ..core.running import Advance, active_client, worker_count
from ..core.source import Source
from ..core.work import Work
from .budget import plan
from .progress import Watch, progress_bar


@dataclass(frozen=True)
class Options(Work):
    overwrite: bool = False
    resume: bool = False
    keep_baseline: bool = False
    memory: int | str | None = None
    progress: bool = False
    watch: Watch | None = None  # takes the place of the bar, and may raise to stop the job

    def plan(self, source: Source, held: int = 0, rows: int | None = None) -> tuple[int, int]:
        workers = 1 if active_client() else worker_count(self.workers)
        return plan(source, workers, self.memory, rows, held)

    def expect(self, names: Iterable[str], source: Source, meanwhile: Sequence[str] = ()) -> None:
        if self.memory is None:  # a budget has no room for a second compiler
            super().expect(names, source, meanwhile)

    @contextmanager
    def bar(self, label: str, total: int, done: int = 0) -> Iterator[Advance]:
        shown = self.progress and not self.watch
        with progress_bar(label, total, done) if shown else nullcontext(self.watch) as watch:

            def advance(pixels: int) -> None:
                nonlocal done
                done += pixels
                if watch:
                    watch(done, total)

            yield advance


@dataclass(frozen=True)
class Outcome:
    seconds: float
    layout: Layout  # with its points counted
    per_pixel: Values  # what the steps emitted
    reused: int = 0  # pixels that an earlier run had finished
