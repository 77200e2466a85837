"""From the names on a command line to slides and paths."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..io import open_slide
from ..slide import Slide
from .options import bundle

Opener = Callable[[str], Slide]

reading = bundle("opener", lambda **choices: functools.partial(open_slide, **choices), [])


@contextmanager
def destination(output: str) -> Iterator[str]:
    """The path to write ``output`` to."""
    yield output
