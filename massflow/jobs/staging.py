"""Where an output is built, so that it appears under its name only once complete.

``NAME.partial`` holds a lock, the job's own folder and, for the moment of the swap, the output
that is being replaced. The lock is the operating system's, so it dies with its process.
"""

import contextlib
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from ..errors import JobError

_LOCK, _MARK, _OLD = "lock", "unfinished-massflow-job", "replaced"


def require_apart(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    for source in inputs:
        for output in outputs:
            a, b = output.resolve(), source.resolve()
            if (
                a.is_relative_to(b)
                or b.is_relative_to(a)
                or (a.exists() and b.exists() and a.samefile(b))
            ):
                raise JobError(
                    f"The output {output} is, or overlaps, the input {source}. Choose another name."
                )


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _flush(folder: Path) -> None:
    for file in filter(Path.is_file, folder.rglob("*")):
        with file.open("rb+") as handle:
            os.fsync(handle.fileno())


class Staging:
    """``outputs`` are the paths that the job makes, the one that users open last."""

    def __init__(self, outputs: Sequence[Path], overwrite: bool) -> None:
        self.outputs, self.overwrite = outputs, overwrite
        self.folder = outputs[-1].with_name(f"{outputs[-1].name}.partial")
        self.keep = False  # whether the folder holds work that can be resumed

    def __enter__(self) -> Self:
        folder, name = self.folder, self.outputs[-1]
        unmarked = folder.exists() and not (folder / _MARK).exists()
        if unmarked and (not folder.is_dir() or any(p.name != _LOCK for p in folder.iterdir())):
            raise JobError(f"{folder} is in the way and was not made by massflow. Move it.")
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(folder / _LOCK)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise JobError(
                f"Another job is writing {name}. Wait for it, or choose another name."
            ) from None
        self.keep = any(p.name not in (_LOCK, _MARK, _OLD) for p in folder.iterdir())
        try:
            (folder / _MARK).touch()
            self._undo_swap()
            self._require_replaceable()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.keep or (self.folder / _OLD).exists():
            self._lock.release()
            return
        with contextlib.suppress(OSError):  # a cluster's worker may still be writing
            self.clear()
            (self.folder / _MARK).unlink(missing_ok=True)
        self._lock.release()
        with contextlib.suppress(OSError):  # another job has moved in
            (self.folder / _LOCK).unlink(missing_ok=True)
            self.folder.rmdir()

    def clear(self) -> None:
        self.keep = False
        for path in self.folder.iterdir():
            if path.name not in (_LOCK, _MARK):
                _remove(path)

    def _require_replaceable(self) -> None:
        for output in filter(os.path.lexists, self.outputs):
            if not self.overwrite:
                raise FileExistsError(
                    f"{output} exists. Choose another name, or replace it with --overwrite."
                )
            if output.is_dir() and any(output.iterdir()):
                from ..io.store import is_store

                if not is_store(output):
                    raise JobError(
                        f"{output} is a folder but not a massflow store, so it is not replaced."
                    )

    def commit(self, built: Path) -> None:
        """Move the finished outputs from the folder ``built`` to their names."""
        self._require_replaceable()
        old = self.folder / _OLD
        if existing := list(filter(os.path.lexists, self.outputs)):
            _flush(built)  # a power cut must not take the old and the new together
            old.mkdir()
        try:
            for output in reversed(existing):
                os.replace(output, old / output.name)
            for output in self.outputs:
                os.replace(built / output.name, output)
            self.keep = False
        finally:
            self._undo_swap()

    def _undo_swap(self) -> None:
        """Put the old output back if a swap stopped halfway; drop it if the swap was finished."""
        old = self.folder / _OLD
        if not old.exists():
            return
        if not os.path.lexists(self.outputs[-1]):
            for output in self.outputs:
                if os.path.lexists(old / output.name):
                    os.replace(old / output.name, output)
        _remove(old)
