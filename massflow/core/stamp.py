"""Noticing that a file is no longer the one that was opened."""

import os
import platform
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..errors import FormatError
from .remote import Location, Url, Version, version_of

_SAMPLED_BYTES = 2**12


class ChangedError(FormatError):
    """What was read before cannot be joined with what would be read now."""


def _sample(path: Path, size: int) -> int:
    checksum = 0
    with path.open("rb") as file:
        for place in (0, size // 2, max(0, size - _SAMPLED_BYTES)):
            file.seek(place)
            checksum = zlib.crc32(file.read(_SAMPLED_BYTES), checksum)
    return checksum


def _node(path: Path) -> tuple[int, int]:
    """The inode and ctime. They show a change that keeps the mtime, but also a new hard link."""
    stat = path.stat()
    return stat.st_ino, stat.st_ctime_ns


@dataclass(frozen=True)
class Stamp:
    path: Location
    name: str  # that users know it by
    version: Version
    machine: str = ""
    node: tuple[int, int] = (0, 0)
    sample: int = 0

    @classmethod
    def of(cls, path: Location, name: str | None = None) -> Self:
        name, version = name or path.name, version_of(path)
        if isinstance(path, Url):
            return cls(path, name, version)
        return cls(path, name, version, platform.node(), _node(path), _sample(path, version.size))

    def _is_same(self, now: Version) -> bool:
        if isinstance(self.path, Url):
            return now == self.version
        here = self.machine == platform.node()  # another may have a copy, or round the time
        if now.size != self.version.size or (here and now != self.version):
            return False
        return _node(self.path) == self.node or _sample(self.path, now.size) == self.sample

    def is_untouched(self, stat: os.stat_result) -> bool:
        """A quick check by inode, size and times. A file that fails it may still be unchanged."""
        version = stat.st_size, stat.st_mtime_ns
        return (stat.st_ino, stat.st_ctime_ns) == self.node and version == self.version

    def require_same(self) -> None:
        if isinstance(self.path, Path) and self.is_untouched(os.stat(self.path)):
            return
        if not self._is_same(now := version_of(self.path)):
            shorter = now.size < self.version.size and self.name == self.path.name
            change = "become shorter" if shorter else "changed"
            raise ChangedError(f"{self.name} has {change} since it was opened. Open it again.")

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Wraps a read. If the file has changed by its end, that is raised, even over an error."""
        try:
            yield
        except (ConnectionError, ChangedError):
            raise
        except Exception:
            self.require_same()
            raise
        self.require_same()
