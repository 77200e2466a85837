"""What a study has chosen and finished. It is written as the work goes, so that it can go on."""

import json
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from ..core.dataset import Entry
from ..core.remote import Location, Url, files_in
from ..core.units import Width
from ..errors import FormatError
from ..jobs.durability import rename, sync
from ..tables.compound import Feature

FOLDER = "massflow-record"
_FORMAT = 1


@dataclass
class Choices:
    """What all the slides share. Each is settled once, and a later slide follows it."""

    min_frequency: float
    calibrants: list[float] | None
    centroids: bool | None = None
    polarity: str | None = None
    reference_slide: str | None = None
    reference: list[float] | None = None  # the recurring peaks of all slides, on that one's scale
    features: list[Feature] | None = None
    found_in: list[str] = field(default_factory=list)  # the slides that gave the features
    slides: list[str] = field(default_factory=list)


@dataclass
class Progress:
    """Of one slide."""

    input: str
    identity: dict[str, str] | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])  # names its working files
    pixels: int = 0
    steps: list[Entry] = field(default_factory=list)  # with what they learned
    on_scale: bool = False  # whether those include the shift onto the reference
    table: str | None = None  # its file name, once that is complete
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    shown: dict[str, Any] | None = None  # by the report


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, Width) else vars(value)


def _write(path: Location, content: Any) -> None:
    data = json.dumps({"format": _FORMAT, **vars(content)}, default=_plain).encode()
    if isinstance(path, Url):
        return path.write_bytes(data)
    path.parent.mkdir(parents=True, exist_ok=True)
    (new := path.with_suffix(".new")).write_bytes(data)
    sync(new)
    rename(new, path)


def _read(path: Location) -> dict[str, Any]:
    given = json.loads(path.read_bytes())
    if given.pop("format") != _FORMAT:
        raise ValueError
    return given


@dataclass
class Record:
    """``study.json`` holds the choices, and ``slides/STEM.json`` the progress of each slide."""

    folder: Location
    choices: Choices
    slides: dict[str, Progress] = field(default_factory=dict)

    @staticmethod
    def path_in(folder: Location) -> Location:
        return folder / FOLDER / "study.json"

    @classmethod
    def new(cls, folder: Location, choices: Choices) -> Self:
        """In place of any earlier one."""
        (record := cls(folder, choices)).save()
        for name in files_in(slides := folder / FOLDER / "slides"):
            (slides / name).unlink(missing_ok=True)
        return record

    @classmethod
    def read(cls, folder: Location) -> Self:
        record = cls(folder, Choices(0, None))
        try:
            record.choices = choices = Choices(**_read(path := cls.path_in(folder)))
            if choices.features is not None:
                made = (Feature(**given) for given in choices.features)  # type: ignore[arg-type]
                choices.features = [
                    replace(f, tolerance=Width.parse(f.tolerance), frequencies=(*f.frequencies,))
                    for f in made
                ]
            for stem in choices.slides:
                record.slides[stem] = Progress(**_read(path := record._path_of(stem)))
        except (AttributeError, FileNotFoundError, LookupError, TypeError, ValueError):
            raise FormatError(
                f"{path} is damaged, or comes from a newer massflow. "
                "Start again with --overwrite, and without --resume."
            ) from None
        return record

    def _path_of(self, stem: str) -> Location:
        return self.folder / FOLDER / "slides" / f"{Path(stem).name}.json"

    def save(self) -> None:
        _write(self.path_in(self.folder), self.choices)

    def save_slide(self, stem: str) -> None:
        _write(self._path_of(stem), self.slides[stem])
        if stem not in self.choices.slides:
            self.choices.slides.append(stem)
            self.save()
