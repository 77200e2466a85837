"""Errors, warnings and notices as plain lines on standard error."""

import io
import logging
import signal
import sys
import threading
from typing import Any

import click

from ..core.remote import UrlName, is_url
from ..errors import JobError, explain, warnings_sent_to

# What a user's mistake, a bad file or a full disk raises. Anything else is our bug.
MISTAKES = (ValueError, OSError, JobError, MemoryError, ModuleNotFoundError)
_SAID = "massflow.warnings"  # in click's context: the text of those that were printed


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)  # a progress bar replaces sys.stderr while it runs


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def warn_unless_said(message: str, remedy: str) -> None:
    """Prints a warning, unless a step gave the same one when it was prepared for this slide."""
    said, text = click.get_current_context().meta[_SAID], f"{message} {remedy}"
    if text in said:
        said.remove(text)  # the next slide may have the same fault
    else:
        say(f"Warning: {message}\n         {remedy}")


def _print_warnings_and_notices(ctx: click.Context) -> None:
    """Until the command ends."""
    said = ctx.meta.setdefault(_SAID, set())

    def show(message: str) -> None:
        said.add(message)
        say(f"Warning: {message}")

    logger, handler = logging.getLogger("massflow"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    ctx.call_on_close(lambda: logger.removeHandler(handler))
    ctx.with_resource(warnings_sent_to(show))


def _treat_sigterm_as_interrupt(ctx: click.Context) -> None:
    """A batch system ends a job with SIGTERM; it should stop as cleanly as on Ctrl-C."""
    if threading.current_thread() is threading.main_thread():
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, before))


def _without_secrets(argument: str) -> list[str]:
    """A URL becomes a name that prints without its password or token."""
    option, _, value = argument.partition("=")
    if option.startswith("--") and is_url(value):
        return [option, UrlName.of(value)]
    return [UrlName.of(argument) if is_url(argument) else argument]


class Commands(click.Group):
    def main(self, *arguments: Any, **settings: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a name's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **settings)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, [part for each in args for part in _without_secrets(each)])

    def invoke(self, ctx: click.Context) -> Any:
        _print_warnings_and_notices(ctx)
        _treat_sigterm_as_interrupt(ctx)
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
