"""A run's changes to a study, which take effect all at once or not at all.

The draft is a locked folder in the store. It holds the record as the work goes, so that a run can
go on, and the files that are to be put in place. Once a list of those moves is written, they are
certain: if the run is killed among them, the next one completes them.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from ..core.remote import Location, Url, files_in, locate, several
from ..errors import JobError, warn
from ..io.store.group import METADATA
from ..jobs.durability import rename, sync
from ..jobs.files import staging_for
from ..jobs.outputs import require_apart
from .outputs import stamp_of, state_of
from .record import DAMAGE, FOLDER, Choices, Progress, Record, new_key
from .store import encoded

_CHOICES, _MOVES = "choices.json", "moves.json"
_OURS = re.compile(r"(areas|table)-\w+|areas|slides|study\.json(\.partial)?")  # in the store


def digest(facts: object) -> str:
    """A short hash of JSON values, for the name of a file or a group."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]


def write_whole(path: Location, data: bytes) -> None:
    """Replace a file so that a crash leaves either the old content or the new."""
    if isinstance(path, Url):
        return path.write_bytes(data)
    (new := path.with_suffix(".new")).write_bytes(data)
    sync(new)
    rename(new, path)
    sync(path.parent)


def _remove(path: Location) -> None:
    if path.is_file():
        path.unlink()
    elif isinstance(path, Url):
        several(Url.unlink, [path / name for name in files_in(path)])
    elif path.exists():
        shutil.rmtree(path)


def _move(new: Any, place: Any) -> None:
    """Move a file or folder into place, in a way that can be repeated after a crash.

    On a server it is copied, so that ``new`` stays whole until all the moves are done.
    """
    if isinstance(new, Path):
        if new.exists():
            place.parent.mkdir(exist_ok=True)
            if new.is_dir() or place.is_dir():
                _remove(place)
            rename(new, place)
            sync(place.parent)
    elif new.is_file():
        new.copy_to(place)
    else:
        _remove(place)
        several(lambda name: (new / name).copy_to(place / name), files_in(new))


def _is_within(name: str) -> bool:
    """Whether a recorded path stays inside the study's folder."""
    parts = PurePosixPath(name.replace("\\", "/"))
    return bool(parts.parts) and not (parts.is_absolute() or ".." in parts.parts or ":" in name)


class Draft:
    def __init__(self, folder: Location) -> None:
        self.folder, self.store = folder, folder / FOLDER
        self._staging = staging_for([locate(self.store / METADATA)], overwrite=True)
        self._work, self._moves = self._staging.folder, dict[str, str]()
        self._sources = dict[str, list[Any]]()
        self.replaces = False  # whether it is to take the place of an earlier study
        self.record: Record

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self._staging:
            self._complete()
            yield

    def left_behind(self) -> Record | None:
        """The record of a run that did not finish."""
        try:
            given = json.loads((self._work / _CHOICES).read_bytes())
            record = Record(self.folder, Choices.from_json(given["choices"]))
        except DAMAGE:
            return None
        self.replaces = given["replaces"]
        for name in given["slides"]:
            with suppress(*DAMAGE):  # then it is learned again
                progress = json.loads((self._work / f"{digest(name)}.json").read_bytes())
                record.slides[name] = Progress.from_json(progress)
        return record

    def begin(self, record: Record, afresh: bool) -> None:
        if afresh:
            self._staging.clear()
        self.record, self._staging.keep = record, True
        self.save()

    def save(self) -> None:
        """Write the choices and the list of slides. ``save_slide`` writes each slide's progress."""
        content: Any = {
            "choices": self.record.choices.as_json(),
            "slides": list(self.record.slides),
        }
        content["replaces"] = self.replaces
        write_whole(self._work / _CHOICES, json.dumps(content).encode())

    def save_slide(self, name: str) -> None:
        self._staging.lock.claim()
        progress = json.dumps(self.record.slides[name].as_json())
        write_whole(self._work / f"{digest(name)}.json", progress.encode())

    @property
    def written(self) -> set[str]:
        return set(self._moves)

    def discard(self) -> None:
        self._staging.keep = False

    def place_for(self, names: Sequence[str], source: list[Any]) -> Location:
        """The path in the draft at which to write the last of these files, with the others beside
        it.

        It exists already if an interrupted run made the files from the same ``source``.
        """
        folder = digest([names, source or new_key()])
        for name in names:
            self._moves[name] = f"{folder}/{PurePosixPath(name).name}"
        self._sources |= dict.fromkeys(names, source)
        return self._work / self._moves[names[-1]]

    def commit(self, kept: set[str], inputs: list[Location]) -> None:
        """Put the new record and files in place.

        The files of earlier runs are removed, unless they are ``kept``, edited or among the
        ``inputs``.
        """
        record, stale = self.record, []
        for name in filter(_is_within, sorted(record.files.keys() - kept - self._moves.keys())):
            if state_of(record, name) == "edited":
                warn(f"{self.folder / name} is of an earlier run. It was edited, so it stays.")
            else:
                with suppress(JobError):
                    require_apart([locate(self.folder / name)], inputs)
                    stale.append(name)
        record.files = {name: entry for name, entry in record.files.items() if name in kept}
        for name, place in self._moves.items():
            record.files[name] = [self._sources[name], stamp_of(self._work / place)]
        write_whole(self._work / "record.json", encoded(record))
        if not any(slide.damaged for slide in record.slides.values()):  # some of it may be saved
            used = {record.table, *(slide.areas for slide in record.slides.values())}
            ours = (each.name for each in self.store.iterdir() if _OURS.fullmatch(each.name))
            stale += [f"{FOLDER}/{name}" for name in ours if name not in used]
        moves = {f"{FOLDER}/{METADATA}": "record.json", **self._moves}
        self._staging.lock.claim()
        try:
            write_whole(self._work / _MOVES, json.dumps([moves, stale]).encode())
            self._complete()
        except KeyboardInterrupt:
            self._complete()
            raise

    def _complete(self) -> None:
        """Carry out the listed moves, whether this run listed them or a run that was killed."""
        if not (listed := self._work / _MOVES).is_file():
            return
        moves, stale = json.loads(listed.read_bytes())
        for name, place in moves.items():
            try:
                if _is_within(name) and _is_within(place):
                    _move(self._work / place, self.folder / name)
            except OSError as error:
                raise JobError(
                    f"{self.folder / name} cannot be put in place ({error.strerror or error}); "
                    "another program may have it open. Close that, and go on with --resume."
                ) from None
        for name in filter(_is_within, stale):
            _remove(self.folder / name)
            if isinstance(parent := (self.folder / name).parent, Path) and "/" in name:
                with suppress(OSError):  # it holds more
                    parent.rmdir()
        (self._work / _CHOICES).unlink(missing_ok=True)
        listed.unlink()
        self._staging.clear()
