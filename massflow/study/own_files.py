"""The files that a study wrote. It replaces or removes no other, nor one that was edited since."""

import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Literal

from ..core.remote import Location, files_in, version_of
from ..errors import JobError, warn
from ..jobs.files import staged
from ..jobs.outputs import require_apart
from .record import FEATURES, Record

State = Literal["absent", "foreign", "intact", "cut", "edited"]
_PIECES, _LONGEST_PIECE = 64, 2**12  # of a file, from which bytes are sampled


def _checksums(path: Path, size: int) -> list[int]:
    """Of the whole pieces that it still has, if it once had this size."""
    step, found = size // _PIECES + 1, []
    with path.open("rb") as file:
        for place in range(0, size, step):
            file.seek(place)
            if len(piece := file.read(wanted := min(step, _LONGEST_PIECE, size - place))) == wanted:
                found.append(zlib.crc32(piece))
    return found


def _stamp(path: Location) -> list[int]:
    """The size, and checksums of pieces throughout. A copy has the same."""
    if not path.is_file():
        return [sum(version.size for version in files_in(path).values())]
    size = version_of(path).size
    return [size, *(_checksums(path, size) if isinstance(path, Path) else ())]


def _was_cut(path: Location, size: int, then: list[int]) -> bool:
    """Whether it is a start of what was written. An edit can shorten it too, but in whole lines."""
    if size >= then[0] or not isinstance(path, Path) or not path.is_file():
        return size < then[0] and path.suffix == ".zarr"
    with path.open("rb") as file:
        file.seek(size - 1)
        whole_lines = file.read(1) == b"\n" and (path.name == FEATURES or 16 * size > 15 * then[0])
    left = _checksums(path, then[0])
    return left == then[1 : 1 + len(left)] and not whole_lines


@dataclass(frozen=True)
class OwnFiles:
    record: Record
    inputs: list[Location]  # which are never removed

    def state(self, name: str) -> State:
        path, files = self.record.folder / name, self.record.choices.files
        if not path.exists():
            return "absent"
        if name not in files:
            return "foreign"
        now, then = _stamp(path), files[name]
        if now == then or (then is None and now[0]):
            return "intact"
        return "cut" if not now[0] or (then and _was_cut(path, now[0], then)) else "edited"

    def is_there(self, name: str) -> bool:
        """As this study wrote it, or as the user has edited it."""
        return name not in self.record.choices.stale and self.state(name) in ("intact", "edited")

    def claim(self, *names: str) -> None:
        """Before writing, so that a run that is killed meanwhile knows them for its own."""
        self.record.choices.files |= dict.fromkeys(names)
        self.record.save()

    def written(self, *names: str) -> None:
        choices = self.record.choices
        choices.files |= {name: _stamp(self.record.folder / name) for name in names}
        choices.stale = [name for name in choices.stale if name not in names]
        self.record.save()

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        with staged(self.record.folder / name, True) as path:
            yield path
            self.claim(name)
        self.written(name)

    def retire(self, names: Iterable[str]) -> None:
        """They go at the end of the run, unless they are written again."""
        choices = self.record.choices
        choices.stale = sorted({*choices.stale, *(n for n in names if n in choices.files)})

    def remove_stale(self) -> None:
        choices, folder = self.record.choices, self.record.folder
        for name in choices.stale:
            parts = PurePosixPath(name)
            if parts.is_absolute() or ".." in parts.parts or not parts.parts:
                continue
            state = self.state(name)
            try:
                require_apart([folder / name], self.inputs)
            except JobError:
                continue
            if state == "edited":
                warn(f"{folder / name} is of an earlier run. It was edited, so it stays.")
            elif state != "absent":
                _remove(folder / name)
            if isinstance(parent := (folder / name).parent, Path) and len(parts.parts) > 1:
                with suppress(OSError):  # it holds more
                    parent.rmdir()
        choices.files = {name: s for name, s in choices.files.items() if name not in choices.stale}
        choices.stale = []
        self.record.save()


def _remove(path: Location) -> None:
    if path.is_file():
        path.unlink()
    elif isinstance(path, Path):
        shutil.rmtree(path)
    else:
        for name in files_in(path):
            (path / name).unlink()
