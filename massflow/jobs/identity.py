"""Telling whether two runs are the same job, so that one may carry on the other."""

import contextlib
import hashlib
import json
import re
from typing import Any

from ..core.dataset import Dataset
from ..core.remote import Location, Url, Version, files_in, version_of
from ..core.source import unwrap
from ..errors import JobError
from ..io.formats import ROOT_FILES
from ..io.record import record_of
from ..version import __version__

Identity = dict[str, str]
_OF_ZARR = re.compile(r"zarr\.json|\.z(array|attrs|group|metadata)|c?[\d.]*")
_VISIBLE = re.compile(r"(?!\.|~\$|thumbs\.db$|desktop\.ini$).*", re.IGNORECASE | re.DOTALL)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _unlisted_store(path: Location) -> dict[str, Version]:
    """The root files of a store that cannot be listed. A web server's listing is only a page."""
    if not isinstance(path, Url) or not (path.is_web or _refuses_listing(path)):
        return {}
    files = {}
    for name in ROOT_FILES:
        with contextlib.suppress(FileNotFoundError, PermissionError):
            files[name] = version_of(path / name)
    return files


def _refuses_listing(path: Url) -> bool:
    try:
        list(path.iterdir())
    except PermissionError:
        return True
    return False


def _stamps(path: Location) -> list[tuple[str, int, int | str]]:
    """The name, size and time of a file, or of those in a folder, without hidden ones."""
    if not (files := _unlisted_store(path)):
        if path.is_file():
            return [(path.name, *version_of(path))]
        files = files_in(path)
    counted = _VISIBLE if files.keys().isdisjoint(ROOT_FILES) else _OF_ZARR
    return [
        (f"{path.name}/{name}", *version)
        for name, version in files.items()
        if counted.fullmatch(name.rpartition("/")[2])
    ]


def identity_of(slide: Dataset, keep_baseline: bool) -> Identity | None:
    """Digests of a job's input and parameters. None for an array, which may have changed."""
    source, record = slide.source, record_of(slide)
    if not source.files and not source.selection:
        return None
    stamps = [_stamps(path) for path in source.files]
    if (stamp := unwrap(source)[0].stamp) and isinstance(stamp.path, Url):
        stamps.append([(stamp.name, *stamp.version)])  # the root files do not show a new array
    places = hashlib.sha256(slide.coordinates.tobytes()).hexdigest()
    return {
        "massflow version": __version__,
        "input": _digest([stamps, source.selection, places, record["metadata"]]),
        "parameters": _digest([record["history"], keep_baseline]),
    }


def made(output: Location, identity: Identity | None) -> bool:
    """Whether ``output`` is the finished store of this very job."""
    try:
        group = json.loads((output / "zarr.json").read_bytes())
        return identity is not None and group["attributes"]["job"] == identity
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        return False


def require_same(now: Identity | None, before: Identity, output: Location) -> None:
    for part, value in before.items():
        if (now or {}).get(part) != value:
            raise JobError(
                f"{output.name} cannot be resumed: the {part} changed since it was begun. "
                "Restore that, or start again without --resume."
            )
