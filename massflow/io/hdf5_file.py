"""Writing HDF5 files to disks that may fill up."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class _Output(io.FileIO):
    """Holds back the error of a failed write: HDF5 crashes when it cannot flush a file.

    It also crashes when it reads back something else, so what the disk refused stays in memory.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._refused: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        left = memoryview(data)
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        if left:
            self._refused.append((self.tell(), bytes(left)))
            self.seek(len(left), io.SEEK_CUR)
        return len(memoryview(data))

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._refused:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def __exit__(self, *_: object) -> None:
        self.close()
        self.check()


@contextmanager
def created(path: Path, **options: Any) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A new file, which takes no lock, and a function that raises once a write has failed."""
    with _Output(path) as raw, h5py.File(raw, "w", **options) as file:
        yield file, raw.check
