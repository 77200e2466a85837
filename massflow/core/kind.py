"""What a spectrum is. ``judging`` decides it, and ``curves`` makes curves of those with holes."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from .block import Array

TYPES = ("profile", "centroid")
DROPPED, UNMEASURED = "dropped zeros", "unmeasured"
UNTOLD = (
    "The spectra are too short to show whether they are profiles or centroids, and are taken "
    "for profiles. State it with --spectrum-type (spectrum_type= in open_slide)."
)


@dataclass(frozen=True)
class Kind:
    name: str | None = "profile"  # one of TYPES, or None where nothing shows it
    holes: str | None = None  # what the holes in a profile's axis stand for
    # With dropped zeros: the spacing of the points at several m/z, from end to end of the range.
    knots: tuple[float, ...] = ()
    spacings: tuple[float, ...] = ()
    doubtful: bool = False  # centroids by their spacing, though their values run like a curve

    @property
    def centroids(self) -> bool:
        return self.name == "centroid"

    def __str__(self) -> str:
        if self.holes:
            return "profile with zeros dropped" if self.holes == DROPPED else "profile in ranges"
        return {"profile": "profile", "centroid": "centroids"}.get(self.name or "", "unknown")

    def spacing(self, mz: Array) -> Array:
        return np.interp(mz, self.knots, self.spacings)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, given: Any) -> Self | None:
        """None if it is absent or damaged: the kind can always be judged again."""
        try:
            knots, spacings = (tuple(map(float, given[key])) for key in ("knots", "spacings"))
            kind = cls(given["name"], given["holes"], knots, spacings, bool(given["doubtful"]))
        except (LookupError, TypeError, ValueError):
            return None
        if kind.holes == DROPPED:
            sound = len(knots) == len(spacings) > 1 and np.isfinite([knots, spacings]).all()
            return kind if sound and min(*np.diff(knots), *spacings) > 0 else None
        return kind if kind.name in TYPES and kind.holes in (None, UNMEASURED) else None


PROFILE, CENTROIDS = Kind(), Kind("centroid")
