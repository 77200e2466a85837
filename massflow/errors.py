"""What massflow raises and warns of, beside the built-in exceptions."""

import difflib
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_flushes: list[Callable[[], None]] = []  # of ``warnings_sent_to``, for all threads


class FormatError(ValueError):
    """A file is damaged, ambiguous or past a stated limit. It is a ``ValueError``.

    Examples
    --------
    >>> Recipe.read("data/simulated.imzML")
    Traceback (most recent call last):
    massflow.errors.FormatError: simulated.imzML records no steps, so it is no recipe...
    """


class JobError(RuntimeError):
    """A job cannot start or go on. It is a ``RuntimeError``.

    The input and any earlier output are intact.

    Examples
    --------
    >>> try:
    ...     open_slide("data/simulated.imzML").save("copy.zarr", memory="1MB")
    ... except JobError as error:
    ...     print(error)
    A memory budget of 1 MB is too small for this job. Give it at least ...
    """


class MassflowWarning(UserWarning):
    """The work went ahead, but something deserves a look. It is a ``UserWarning``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=MassflowWarning):
    ...     integrate_peak([1, 2, 3], [5, 5, 5], 7, 9)
    Traceback (most recent call last):
    massflow.errors.MassflowWarning: The window from 7 to 9 holds no point, so its area is NaN.
    """


def explain(error: BaseException) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, UnicodeEncodeError) and error.encoding != "utf-8":
        text = (
            f"{error.object[:200]!a} cannot be written in this system's encoding, "
            f"{error.encoding}. Set PYTHONUTF8=1, or use plain letters in that name."
        )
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
    for flush in tuple(_flushes):
        flush()


@contextmanager
def warnings_sent_to(sink: Callable[[str], None]) -> Iterator[None]:
    """Gives ``sink`` the text of each warning that Python's filters would show, from any thread.

    Ours arrive at once. Those of other libraries arrive with the next of ours, or at the end.
    """
    lock = threading.RLock()
    with warnings.catch_warnings(record=True) as shown:

        def flush() -> None:
            with lock:
                while shown:
                    sink(str(shown.pop(0).message))

        _flushes.append(flush)
        try:
            yield
        finally:
            _flushes.remove(flush)
            flush()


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
