"""What a run of a study is asked to do, checked before any work."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.dataset import Dataset
from ..core.fingerprint import fingerprint
from ..core.remote import Location
from ..errors import JobError, suggestion
from ..io.formats import IMZML, format_of
from ..jobs import Options
from ..tables.normalizing import METHODS
from ..tables.writing import table_writer
from .paths import portable_recipe
from .record import FEATURES, RECIPE, REPORT, Choices
from .samples import GivenSlide, file_stem

COMBINED = "combined"
COMPARISON, SECTIONS = f"{COMBINED}/comparison.csv", f"{COMBINED}/sections.csv"
_EXPORTS = {"imzml": ".imzML", "zarr": ".zarr"}


def verbs_of(
    ready: bool,
    tissue: bool,
    drop_background: bool,
    deisotope: bool,
    normalize: str | float | None = None,
) -> dict[str, Any]:
    """The table's verbs, in their order, each with its arguments."""
    verbs: dict[str, Any] = {
        "on_tissue": tissue, "without_background": drop_background, "deisotope": deisotope,
    }  # fmt: skip
    verbs = {verb: [] for verb, wanted in verbs.items() if wanted or ready}
    if normalize is not None or ready:
        verbs["normalize"] = [_divisor("pqn" if normalize is None else normalize)]
    return verbs


def _divisor(normalize: str | float) -> str | float:
    """The name of a method, or the m/z of an ion."""
    if str(normalize).lower() in METHODS:
        return str(normalize).lower()
    try:
        return float(normalize)
    except (TypeError, ValueError):
        choices = suggestion(normalize, [*METHODS, "the m/z of an ion"])
        raise ValueError(f"Unknown normalize {normalize!r}. {choices}") from None


@dataclass(frozen=True)
class Request:
    samples: Sequence[GivenSlide]
    folder: Location
    job: Options
    opener: Callable[[str], Dataset]
    tell: Callable[[str, str, str], None]  # a slide's input, "Warning" or "Error", and the text
    min_frequency: float
    calibrants: list[float] | None
    mz_range: list[float] | None
    recipe: Sequence[Mapping[str, Any]] | None
    verbs: dict[str, Any] | None  # None if no combined table is asked for
    comparison: list[Any] | None
    out_format: str | None  # None if no file is wanted
    export: str | None
    read: list[Location]  # the files that it names besides the slides

    def __post_init__(self) -> None:
        if self.export is not None and self.export.lower() not in _EXPORTS:
            raise ValueError(f"Unknown export {self.export!r}. Choices: imzML, zarr.")
        if self.out_format is not None:
            table_writer(Path(self.table_of(self.samples[0].name)))
            for sample in self.samples:
                if self.table_of(sample.name).casefold() == FEATURES:
                    raise JobError(
                        f"{sample.label} would become {FEATURES}, which lists the features. "
                        "Rename it."
                    )

    def choices(self) -> Choices:
        recipe = json.loads(
            json.dumps(portable_recipe(self.recipe, self.folder), default=fingerprint)
        )
        return Choices(self.min_frequency, self.calibrants, self.mz_range, recipe)

    def table_of(self, sample: str) -> str:
        return f"{file_stem(sample)}.{str(self.out_format).lstrip('.')}"

    def exports_of(self, sample: str) -> list[str]:
        """The files of a sample's exported spectra. The one that users open comes last."""
        if self.export is None:
            return []
        name = file_stem(sample) + _EXPORTS[self.export.lower()]
        if name == self.table_of(sample):
            name = f"{file_stem(sample)}.spectra.zarr"
        return [path.name for path in format_of(Path(name)).outputs(Path(name))]

    @property
    def exports_centroids(self) -> bool:
        return format_of(Path(self.exports_of("a")[-1])) is IMZML

    @property
    def combined(self) -> list[str]:
        return [f"{COMBINED}/{name}" for name in (self.table_of("table"), "ions.csv", "means.csv")]

    def outputs(self, combined: bool) -> list[str]:
        """The files that this run will write, with or without the ``combined`` folder."""
        if self.out_format is None:
            return []
        names = [sample.name for sample in self.samples]
        exports = (name for sample in names for name in self.exports_of(sample))
        more = [*self.combined, *[COMPARISON] * bool(self.comparison)] if combined else []
        return [FEATURES, RECIPE, REPORT, *map(self.table_of, names), *exports, *more]
