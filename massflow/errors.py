"""What massflow raises and warns of, beside the built-in exceptions."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class FormatError(ValueError):
    """A file is damaged, ambiguous or past a stated limit."""


class JobError(RuntimeError):
    """A job cannot start or go on. The input and any earlier output are intact."""


class MassflowWarning(UserWarning):
    """The work went ahead, but something deserves a look."""


def explain(error: BaseException) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return "\n".join([text, *getattr(error, "__notes__", ())])


def warn(message: str) -> None:
    """Warn, pointing at the caller's line rather than ours."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "massflow":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, MassflowWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Gathers this thread's messages from ``warn`` instead of showing them."""
    token = _held.set(messages := list[str]())
    try:
        yield messages
    finally:
        _held.reset(token)


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around the import of an optional dependency."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {error.name}, from the {extra!r} extra of massflow-msi. "
            f'In its folder, run: pip install ".[{extra}]"',
            name=error.name,
        ) from None


def suggestion(given: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, if one is near, and all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choices: {', '.join(names) or 'none'}."
