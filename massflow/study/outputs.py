"""The files that a study wrote. It replaces or removes no other, nor one that was edited since."""

import zlib
from pathlib import Path
from typing import Any, Literal

from ..core.remote import Location, files_in, version_of
from .record import Record

State = Literal["absent", "foreign", "intact", "cut", "edited"]
_PIECES, _LONGEST_PIECE = 64, 2**12  # of a file, from which bytes are sampled


def _checksums(path: Path, size: int) -> list[int]:
    """Checksums of pieces throughout a file that was written with this size.

    If the file has been cut since, the pieces that it no longer holds in full are left out.
    """
    step, found = size // _PIECES + 1, []
    with path.open("rb") as file:
        for place in range(0, size, step):
            file.seek(place)
            if len(piece := file.read(wanted := min(step, _LONGEST_PIECE, size - place))) == wanted:
                found.append(zlib.crc32(piece))
    return found


def stamp_of(path: Location) -> list[int]:
    """The size of a file and checksums of some pieces, which copying does not change."""
    if not path.is_file():
        return [sum(version.size for version in files_in(path).values())]
    size = version_of(path).size
    return [size, *(_checksums(path, size) if isinstance(path, Path) else ())]


def _was_cut(path: Location, size: int, then: list[int]) -> bool:
    """Whether a file is only the start of what was written.

    An edit can shorten a file too, but leaves whole lines.
    """
    if size >= then[0] or not isinstance(path, Path) or not path.is_file():
        return size < then[0] and path.suffix == ".zarr"
    with path.open("rb") as file:
        file.seek(size - 1)
        whole_lines = file.read(1) == b"\n"
    left = _checksums(path, then[0])
    return left == then[1 : 1 + len(left)] and not whole_lines


def state_of(record: Record, name: str) -> State:
    if not (path := record.folder / name).exists():
        return "absent"
    if name not in record.files:
        return "foreign"
    now, then = stamp_of(path), record.files[name][1]
    if now == then or (then is None and now[0]):  # an earlier format has no stamps
        return "intact"
    return "cut" if not now[0] or (then and _was_cut(path, now[0], then)) else "edited"


def is_current(record: Record, name: str, source: list[Any]) -> bool:
    """Whether a file was made from this ``source``, and is intact or edited by the user."""
    made = name in record.files and record.files[name][0] == source
    return made and state_of(record, name) in ("intact", "edited")


def is_free(record: Record, name: str) -> bool:
    blocked = (record.folder / name).parent.is_file()
    return not blocked and state_of(record, name) not in ("foreign", "edited")


def require_free(record: Record, name: str, remedy: str = "move it") -> None:
    if (state := state_of(record, name)) in ("foreign", "edited"):
        cause = "exists" if state == "foreign" else "was edited since the study wrote it"
        raise FileExistsError(
            f"{record.folder / name} {cause}. Choose another folder, {remedy}, or replace it with "
            "--overwrite."
        )
