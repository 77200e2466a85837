"""A source with its coordinates, metadata and history: a ``Slide`` as lower layers take it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .block import Array, read_only
from .grid import checked_coordinates
from .kind import PROFILE, TYPES, Kind
from .layout import Layout
from .naming import with_names_of
from .selection import of_pixels
from .source import Processed, Source, axes_of, unwrap
from .spectrum_type import is_even, kind_of

Entry = dict[str, Any]  # of a history
_NOWHERE = np.empty((0, 3), np.int64)


@dataclass(frozen=True, eq=False)
class Dataset:
    source: Source
    coordinates: Array = field(default_factory=lambda: _NOWHERE)  # none, for a bare array
    metadata: dict[str, Any] = field(default_factory=dict)
    history: list[Entry] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        source: Source,
        coordinates: Any,
        metadata: dict[str, Any] | None = None,
        history: list[Entry] | None = None,
    ) -> Self:
        """Checks the coordinates, and copies the metadata and the history."""
        places = checked_coordinates(coordinates, source.layout.pixels)
        return cls(source, places, dict(metadata or {}), list(history or []))

    def __len__(self) -> int:
        return self.source.layout.pixels

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @property
    def bare(self) -> bool:
        """Whether this is a plain array, whose result cannot hold a history or metrics."""
        return not len(self.coordinates)

    @property
    def name(self) -> str:
        return self.source.files[0].name if self.source.files else "a slide in memory"

    @property
    def stated(self) -> str | None:
        stated = self.metadata.get("spectrum_type")
        return stated if stated in TYPES else None

    @property
    def kind(self) -> Kind:
        """What the spectra are. The first use may read a few pixels."""
        return kind_of(self.source, self.stated)

    @property
    def curve_kind(self) -> Kind:
        """As ``kind``, for a step that only asks about holes. On an even axis, nothing is read."""
        return PROFILE if is_even(axes_of(self.source)) else self.kind

    @property
    def steps_so_far(self) -> list[str]:
        """The names of the steps that have been applied, by other programs too."""
        earlier = self.metadata.get("earlier_processing", ())
        return [*earlier, *(entry["step"] for entry in self.history)]

    @property
    def steps_in_file(self) -> list[str]:
        names = self.steps_so_far
        return names[: len(names) - len(unwrap(self.source)[1])]

    def of_pixels(self, pixels: Array) -> Self:
        """These pixels, given in rising order."""
        return replace(
            self,
            source=of_pixels(self.source, pixels, self.stated),
            coordinates=self.coordinates if self.bare else read_only(self.coordinates[pixels]),
            metadata=with_names_of(self.metadata, pixels, len(self)),
        )

    def stages(self) -> Iterator[tuple[Self, Any]]:
        """Each lazy step, the last first, with the data that it is applied to."""
        data = self
        while isinstance(source := data.source, Processed):
            metadata = {**data.metadata, "spectrum_type": source.stated}
            data = replace(data, source=source.before, metadata=metadata, history=data.history[:-1])
            yield data, source.steps[-1]
