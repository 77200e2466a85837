"""What a study has chosen and finished.

The fields of ``Choices`` and ``Progress`` are the schema of its JSON. Earlier formats lack some of
them, which then take their defaults.
"""

import uuid
from dataclasses import dataclass, field, fields
from typing import Any, Self

from ..core.dataset import Entry
from ..core.remote import Location
from ..core.units import Width
from ..errors import FormatError
from ..tables.areas import SectionRow
from ..tables.compound import Feature
from .regions import Regions

FOLDER = "massflow-record"
FEATURES, RECIPE, REPORT = "features.csv", "recipe.toml", "report.html"
FORMAT = 4
DAMAGE = (AttributeError, FileNotFoundError, LookupError, TypeError, ValueError)


def damaged(path: Location) -> FormatError:
    return FormatError(
        f"{path} is damaged, or comes from a newer massflow. "
        "Start again with --overwrite, and without --resume."
    )


def new_key() -> str:
    return uuid.uuid4().hex[:16]


@dataclass
class Choices:
    """What all the slides share. Each is settled once, and a later slide follows it."""

    min_frequency: float
    calibrants: list[float] | None
    mz_range: list[float] | None = None
    recipe: list[dict[str, Any]] | None = None  # the user's steps, with paths from the folder
    centroids: bool | None = None
    polarity: str | None = None
    normalized_range: list[float] | None = None  # the m/z over which the recipe normalises
    reference_slide: str | None = None  # on whose scale they are; None for the median of all
    reference: list[float] | None = None  # the recurring peaks of all slides, on that scale
    calibration: dict[str, Any] | None = None  # how the calibrants matched, if they did
    features: list[Feature] | None = None
    found_in: list[str] = field(default_factory=list)  # the slides that gave the features
    verbs: dict[str, Any] | None = None  # that make ``combined``; None if that is not wanted
    comparison: list[Any] | None = None  # a column, its reference group, and any batch
    key: str = field(default_factory=new_key)  # tells it from any study that it replaces

    def as_json(self) -> dict[str, Any]:
        """Features are stored by column, without the fields that all leave at their defaults."""
        columns = {
            each.name: column
            for each in fields(Feature)
            if set(column := [getattr(f, each.name) for f in self.features or ()]) - {each.default}
        }
        columns |= {"tolerance": list(map(str, columns["tolerance"]))} if columns else {}
        return vars(self) | {"features": columns}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        rows = given["features"] or None
        if isinstance(columns := rows, dict):
            rows = [dict(zip(columns, r, strict=True)) for r in zip(*columns.values(), strict=True)]
        for row in rows or ():
            row["tolerance"] = Width.parse(row["tolerance"])
            row["frequencies"] = tuple(row.get("frequencies", ()))
        given["features"] = rows and [Feature(**row) for row in rows]
        return cls(**given)


@dataclass
class Progress:
    """What has been learned and measured of one slide."""

    input: str  # as it was typed, or the last part of an absolute path
    identity: dict[str, str] | None = None  # of its files, by their sizes and times
    path: str | None = None  # from the study's folder
    content: str | None = None  # a digest of its coordinates and some of its spectra
    pixels: int = 0
    earlier: list[Entry] = field(default_factory=list)  # the input's own history, in outline
    metadata: dict[str, Any] = field(default_factory=dict)
    steps: list[Entry] = field(default_factory=list)  # with what they learned
    on_scale: bool = False  # whether those include the shift onto the reference
    areas: str | None = None  # their group in the store, once that is complete
    damaged: str | None = None  # that group, if it cannot be read; nothing of it is removed
    status: dict[str, str] = field(default_factory=dict)  # of the windows that are not "ok"
    metrics: dict[str, float] = field(default_factory=dict)  # by which slides are compared
    columns: dict[str, Any] = field(default_factory=dict)  # of the sample sheet
    rows: list[SectionRow] = field(default_factory=list)  # of a sheet with the columns x and y
    drawn_from: dict[str, str] = field(default_factory=dict)  # the paths of its regions and mask
    regions: Regions | None = None
    mask: Regions | None = None  # of the tissue, if the sheet gives one
    listed: bool = True  # if the sheet no longer has it, its areas are kept but not used
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    @property
    def done(self) -> bool:
        return bool(self.areas) and self.listed and not self.error

    @property
    def drift(self) -> dict[str, Any]:
        """What its alignment learned; empty if nothing."""
        entries = [entry for entry in self.steps if entry["step"] == "align"]
        return (entries and entries[-1]["parameters"]["learned"]) or {}

    def as_json(self) -> dict[str, Any]:
        drawn = {key: vars(v) for key, v in vars(self).items() if isinstance(v, Regions)}
        return vars(self) | drawn | {"rows": list(map(vars, self.rows))}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        drawn: Any = {key: Regions(**given[key]) for key in ("regions", "mask") if given.get(key)}
        return cls(**given | drawn | {"rows": [SectionRow(**r) for r in given.get("rows", ())]})


@dataclass
class Record:
    folder: Location
    choices: Choices
    slides: dict[str, Progress] = field(default_factory=dict)
    # What the study wrote, by its path in the folder: what that was made from, and a stamp.
    files: dict[str, list[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # warnings that are of no one slide
    table: str | None = None  # the group in the store that has the scores and the verbs' effect

    def __post_init__(self) -> None:
        self.store = self.folder / FOLDER

    @property
    def done(self) -> dict[str, Progress]:
        return {name: slide for name, slide in self.slides.items() if slide.done}

    def as_json(self) -> dict[str, Any]:
        slides = {name: slide.as_json() for name, slide in self.slides.items()}
        rest = {key: getattr(self, key) for key in ("files", "notes", "table")}
        return {"format": FORMAT, "choices": self.choices.as_json(), "slides": slides, **rest}

    @classmethod
    def from_json(cls, folder: Location, given: dict[str, Any]) -> Self:
        if given.pop("format") != FORMAT:
            raise ValueError
        slides = {name: Progress.from_json(each) for name, each in given.pop("slides").items()}
        return cls(folder, Choices.from_json(given.pop("choices")), slides, **given)
