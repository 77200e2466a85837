"""What a job needs from the workers of a Dask cluster."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..core.remote import FIRST_TIMEOUT, Location, Url
from ..errors import JobError, needs_extra
from ..version import __version__

_REMEDY = "Every worker needs the input and the output folder at the same paths as the client."
_URL_REMEDY = "Workers get storage_options from the client, but use their own environment."


def connect(address: str) -> Any:
    """A client of this scheduler, which becomes the active one."""
    with needs_extra("cluster"):
        from distributed import Client
    try:
        return Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise JobError(f"No Dask scheduler answers at {address}: {error}") from None


def _worker_problem(paths: Sequence[Location], version: str) -> str | None:
    """Runs on a worker, and says why it cannot do the job, if so."""
    if version != __version__:
        return f"has massflow {__version__}, not {version}. Use one environment everywhere."
    for path in paths:
        if isinstance(path, Url):
            try:
                if not path.with_timeout(FIRST_TIMEOUT).exists() and not path.is_web:
                    return f"cannot see {path}. {_URL_REMEDY}"
            except (OSError, ValueError, ImportError) as error:
                return f"failed: {error} {_URL_REMEDY}"
        elif not os.access(path, os.R_OK):
            return f"cannot see {path}. {_REMEDY}"
    return None


@contextmanager
def checked_workers(client: Any, paths: Sequence[Location]) -> Iterator[None]:
    """Checks that the workers see ``paths``, and explains failures of those that join later."""
    from distributed import KilledWorker

    if not client.nthreads():
        logging.getLogger("massflow").info("Waiting for a worker to join the scheduler.")
        client.wait_for_workers(1)
    for worker, answer in client.run(
        _worker_problem, paths, __version__, on_error="return"
    ).items():
        if isinstance(answer, ImportError):
            raise JobError(
                f"The worker {worker} lacks massflow-msi. Use one environment everywhere."
            )
        if isinstance(answer, str):
            raise JobError(f"The worker {worker} {answer}")
    try:
        yield
    except FileNotFoundError as error:
        raise JobError(f"A worker cannot see {error.filename or 'a file'}. {_REMEDY}") from None
    except KilledWorker:
        raise JobError(
            "Several workers died on one block. Give them more memory or fewer threads."
        ) from None
