"""Writing one file, here or at a URL, so that it appears under its name only once complete."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.remote import Location, Url, locate
from .outputs import require_apart
from .staging import Staging
from .url_staging import UrlStaging

AnyStaging = Staging | UrlStaging


def staging_for(outputs: Sequence[Any], overwrite: bool) -> AnyStaging:
    return (UrlStaging if isinstance(outputs[-1], Url) else Staging)(outputs, overwrite)


@contextmanager
def local_folder(work: Location) -> Iterator[Path]:
    """A local folder to write in: ``work``, or a temporary one if that is on a server."""
    if isinstance(work, Path):
        yield work
        return
    with tempfile.TemporaryDirectory(prefix="massflow-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


@contextmanager
def staged(
    path: str | os.PathLike[str] | Url, overwrite: bool, inputs: Iterable[Location] = ()
) -> Iterator[Path]:
    """Checks and locks the output before any work. Gives the local path to write it to."""
    output = locate(path)
    require_apart([output], inputs)
    with staging_for([output], overwrite) as staging:
        staging.clear()
        with local_folder(staging.new_folder()) as work:
            yield work / output.name
            staging.commit(work)
