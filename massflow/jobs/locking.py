"""Locks that keep two jobs from writing one output.

A local folder uses the operating system's lock. An object store, or a file system without
``flock``, uses a lease, whose holder rewrites a heartbeat file every few seconds. If that file
stops changing, another job may take over, so no two clocks need to agree. A holder that was only
suspended checks that it still has the lease before it writes again.
"""

import contextlib
import errno
import json
import logging
import os
import platform
import sys
import tempfile
import threading
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ..core.remote import Location, Url
from ..errors import JobError

HOLDER, PULSE = "lock", "lock-pulse"
_BEAT_SECONDS, _MISSED_BEATS = 2.0, 7
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _content(path: Location) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _has_ended(holder: bytes) -> bool:
    """Whether the holder's process has ended, which is known only if it ran on this machine."""
    try:
        machine, process, _ = json.loads(holder)
        if machine == platform.node() and os.name == "posix":
            os.kill(process, 0)  # sends nothing
    except ProcessLookupError:
        return True
    except (ValueError, TypeError, OSError):
        pass
    return False


class LostLeaseError(JobError):
    """Another job has taken the output over."""


@dataclass(frozen=True)
class Claim:
    """A check that can be sent to workers. Calling it raises if the lease has been taken over."""

    file: Location
    holder: bytes

    def __call__(self) -> None:
        if _content(self.file) != self.holder:
            raise LostLeaseError(
                f"Another job has taken over {self.file.parent}, so this one stops. "
                "Wait for it, or choose another name."
            )


class Lease:
    def __init__(self, folder: Location) -> None:
        holder = json.dumps([platform.node(), os.getpid(), uuid.uuid4().hex]).encode()
        self.claim, self._pulse = Claim(folder / HOLDER, holder), folder / PULSE
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, name="massflow-lease", daemon=True)

    def acquire(self) -> bool:
        if (other := _content(self.claim.file)) and not _has_ended(other) and self._is_alive(other):
            return False
        self.claim.file.write_bytes(self.claim.holder)
        self._heartbeat.start()
        return True

    def _is_alive(self, other: bytes) -> bool:
        logging.getLogger("massflow").info(
            f"{self.claim.file} is held by another job. Waiting up to "
            f"{_BEAT_SECONDS * _MISSED_BEATS:.0f} s to see whether that still runs."
        )
        pulse = _content(self._pulse)
        for _ in range(2 * _MISSED_BEATS):
            time.sleep(_BEAT_SECONDS / 2)
            if (holder := _content(self.claim.file)) != other:
                return bool(holder)
            if _content(self._pulse) != pulse:
                return True
        return False

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                _with_short_timeout(self._pulse).write_bytes(uuid.uuid4().hex.encode())

    def is_ours(self) -> bool:
        """Whether we still hold the lease. False also if the server does not answer at once."""
        with contextlib.suppress(OSError):
            return _content(_with_short_timeout(self.claim.file)) == self.claim.holder
        return False

    def release(self) -> None:
        self._released.set()
        self._heartbeat.join()
        if self.is_ours():
            with contextlib.suppress(OSError):
                for file in (self._pulse, self.claim.file):
                    _with_short_timeout(file).unlink(missing_ok=True)


def _with_short_timeout(file: Location) -> Location:
    """A heartbeat or a clean-up must not hold a job up while its server is down."""
    return file.with_timeout(0.5) if isinstance(file, Url) else file


def _unguarded() -> None:
    """Stands in for a lease's check: the system's lock cannot be taken over."""


class SystemLock:
    """The operating system's lock, which ends with its process. It is used like a ``Lease``."""

    def __init__(self, folder: Path) -> None:
        self._lock, self.claim = FileLock(folder / HOLDER), _unguarded

    def acquire(self) -> bool:
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            return False
        return True

    def is_ours(self) -> bool:
        return True

    def release(self) -> None:
        self._lock.release()


def lock_for(folder: Path) -> SystemLock | Lease:
    """The system's lock, or a lease where that is refused, as on some Lustre and NFS mounts."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=HOLDER) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in _UNSUPPORTED:
                    return Lease(folder)
    return SystemLock(folder)
