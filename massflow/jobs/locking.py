"""One job at a time in a local folder."""

import errno
import sys
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from .lease import HOLDER, Lease

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _unguarded() -> None:
    """Stands in for a lease's check: the system's lock cannot be taken over."""


class SystemLock:
    """The operating system's, which dies with its process. It has the methods of a ``Lease``."""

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
    """Lustre, and NFS without its lock service, may refuse the system's lock."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=HOLDER) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in _UNSUPPORTED:
                    return Lease(folder)
    return SystemLock(folder)
