"""Where a local output is built, so that it appears under its name only once complete.

``NAME.partial`` holds a lock, the job's own folder and, for the moment of the swap, the output
that is being replaced.
"""

import contextlib
import os
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from ..errors import JobError
from .durability import rename, sync, sync_all
from .locking import HOLDER, SystemLock, lock_for
from .outputs import MARK, busy, in_the_way, is_work, require_replaceable

_OLD = "replaced"


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


class Staging:
    """Locks and prepares the folder. ``outputs`` end with the file that users open."""

    def __init__(self, outputs: Sequence[Path], overwrite: bool) -> None:
        self.outputs, self.overwrite = outputs, overwrite
        self.folder = outputs[-1].with_name(f"{outputs[-1].name}.partial")
        self.keep = False  # whether the folder holds work that can be resumed

    def _work(self) -> list[str]:
        return list(filter(is_work, os.listdir(self.folder)))

    def __enter__(self) -> Self:
        folder = self.folder
        unmarked = folder.exists() and not (folder / MARK).exists()
        if unmarked and (not folder.is_dir() or self._work()):
            raise in_the_way(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.lock = lock_for(folder)
        if not self.lock.acquire():
            raise busy(self.outputs[-1])
        self.keep = any(name != _OLD for name in self._work())
        try:
            (folder / MARK).touch()
            self._undo_swap()
            self._require_replaceable()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.keep or (self.folder / _OLD).exists() or not self.lock.is_ours():
            self.lock.release()
            return
        with contextlib.suppress(OSError):  # a cluster's worker may still be writing
            self.clear()
            (self.folder / MARK).unlink(missing_ok=True)
        self.lock.release()
        with contextlib.suppress(OSError):  # another job has moved in
            if isinstance(self.lock, SystemLock):
                (self.folder / HOLDER).unlink(missing_ok=True)
            self.folder.rmdir()

    def clear(self) -> None:
        self.keep = False
        for name in self._work():
            _remove(self.folder / name)
        (self.folder / ".DS_Store").unlink(missing_ok=True)

    def new_folder(self) -> Path:
        """A folder with a new name, which no surviving worker of an earlier run can write to."""
        (work := self.folder / uuid.uuid4().hex[:12]).mkdir()
        return work

    def _require_replaceable(self) -> None:
        for output in filter(os.path.lexists, self.outputs):
            require_replaceable(output, self.overwrite, output.is_dir() and any(output.iterdir()))

    def commit(self, built: Path) -> None:
        """Move the finished outputs from the folder ``built`` to their names."""
        self.lock.claim()
        self._require_replaceable()
        sync_all(built / output.name for output in self.outputs)  # before any name points to them
        sync(built)
        try:
            self._swap(built)
        except OSError as error:
            kept = self._moved_aside(built) / self.outputs[-1].name
            raise JobError(
                f"{self.outputs[-1]} cannot be put in place ({error.strerror or error}); another "
                f"program may have it open. The finished output is {kept}; move it yourself."
            ) from None
        self.keep = False

    def _swap(self, built: Path) -> None:
        old, placed = self.folder / _OLD, []
        if existing := list(filter(os.path.lexists, self.outputs)):
            old.mkdir(exist_ok=True)
        try:
            for output in reversed(existing):
                rename(output, old / output.name)
            for output in self.outputs:
                rename(built / output.name, output)
                placed.append(output)
        except OSError:
            for output in placed:
                rename(output, built / output.name)
            raise
        finally:
            with contextlib.suppress(OSError):  # the next job tries again
                sync(self.folder.parent)
                self._undo_swap()

    def _moved_aside(self, built: Path) -> Path:
        """The folder of finished outputs, moved to where no later job clears it."""
        safe = self.folder.with_suffix(f".finished-{uuid.uuid4().hex[:6]}")
        try:
            rename(built, safe)
        except OSError:
            self.keep = True
            return built
        self.keep = False
        return safe

    def _undo_swap(self) -> None:
        """Put the old output back if a swap stopped halfway; drop it if the swap was finished."""
        old = self.folder / _OLD
        if not old.exists():
            return
        if not os.path.lexists(self.outputs[-1]):
            for output in self.outputs:
                if os.path.lexists(old / output.name):
                    rename(old / output.name, output)
        _remove(old)
