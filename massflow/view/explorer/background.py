"""Background threads in which a new job replaces the one before it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...core.running import Advance
from ...core.work import Work
from ...errors import held_warnings


class Stale(BaseException):
    """Ends a job that is no longer wanted. Like Ctrl-C, it passes ``except Exception``."""


@dataclass(frozen=True)
class StoppableWork(Work):
    """Runs the passes of one job, reports their progress, and stops once the job is stale."""

    tell: Callable[[float], None] = lambda share: None  # is given the share of a pass that is done
    stale: threading.Event = field(default_factory=threading.Event)

    def check(self) -> None:
        if self.stale.is_set():
            raise Stale

    @contextmanager
    def bar(self, label: str, total: int, done: int = 0) -> Iterator[Advance]:
        def advance(pixels: int) -> None:
            nonlocal done
            self.check()
            done += pixels
            self.tell(done / max(total, 1))

        advance(0)
        yield advance


Job = Callable[[StoppableWork], None]


class JobThread:
    """Runs one job at a time in a thread. A new job stops the running one, and drops a waiting one.

    ``changed`` is called whenever ``busy``, ``progress`` or ``messages`` may have changed. Threads
    that start each other's jobs share one ``lock``, so that they never all look idle in between.
    """

    def __init__(
        self, workers: int | None, changed: Callable[[], None], lock: threading.Condition
    ) -> None:
        self._workers, self._changed, self._lock = workers, changed, lock
        self._waiting: Job | None = None
        self._running = StoppableWork()
        self.busy = False
        self.progress: int | None = None  # of the running pass, in percent
        self.messages: list[str] = []  # the last job's warnings, and its error

    def run(self, job: Job | None) -> None:
        """Stop the running job, and run this one next. None only stops."""
        with self._lock:
            self._waiting, self.messages = job, []
            self._running.stale.set()
            if job and not self.busy:
                self.busy = True
                threading.Thread(target=self._serve, name="massflow-explorer", daemon=True).start()
            self._changed()

    @contextmanager
    def unless_stale(self, work: StoppableWork) -> Iterator[None]:
        """Guards a job's last step, so that it never undoes what a later request has done."""
        with self._lock:
            work.check()
            yield

    def _tell(self, share: float) -> None:
        with self._lock:
            if self.progress != (progress := int(100 * share)):
                self.progress = progress
                self._changed()

    def _serve(self) -> None:
        while True:
            with self._lock:
                job, self._waiting, self.progress = self._waiting, None, None
                work = self._running = StoppableWork(self._workers, self._tell)
                if job is None:
                    self.busy = False
                    self._lock.notify_all()
                    self._changed()
                    return
            with held_warnings() as messages:
                try:
                    job(work)
                except Stale:
                    pass
                except Exception as error:  # Jupyter would hide it in a log
                    messages.append(str(error) or type(error).__name__)
            with self._lock:
                self.messages = [] if work.stale.is_set() else messages
