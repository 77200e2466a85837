"""The windows of a list of compounds, as they apply to one kind of spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import kernels
from ..core.block import Array, Block, offsets_of, spans_of
from ..core.kind import DROPPED, Kind
from ..core.units import listing
from ..errors import warn
from ..tables.compound import Compound
from .integration import FEWEST_FOR_A_LINE

# By status: what is wrong, what comes of it, and the remedy.
_TROUBLES = {
    "outside": "Outside the slide's {axis} range ({range}), so NaN in the table",
    "too narrow": "Windows with too few points for an area, so NaN. Widen the tolerance of",
    "cut off": "The slide's {axis} range ({range}) ends within these peaks, so NaN in the table",
    "partial": "An end of these windows lies outside the slide's {axis} range ({range})",
    "no line": "Windows of fewer than six points have no baseline subtracted",
}
UNMEASURED = ("outside", "too narrow", "cut off")


class Windows:
    """A window across a hole between ranges is measured in pieces, one on each side."""

    def __init__(
        self, compounds: Sequence[Compound], kind: Kind, by_index: bool, feet: Array
    ) -> None:
        """``feet`` is how far beyond the ends of its window each baseline is anchored."""
        self.kind, self.by_index, self.feet = kind, by_index, np.nan_to_num(feet)
        self.lefts, self.rights, self.lines = (
            np.array([getattr(c, key) for c in compounds]) for key in ("left", "right", "baseline")
        )
        cuts = np.concatenate([[-np.inf], kind.range_holes.mean(axis=1), [np.inf]])
        first, last = np.searchsorted(cuts, [self.lefts, self.rights])
        pieces = last - first + 1
        self._firsts, cut = offsets_of(pieces)[:-1], spans_of(first, pieces)
        owners = np.repeat(np.arange(len(first)), pieces)
        lows = np.maximum(self.lefts[owners], cuts[cut - 1])
        self._pieces = lows, np.minimum(self.rights[owners], cuts[cut]), self.lines[owners]
        self._feet = self.feet[owners]
        self._spacings = kind.spacing(lows) if kind.holes == DROPPED else np.zeros(len(lows))

    def areas(self, block: Block) -> tuple[Array, Array]:
        """Of profiles in rising m/z: ``(pixels, windows)``, and the most points in each window."""
        settings: Any = *self._pieces, self.by_index, self._spacings, self._feet
        areas, counts = kernels.window_areas(*block.spectra, *block.axes, *settings)
        if len(counts) == len(self._firsts):
            return areas, counts
        sums = np.add.reduceat(areas, self._firsts, axis=1)
        return sums, np.maximum.reduceat(counts, self._firsts)

    def span(self, low: float, high: float) -> tuple[float, float]:
        """The m/z range of a slide whose stored points have this one."""
        if self.kind.holes != DROPPED:
            return low, high
        return min(low, self.kind.knots[0]), max(high, self.kind.knots[-1])

    def status(self, counts: Array, span: tuple[float, float], own_axes: bool) -> tuple[str, ...]:
        if self.kind.holes == DROPPED:
            counts = np.maximum(counts, (self.rights - self.lefts) // self._spacings)
        before, after = np.vstack([[-np.inf, span[0]], self.kind.range_holes, [span[1], np.inf]]).T
        lefts, rights = self.lefts[:, None], self.rights[:, None]
        quarters = (rights - lefts) / 4
        in_a_hole = ((lefts > before) & (rights < after)).any(axis=1)
        cases = {
            "outside": (self.rights < span[0]) | (self.lefts > span[1]) | in_a_hole & (counts == 0),
            "ok": self.kind.centroids | (own_axes & (counts == 0)),  # nothing was detected
            "too narrow": counts < 2,
            "cut off": ((lefts + quarters < after) & (rights - quarters > before)).any(axis=1),
            "partial": ((lefts < after) & (rights > before)).any(axis=1),
            "no line": self.lines & (self.feet == 0) & (counts < FEWEST_FOR_A_LINE),
        }
        return tuple(np.select(list(cases.values()), list(cases), "ok").tolist())

    def report(
        self, names: Sequence[str], status: Sequence[str], span: Sequence[float], axis: str
    ) -> None:
        holes = ", with holes" if self.kind.borders else ""
        for trouble, text in _TROUBLES.items():
            if found := [name for name, s in zip(names, status, strict=True) if s == trouble]:
                text = text.format(axis=axis, range=f"{span[0]:g} to {span[1]:g}{holes}")
                warn(f"{text}: {listing(found)}.")
