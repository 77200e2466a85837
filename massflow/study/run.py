"""What the stages of one run share. A slide that fails is left out, and its record says why."""

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from ..core.dataset import Dataset
from ..core.remote import Location
from ..core.running import active_client
from ..errors import explain, held_warnings
from ..jobs.budget import BudgetError
from ..jobs.cluster import checked_workers
from .draft import Draft
from .paths import without_folders
from .record import Progress, Record
from .request import Request


@dataclass
class Run:
    request: Request
    draft: Draft
    inputs: list[Location]  # every file that it reads
    finished: dict[str, Progress] = field(default_factory=dict)  # the slides of earlier runs
    raw: dict[str, Dataset] = field(default_factory=dict)  # those that there is work left on
    slides: dict[str, Dataset] = field(default_factory=dict)  # the same, with their steps
    failed: dict[str, str] = field(default_factory=dict)  # with the cause

    @property
    def record(self) -> Record:
        return self.draft.record

    def tell(self, name: str, level: str, text: str) -> None:
        typed = (sample.label for sample in self.request.samples if sample.name == name)
        self.request.tell(next(typed, name and self.record.slides[name].input), level, text)

    def _note(self, name: str, texts: list[str], notes: list[str]) -> None:
        for text in texts:
            if (kept := without_folders(text, self.inputs)) not in notes:
                notes.append(kept)
                self.tell(name, "Warning", text)

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Record the warnings of work that concerns the whole study."""
        try:
            with held_warnings() as held:
                yield
        finally:
            self._note("", held, self.record.notes)

    @contextmanager
    def on(self, name: str) -> Iterator[None]:
        """Record the warnings and the failure of work on one slide, so that the others go on.

        If an earlier run had finished that slide, a failure leaves it as it was.
        """
        slides, failure = self.record.slides, None
        with held_warnings() as held, ExitStack() as stack:
            try:
                if (client := active_client()) and name in self.slides:
                    stack.enter_context(checked_workers(client, self.slides[name].source.files))
                with stack.pop_all():
                    yield
            except BudgetError:
                raise
            except Exception as error:
                failure = explain(error)
        self._note(name, held, slides[name].warnings)
        if failure:
            self.slides.pop(name, None)
            if name in self.finished:
                columns, slides[name] = slides[name].columns, copy.deepcopy(self.finished[name])
                slides[name].columns = columns
                failure += " Its earlier areas stay in the study."
            else:
                slides[name].error = without_folders(failure, self.inputs)
            self.failed[name] = failure
            self.tell(name, "Error", failure)
        self.draft.save_slide(name)

    def each(self, action: Callable[["Run", str], object]) -> None:
        for name in list(self.slides):
            with self.on(name):
                action(self, name)
