"""Noticing that a file is no longer the one that was opened."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..errors import FormatError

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


@dataclass(frozen=True)
class Stamp:
    path: Path
    name: str  # that users know it by
    version: tuple[int, int]  # size and time
    node: tuple[int, int]  # these also change with a new link, or on another machine
    sample: int

    @classmethod
    def of(cls, path: Path, name: str | None = None) -> Self:
        stat = path.stat()
        version, node = (stat.st_size, stat.st_mtime_ns), (stat.st_ino, stat.st_ctime_ns)
        return cls(path, name or path.name, version, node, _sample(path, stat.st_size))

    def require_same(self) -> None:
        stat = self.path.stat()
        if (stat.st_size, stat.st_mtime_ns) != self.version or (
            (stat.st_ino, stat.st_ctime_ns) != self.node
            and _sample(self.path, stat.st_size) != self.sample
        ):
            change = "become shorter" if stat.st_size < self.version[0] else "changed"
            raise ChangedError(f"{self.name} has {change} since it was opened. Open it again.")

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Checks afterwards, so that a change during the read counts, and explains a failure."""
        try:
            yield
        except Exception:
            self.require_same()
            raise
        self.require_same()
