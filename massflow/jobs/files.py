"""Writing one file so that it appears under its name only once complete."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .staging import Staging, require_apart


@contextmanager
def staged(
    path: str | os.PathLike[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """Checks and locks the output before any work. Gives the path to write it to."""
    output = Path(path).expanduser().absolute()
    require_apart([output], inputs)
    with Staging([output], overwrite) as staging:
        staging.clear()
        (work := staging.folder / "file").mkdir()
        yield work / output.name
        staging.commit(work)
