"""Retrying a request after a transient error, and a clear message for a permanent one.

The words of a library's error are never passed on: they can hold the endpoint, a key or a token.
"""

import errno
import random
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")
_FIRST_WAIT, _LONGEST_WAIT = 0.2, 5.0
_BUSY = (408, 429)  # HTTP statuses that mean "try again later"
_CREDENTIALS = "Give credentials in the usual environment variables or in storage_options"


class NoBucketError(OSError):
    """Not a ``FileNotFoundError``, since callers take that to mean that a file is yet to come."""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> tuple[int, str]:
    """The HTTP status and S3's code for it, where a server answered."""
    for cause in _causes(error):
        if isinstance(response := getattr(cause, "response", None), dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode") or 0
            return status, str(response.get("Error", {}).get("Code", ""))
        for name in ("status", "status_code", "code"):
            if isinstance(status := getattr(cause, name, None), int) and status >= 300:
                return status, ""
    return 0, ""


def _permanent(error: Exception, name: str, verb: str) -> Exception | None:
    """Our own error for a failure that a retry would not mend, or None if one might."""
    (status, code), root = _status(error), [*_causes(error)][-1]
    kinds = " ".join(type(cause).__name__ for cause in _causes(error))
    if getattr(root, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return OSError(f"There is no room for a copy of {name}. Free some space in TMPDIR.")
    # aiohttp gives the status 400 to an answer that broke off.
    if type(root).__module__ == "aiohttp.http_exceptions":
        return None
    if status >= 500 or status in _BUSY or code == "RequestTimeout":
        return None
    if code == "NoSuchBucket":
        return NoBucketError(
            f"The bucket of {name} does not exist. Create it, or check its name and the endpoint."
        )
    if status == 404 or isinstance(root, FileNotFoundError | NotADirectoryError):
        return FileNotFoundError(f"{name} does not exist.")
    if "Credential" in kinds or "ProfileNotFound" in kinds:
        return PermissionError(
            f"No credentials were found for {name}. {_CREDENTIALS}; "
            "for public data, anon=True or FSSPEC_S3_ANON=true."
        )
    if status in (401, 403) or isinstance(error, PermissionError):
        return PermissionError(f"Permission to {verb} {name} was denied. {_CREDENTIALS}.")
    if status:
        return OSError(f"The server refused to {verb} {name} (HTTP {status}). Check the URL.")
    if "Certificate" in kinds or "CertVerification" in kinds:
        return OSError(
            f"The server of {name} has a certificate that is not trusted. Check the URL."
        )
    if isinstance(error, TypeError | ValueError | LookupError) or "Validation" in kinds:
        return ValueError(
            f"{name} cannot be asked for ({type(error).__name__}). "
            "Check the URL, the endpoint and storage_options."
        )
    return None


def with_retries(request: Callable[[], T], name: str, verb: str, timeout: float) -> T:
    """``request()``, retried for ``timeout`` seconds from its first fault."""
    wait, deadline = _FIRST_WAIT, None
    while True:
        try:
            return request()
        except (NotImplementedError, ImportError, MemoryError):
            raise
        except Exception as error:
            ours, status = _permanent(error, name, verb), _status(error)[0]
            cause = f"HTTP {status}" if status > 400 else type([*_causes(error)][-1]).__name__
        if ours:  # raised outside the handler, so that the library's error is not attached
            raise ours
        deadline = deadline or time.monotonic() + timeout
        if time.monotonic() >= deadline:
            raise ConnectionError(
                f"The server of {name} does not answer properly ({cause}). "
                "Check the network and the endpoint, and try again."
            )
        time.sleep(wait * random.uniform(0.5, 1))
        wait = min(2 * wait, _LONGEST_WAIT)
