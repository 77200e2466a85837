"""From a table of areas to the layers of an isotope-tracing experiment."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..core.block import Array, float_type
from ..errors import warn
from ..tables.compound import Compound
from .ion import Ion
from .isotopes import unmixed, unmixing
from .isotopologues import starts_series

BY_WINDOW = ("Raw", "Corrected", "Ratios")  # the others have a column for each compound


class IsotopeLayers:
    """Each pixel's layers depend on its own areas alone, so any block of rows can be given.

    ``background`` is what ``background_in`` gave. ``columns`` names the columns of each layer.
    """

    def __init__(self, compounds: Sequence[Compound], background: Mapping[str, float]) -> None:
        self._starts = np.array(_first_windows(compounds))
        firsts = [compounds[start] for start in self._starts]
        self._owners = np.repeat(np.arange(len(firsts)), [c.labels + 1 for c in firsts])
        self._series = [
            (
                slice(start, start + c.labels + 1),
                unmixing(Ion.of(c.formula, c.tracer), c.labels, c.purity, c.resolution),
            )
            for start, c in zip(self._starts, firsts, strict=True)
            if c.labels
        ]
        names = [c.parent or c.name for c in firsts]
        self.columns = {layer: [c.name for c in compounds] for layer in BY_WINDOW}
        self.columns["% label"] = names
        standards = [(i, c.amount) for i, c in enumerate(firsts) if c.amount is not None]
        if len(standards) > 1:
            both = " and ".join(names[i] for i, _ in standards[:2])
            raise ValueError(f"{both} both have an amount. Give only the internal standard one.")
        self._standard: int | None = None
        if standards:
            self._standard, amount = standards[0]
            self._scales = amount / np.array([c.response for c in firsts])
            self.columns["Abundances"] = names
        self._background = np.array([background.get(name, 0.0) for name in names])

    def of(self, areas: Array) -> dict[str, Array]:
        """The layers of ``(pixels, windows)`` areas. A ratio is NaN where its total is 0."""
        amounts = self._corrected(areas)
        totals, light = np.add.reduceat(amounts, self._starts, axis=1), amounts[:, self._starts]
        excess = np.maximum(totals - light - self._background * light, 0)
        layers = {
            "Raw": areas,
            "Corrected": amounts,
            "Ratios": _over(amounts, totals[:, self._owners]),
            "% label": 100 * _over(excess, totals),
        }
        if self._standard is not None:
            layers["Abundances"] = _over(totals * self._scales, totals[:, [self._standard]])
        dtype = float_type(areas.dtype)
        return {name: layer.astype(dtype, copy=False) for name, layer in layers.items()}

    def by_window(self, name: str, areas: Array) -> Array:
        """One layer in the shape of the areas: a compound's value stands in each of its windows."""
        layer = self.of(areas)[name]
        return layer if name in BY_WINDOW else layer[:, self._owners]

    def _corrected(self, areas: Array) -> Array:
        amounts = np.maximum(areas, 0, dtype=float)
        for windows, inverse in self._series:
            amounts[:, windows] = unmixed(areas[:, windows].astype(float), inverse)
        return amounts

    def background_in(self, standards: Array) -> dict[str, float]:
        """Each labelled compound's mean ratio of labelled to M+0, in the unlabelled standards."""
        amounts = self._corrected(standards)
        light = amounts[:, self._starts]
        ratios = _over(np.add.reduceat(amounts, self._starts, axis=1) - light, light)
        counts = np.isfinite(ratios).sum(axis=0)
        names, labelled = self.columns["% label"], np.flatnonzero(np.bincount(self._owners) > 1)
        if absent := [names[i] for i in labelled if not counts[i]]:
            warn(
                f"No unlabelled standard has an M+0 of {', '.join(absent[:8])}, so no background "
                "is taken from its % label."
            )
        return {names[i]: float(np.nanmean(ratios[:, i])) for i in labelled if counts[i]}


def _first_windows(compounds: Sequence[Compound]) -> list[int]:
    starts, at = [], 0
    while at < len(compounds):
        first = compounds[at]
        if not starts_series(compounds, at):
            raise ValueError(
                f"The correction of {first.parent or first.name} needs all of M+0 to "
                f"M+{first.labels}, side by side and in order."
            )
        starts.append(at)
        at += first.labels + 1
    return starts


def _over(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
