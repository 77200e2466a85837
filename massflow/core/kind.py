"""What a slide's spectra are: profiles or centroids, and what any holes in their axis mean."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from .block import Array

TYPES = ("profile", "centroid")
# What a hole in the axis is: zeros that the file leaves out, or m/z between two scan ranges.
DROPPED, BETWEEN_RANGES = "dropped zeros", "unmeasured"
STATED = "_stated_type"  # in the metadata: the type, if the user has stated it
UNKNOWN_TYPE = (
    "The spectra are too short to show whether they are profiles or centroids, and are taken "
    "for profiles. State it with --spectrum-type (spectrum_type= in open_slide)."
)


@dataclass(frozen=True)
class Kind:
    name: str | None = "profile"  # one of TYPES, or None where nothing shows it
    holes: str | None = None  # what the holes in a profile's axis stand for
    # If sparse or with dropped zeros: some m/z values across the range, and the spacing at each.
    knots: tuple[float, ...] = ()
    spacings: tuple[float, ...] = ()
    borders: tuple[float, ...] = ()  # with ranges: the m/z on either side of each hole
    dead: tuple[float, ...] = ()  # channels that lie far below their neighbours in every pixel
    doubtful: bool = False  # centroids by their spacing, though their values run like a curve
    bounded: bool = False  # with dropped zeros: the first and last knot are the scan's own ends
    sparse: bool = False  # a profile that is mostly zeros, stored or dropped

    @property
    def centroids(self) -> bool:
        return self.name == "centroid"

    def __str__(self) -> str:
        if self.holes:
            return "profile with zeros dropped" if self.holes == DROPPED else "profile in ranges"
        return {"profile": "profile", "centroid": "centroids"}.get(self.name or "", "unknown")

    def spacing(self, mz: Array) -> Array:
        return np.interp(mz, self.knots, self.spacings)

    @property
    def range_holes(self) -> Array:
        """A row for each hole between ranges: the last m/z before it, and the first after."""
        return np.array(self.borders).reshape(-1, 2)

    def spanning(self, low: float, high: float) -> Self:
        """Extends the knots to cover this range. The spacing goes on as a power of m/z."""
        knots, spacings = list(self.knots), list(self.spacings)
        power = 0.0
        if min(low, knots[0]) > 0:
            power = np.log(spacings[-1] / spacings[0]) / np.log(knots[-1] / knots[0])
        if low < knots[0]:
            knots, spacings = [low, *knots], [_spacing_beyond(self, 0, low, power), *spacings]
        if high > knots[-1]:
            knots, spacings = [*knots, high], [*spacings, _spacing_beyond(self, -1, high, power)]
        return replace(self, knots=tuple(knots), spacings=tuple(spacings))

    def cropped(self, low: float, high: float) -> Self:
        """The kind after cropping the spectra to this m/z range."""
        holes = self.range_holes[(self.range_holes[:, 0] >= low) & (self.range_holes[:, 1] <= high)]
        dead = tuple(mz for mz in self.dead if low <= mz <= high)
        kind = replace(self, borders=tuple(holes.ravel().tolist()), dead=dead)
        if self.holes == BETWEEN_RANGES and not len(holes):
            return replace(kind, holes=None)
        if not self.knots or len(knots := np.unique(np.clip(self.knots, low, high))) < 2:
            return kind
        bounded = self.bounded or (low > self.knots[0] and high < self.knots[-1])
        spacings = tuple(self.spacing(knots).tolist())
        return replace(kind, knots=tuple(knots.tolist()), spacings=spacings, bounded=bounded)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, given: Any) -> Self | None:
        """None if it is absent or damaged: the kind can always be judged again."""
        try:
            knots, spacings, borders, dead = (
                tuple(map(float, given[key])) for key in ("knots", "spacings", "borders", "dead")
            )
            flags = bool(given["doubtful"]), bool(given["bounded"]), bool(given.get("sparse"))
            kind = cls(given["name"], given["holes"], knots, spacings, borders, dead, *flags)
        except (LookupError, TypeError, ValueError):
            return None
        if kind.holes == DROPPED or kind.sparse:
            sound = len(knots) == len(spacings) > 1 and np.isfinite([knots, spacings]).all()
            return kind if sound and min(*np.diff(knots), *spacings) > 0 else None
        valid = len(borders) % 2 == 0 and kind.holes in (None, BETWEEN_RANGES)
        return kind if valid and kind.name in TYPES else None


def _spacing_beyond(kind: Kind, end: int, mz: float, power: float) -> float:
    return float(kind.spacings[end] * ((mz / kind.knots[end]) ** power if power else 1))


PROFILE, CENTROIDS = Kind(), Kind("centroid")
