"""Errors, warnings and notices as plain lines on standard error."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..errors import JobError, explain

# What a user's mistake, a bad file or a full disk raises. Anything else is our bug.
MISTAKES = (ValueError, OSError, JobError, MemoryError, ModuleNotFoundError)


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)  # looked up late, to pass above the progress bar


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def _plain_lines() -> Iterator[None]:
    logger, handler = logging.getLogger("massflow"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM; it should stop as cleanly as on Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with _plain_lines(), _terminate_as_interrupt():
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly
            except click.UsageError as error:
                say(f"Error: {error.format_message()} See --help.")
                ctx.exit(2)
            except MISTAKES as error:
                say(f"Error: {explain(error)}")
                ctx.exit(1)
            except KeyboardInterrupt as error:
                say(" ".join(["Interrupted.", *getattr(error, "__notes__", ())]))
                ctx.exit(130)
