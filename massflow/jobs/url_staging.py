"""Where an output at a URL is built. There is no rename, but each object appears whole.

An output opens only once its last object is there: the root metadata of a store, or the XML of an
imzML. A new store is therefore written in place. Anything that replaces several objects is first
completed in ``NAME.partial``; then the old one's last object is deleted, and the server copies the
new ones over. A note of that swap lets the next job finish it.
"""

import contextlib
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Self

from ..core.remote import Location, Url, files_in, several
from ..errors import JobError
from ..io.formats import ROOT_FILES
from .locking import Lease
from .outputs import MARK, busy, in_the_way, is_work, require_replaceable

_IN_PLACE, _SWAP = "in-place", "swap"
_METADATA = (*ROOT_FILES, ".zmetadata")


class UrlStaging:
    """Has the methods of ``Staging``, for outputs in an object store."""

    def __init__(self, outputs: Sequence[Url], overwrite: bool) -> None:
        self.outputs, self.overwrite, self._last = outputs, overwrite, outputs[-1]
        if self._last.is_web:
            raise JobError(f"{self._last} cannot be written. Use an object store, such as s3://.")
        self.folder = self._last.with_name(f"{self._last.name}.partial")
        self.keep = self._in_place = False

    def __enter__(self) -> Self:
        names = self.folder.objects()
        if MARK not in names and any(map(is_work, names)):
            raise in_the_way(self.folder)
        self.lock = Lease(self.folder)
        if not self.lock.acquire():
            raise busy(self._last)
        self.keep = True  # until it is known what the folder holds
        try:
            (self.folder / MARK).write_bytes(b"\n")
            names = self.folder.objects()
            self._in_place = _IN_PLACE in names
            if _SWAP in names:
                self._swap(self.folder / (self.folder / _SWAP).read_bytes().decode())
            self.keep = any(map(is_work, names))
            if _SWAP in names or (self._in_place and self._opens()):
                self.clear()
            self._require_replaceable()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if not self.keep and self.lock.is_ours():
            with contextlib.suppress(OSError):
                self.clear()
                (self.folder / MARK).unlink()
        self.lock.release()

    def _opens(self) -> bool:
        return any((self._last / name).is_file() for name in _METADATA)

    def clear(self) -> None:
        self.lock.claim()
        self.keep = False
        if self._in_place and not self._opens():
            _delete(self._last, self._last.objects())
        self._in_place = False
        _delete(self.folder, filter(is_work, self.folder.objects()))

    def new_folder(self) -> Url:
        return self.folder / uuid.uuid4().hex[:12]

    def store_in(self, work: Url) -> Url:
        """Where a store is to be written: under its own name, unless that is taken."""
        if not self._in_place and self._objects(self._last.parent):
            return work / self._last.name
        (self.folder / _IN_PLACE).write_bytes(b"\n")
        self._in_place = True
        return self._last

    def _objects(self, folder: Location) -> list[str]:
        """The objects of the outputs that are in this folder, by their paths from it."""
        found = []
        for name in (output.name for output in self.outputs):
            path = folder / name
            found += [name] if path.is_file() else [f"{name}/{inner}" for inner in files_in(path)]
        return found

    def _require_replaceable(self) -> None:
        for output in [] if self._in_place else self.outputs:
            if (is_file := output.is_file()) or output.objects():
                require_replaceable(output, self.overwrite, not is_file)

    def commit(self, built: Location) -> None:
        """Give the finished outputs in the folder ``built``, here or on the server, their names."""
        self.lock.claim()
        self._require_replaceable()
        last = built / self._last.name
        if isinstance(last, Path) and len(self.outputs) == 1 and last.is_file():
            self._last.upload(last)
        elif not self._in_place:
            work = self._uploaded(built) if isinstance(built, Path) else built
            self.keep = True
            (self.folder / _SWAP).write_bytes(work.name.encode())
            self._swap(work)
        self.keep = False

    def _uploaded(self, built: Path) -> Url:
        work = self.new_folder()
        several(lambda name: (work / name).upload(built / name), self._objects(built))
        return work

    def _rank(self, name: str) -> int:
        """2 for an object without which the output cannot be opened, 1 for an array's, else 0."""
        path = PurePosixPath(name)
        if path.name in _METADATA:
            return 2 if len(path.parts) == 2 else 1
        return 2 if name == self._last.name else 0

    def _swap(self, work: Url) -> None:
        """Copies the new outputs over the old. If it is interrupted, it can be run again."""
        folder = self._last.parent
        old, new = self._objects(folder), set(self._objects(work))
        if not any(self._rank(name) == 2 for name in new):
            raise JobError(f"{work} has lost its files. Delete {self.folder}, and start again.")
        for rank in (2, 1, 0):
            _delete(folder, (n for n in old if self._rank(n) == rank and (rank or n not in new)))
        for rank in (0, 1, 2):
            self.lock.claim()
            names = [name for name in new if self._rank(name) == rank]
            several(lambda name: (work / name).copy_to(folder / name), names)
        (self.folder / _SWAP).unlink()


def _delete(folder: Url, names: Iterable[str]) -> None:
    several(Url.unlink, [folder / name for name in names])
