"""Syncing files to the disk, and renaming files that another program may hold open."""

import contextlib
import errno
import functools
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from ..core.remote import several

_RENAME_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.5)  # seconds; a virus scanner lets go by then
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EACCES)


def _flush_drive(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache."""
    if sys.platform != "win32":
        import fcntl

        if command := getattr(fcntl, "F_FULLFSYNC", None):
            with contextlib.suppress(OSError):  # network shares do not have it
                fcntl.fcntl(descriptor, command)


def sync(path: Path, drive: bool = True) -> None:
    """Syncs a file's content, or a folder's list of names, where the system can."""
    if (is_folder := path.is_dir()) and os.name != "posix":
        return
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
            if drive:
                _flush_drive(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def sync_all(paths: Iterable[Path]) -> None:
    """Syncs these paths and all within them. The slow flush of the drive is done only last."""
    paths = list(paths)
    several(functools.partial(sync, drive=False), [e for path in paths for e in path.rglob("*")])
    several(sync, paths)


def rename(old: Path, new: Path) -> None:
    for wait in _RENAME_WAITS:
        try:
            return os.replace(old, new)
        except FileNotFoundError:
            raise
        except OSError:
            time.sleep(wait)
    return os.replace(old, new)
