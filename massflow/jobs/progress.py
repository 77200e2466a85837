"""The progress bar, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 30
Watch = Callable[[int, int], None]  # is told the finished and the total pixels


@contextmanager
def progress_bar(label: str, total: int, done: int) -> Iterator[Watch]:
    """Shows a bar, and gives the function that moves it."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.completed:,}/{task.total:,} pixels"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(
        *columns, console=console, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task, logged = bar.add_task(label, total=total, completed=done), time.monotonic()

        def show(done: int, total: int) -> None:
            nonlocal logged
            bar.update(task, completed=done)
            live = console.is_terminal or console.is_jupyter
            if not live and time.monotonic() - logged > _LOG_SECONDS:  # a batch job's log
                print(f"{label}: {done:,}/{total:,} pixels", file=sys.stderr, flush=True)
                logged = time.monotonic()

        try:
            yield show
        finally:
            if console.is_jupyter:  # there, Rich does not draw a bar once more as it stops
                bar.refresh()
