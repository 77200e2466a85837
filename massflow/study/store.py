"""A study's store: a Zarr group that holds all that is needed once the slides are measured.

Its attributes are the ``Record``. That names a group for the areas of each slide, and one for the
table. No group changes once it is written, so replacing the attributes changes all at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core.block import Array
from ..core.naming import measured_areas
from ..errors import FormatError, held_warnings, warn
from ..features.windows import UNMEASURED
from ..io.store.group import Group, group_metadata
from ..jobs.durability import sync_all
from ..tables import frames
from ..tables.areas import Areas, SlideAreas
from ..tables.comparison import Comparison
from ..tables.compound import short_name
from ..tables.frames import PIXEL_COLUMNS
from ..tables.table import slide_view
from ..tables.verbs import VERBS
from ..tables.view import View
from .methods import table_record
from .outliers import ways_unlike
from .record import Record, new_key

if TYPE_CHECKING:
    from pandas import DataFrame

ATTRIBUTE = "massflow_study"
_MOST_THREADS = 2  # that read the table; more would take more memory than a job allows for
UNREADABLE = "Its raw areas are damaged or were edited. Restore them, or give the slide again."
_PER_PIXEL = ("tic", "mass_shift", "shift_score")


def encoded(record: Record) -> bytes:
    """The content of the store's ``zarr.json``."""
    return group_metadata({ATTRIBUTE: record.as_json()})


def _write(group: Group, arrays: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    group.write(arrays, attributes)
    if isinstance(group.path, Path):
        sync_all([group.path])


def keep_slide(areas: Areas, places: Array, arrays: Mapping[str, Array], about: Any) -> None:
    """Complete a slide's group with its coordinates and arrays.

    ``about`` is the record of the slide's own table.
    """
    assert areas.group
    coordinates = dict(zip("xyz", places.T, strict=True))
    _write(areas.group, {**coordinates, **arrays}, {"runs": areas.sizes, "record": about})


def is_whole(group: Group) -> bool:
    """Whether all the areas of a slide can be read. This reads them all."""
    try:
        for each in [group, *(group / k for k in range(len(group.attributes["runs"])))]:
            each.arrays()
    except FormatError:
        return False
    return True


def _slide_areas(record: Record, name: str) -> SlideAreas:
    progress, features = record.slides[name], record.choices.features or []
    areas = Areas(len(features), group := Group(record.store) / progress.areas)
    areas.sizes, stored = group.attributes["runs"], group.attributes["arrays"]
    if progress.status:
        areas.unmeasured = np.array([progress.status.get(f.name) in UNMEASURED for f in features])
    values: dict[str, Any] = dict(progress.columns)
    # Regions are of the whole slide, of which a recipe may have selected some pixels.
    origin = group.read("origin") if "origin" in stored else slice(None)
    if progress.regions:
        values["region"] = progress.regions.of_pixels()[origin]
    mask = progress.mask.of_pixels()[origin].astype(bool) if progress.mask else None
    values |= {key: group.read(key) for key in _PER_PIXEL if key in stored}
    drawn = progress.regions.further(origin) if progress.regions else []
    places = coordinates_in(group)
    apart = measured_areas(group.attributes["record"].get("metadata", {}), len(places))
    return SlideAreas(
        name, areas, places, progress.metadata, values, mask, progress.rows, drawn, apart
    )


def coordinates_in(group: Group) -> Array:
    return np.column_stack([group.read(key) for key in "xyz"])


def _raw(record: Record, names: Mapping[str, str]) -> View:
    """The raw table of the finished slides.

    ``names`` maps features to the user's names for them.
    """
    slides = [_slide_areas(record, name) for name in record.done]
    features = record.choices.features or []
    troubles = {k: v for slide in reversed(record.done.values()) for k, v in slide.status.items()}
    status = [troubles.get(feature.name, "ok") for feature in features]
    # Ions and the sheet's columns stand side by side in the files, so they cannot share a name.
    taken = {*PIXEL_COLUMNS, "pixels", *(key for slide in slides for key in slide.values)}
    taken |= {key for slide in slides for key, _ in slide.drawn}
    features = [replace(f, name=names[f.name]) if f.name in names else f for f in features]
    features = [
        replace(f, name=short_name(f.name, f" (m/z {f.mz:.10g})")) if f.name in taken else f
        for f in features
    ]
    return View.of(slides, features, status, table_record(record))


def _say_what_is_unnamed(raw: View) -> None:
    """Warn of sections that no row of the sheet names.

    Asking for the samples also refuses a row whose point lies in no section.
    """
    for k, slide in enumerate(raw.slides):
        if any(row.point for row in slide.rows):
            own = slice(*raw.starts[k : k + 2])
            if left := np.setdiff1d(raw.sections[own][raw.sample_indices[own] < 0], 0).tolist():
                warn(
                    f"No row of the sheet names section {', '.join(map(str, left))} of "
                    f"{slide.sample}. Its pixels have no sample, so they are not compared."
                )


@dataclass(frozen=True)
class Study:
    """What the store holds. The exports and the report read nothing else."""

    record: Record
    raw: View  # of the slides that are done
    table: View  # after the verbs

    @classmethod
    def of(cls, record: Record, names: Mapping[str, str], workers: int = 1) -> Self:
        """Build the study from the stored areas, applying the verbs now."""
        table = raw = replace(_raw(record, names), threads=min(workers, _MOST_THREADS))
        _say_what_is_unnamed(raw)
        for verb, arguments in (record.choices.verbs or {}).items():
            table = VERBS[verb](*arguments).on(table)
        return cls(record, raw, table)

    def keep_table(self) -> None:
        """Store the scores and the effect of the verbs, so that ``stored`` needs no areas."""
        table, features = self.table, self.record.choices.features or ()
        arrays = table.scores.as_arrays() | {"pixels": table.pixels, "ions": table.ions}
        arrays |= {} if table.divisors is None else {"divisors": table.divisors}
        pairs = zip(features, table.measured, strict=True)
        names = {found.name: named.name for found, named in pairs if found.name != named.name}
        self.record.table = f"table-{new_key()}"
        about = {"record": table.record, "names": names, "overlaps": bool(table.overlaps)}
        _write(Group(self.record.store) / self.record.table, arrays, about)

    @classmethod
    def stored(cls, record: Record) -> Self:
        """Open the study as ``keep_table`` left it. No areas are read."""
        group = Group(record.store) / record.table
        about, arrays = group.attributes, group.arrays()
        raw = _raw(record, about["names"])
        raw.record["version"] = about["record"]["version"]
        raw.scores.restore(arrays)
        effect: Any = {key: arrays.get(key) for key in ("pixels", "ions", "divisors")}
        overlaps = raw.scores.overlaps if about["overlaps"] else None
        return cls(record, raw, replace(raw, record=about["record"], overlaps=overlaps, **effect))

    @cached_property
    def unlike(self) -> dict[str, list[str]]:
        """For each odd slide, the ways in which it or one of its samples is unlike the others."""
        return ways_unlike(self.record.done, self.record.choices.reference, self.raw)

    @cached_property
    def comparison(self) -> "DataFrame | None":
        """The tests of ``--compare``: of the tissue, with no ``region``, then of each region."""
        if not (asked := self.record.choices.comparison):
            return None
        import pandas as pd

        comparison, pixels = Comparison(*asked), frames.of_pixels(self.table)
        parts = [comparison.of(self.table.take(pixels["tissue"].to_numpy())).assign(region=None)]
        for region in pixels["region"].dropna().unique() if asked[0] != "region" else ():
            try:
                with held_warnings():  # they are those of the whole
                    within = self.table.take(
                        (pixels["tissue"] & (pixels["region"] == region)).to_numpy()
                    )
                    parts.append(comparison.of(within).assign(region=region))
            except ValueError as error:
                warn(f"The region {region} is not compared. {error}")
        return pd.concat(parts).reset_index()

    @property
    def dropped_as(self) -> list[str | None]:
        return dropped_as(self.raw, self.table)

    @property
    def subtracted(self) -> Array:
        """For each ion of the raw table, the share of its area that deisotoping took away."""
        return self.raw.scores.of_ions["isotope_share"] * bool(self.table.overlaps)

    def arrays_of(self, slide: SlideAreas, names: Sequence[str]) -> list[Array]:
        """These stored arrays of a slide, or an empty list if one of them is missing."""
        group = Group(self.record.store) / self.record.slides[slide.sample].areas
        return list(map(group.read, names)) if group.attributes["arrays"].keys() >= {*names} else []

    def table_of(self, slide: SlideAreas) -> View:
        """The raw table of one slide alone."""
        progress, features = self.record.slides[slide.sample], self.record.choices.features or []
        status = [progress.status.get(feature.name, "ok") for feature in features]
        about = (Group(self.record.store) / progress.areas).attributes["record"]
        own = slide_view(
            slide.areas, slide.coordinates, features, status, about, slide.values["tic"]
        )
        return replace(own, threads=self.raw.threads)


def dropped_as(raw: View, table: View) -> list[str | None]:
    """For each ion of the raw table, why the verbs dropped it, or None if they kept it."""
    verbs = {entry["verb"] for entry in table.record.get("verbs", ())}
    background = raw.scores.background & ("without_background" in verbs)
    reasons = np.where(background, "background", "isotope").astype(object)
    reasons[table.ions] = None
    return list(reasons)
