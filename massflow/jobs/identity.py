"""Telling whether two runs are the same job, so that one may carry on the other."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ..core.dataset import Dataset
from ..errors import JobError
from ..io.record import record_of
from ..version import __version__

Identity = dict[str, str]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    return [
        (file.relative_to(path.parent).as_posix(), (stat := file.stat()).st_size, stat.st_mtime_ns)
        for file in files
    ]


def identity_of(slide: Dataset, keep_baseline: bool) -> Identity | None:
    """None for arrays that came from Python, where nothing shows that they are unchanged."""
    source, record = slide.source, record_of(slide)
    if not source.files and not source.selection:
        return None
    stamps = [_stamps(path) for path in source.files]
    places = hashlib.sha256(slide.coordinates.tobytes()).hexdigest()
    return {
        "massflow version": __version__,
        "input": _digest([stamps, source.selection, places, record["metadata"]]),
        "parameters": _digest([record["history"], keep_baseline]),
    }


def made(output: Path, identity: Identity | None) -> bool:
    """Whether ``output`` is the finished store of this very job."""
    try:
        group = json.loads((output / "zarr.json").read_bytes())
        return identity is not None and group["attributes"]["job"] == identity
    except (OSError, ValueError, LookupError, TypeError):
        return False


def require_same(now: Identity | None, before: Identity, output: Path) -> None:
    for part, value in before.items():
        if (now or {}).get(part) != value:
            raise JobError(
                f"{output.name} cannot be resumed: the {part} changed since it was begun. "
                "Restore that, or start again without --resume."
            )
