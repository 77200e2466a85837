"""Checks that a job replaces only what it may, and the names in its folder ``NAME.partial``."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core.remote import Location
from ..errors import JobError
from .locking import HOLDER

MARK = "unfinished-massflow-job"


def _overlap(a: Location, b: Location) -> bool:
    if not isinstance(a, Path):
        return not isinstance(b, Path) and (a.is_relative_to(b) or b.is_relative_to(a))
    if not isinstance(b, Path):
        return False
    a, b = a.resolve(), b.resolve()
    return (
        a.is_relative_to(b) or b.is_relative_to(a) or (a.exists() and b.exists() and a.samefile(b))
    )


def require_apart(outputs: Sequence[Location], inputs: Iterable[Location]) -> None:
    for source in inputs:
        for output in outputs:
            if _overlap(output, source):
                raise JobError(
                    f"The output {output} is, or overlaps, the input {source}. Choose another name."
                )


def require_replaceable(output: Location, overwrite: bool, is_full_folder: bool) -> None:
    """Raises unless this existing output may be replaced."""
    if not overwrite:
        raise FileExistsError(
            f"{output} exists. Choose another name, or replace it with --overwrite."
        )
    if is_full_folder:
        from ..io.store import is_store

        if not is_store(output):
            raise JobError(f"{output} is a folder but not a massflow store, so it is not replaced.")


def is_work(name: str) -> bool:
    """Whether a file in ``NAME.partial`` is a job's work, and not its mark, lock or hidden."""
    return name != MARK and not name.startswith((HOLDER, "."))


def in_the_way(folder: Location) -> JobError:
    return JobError(f"{folder} is in the way and was not made by massflow. Move it.")


def busy(output: Location) -> JobError:
    return JobError(f"Another job is writing {output}. Wait for it, or choose another name.")
