"""From a table of areas to the layers of an isotope-tracing experiment."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..core.block import Array, float_type
from ..errors import warn
from .compound import Compound
from .ion import Ion
from .isotopes import unmixed, unmixing

BY_WINDOW, BY_COMPOUND = ("Raw", "Corrected", "Ratios"), ("% label", "Abundances")
_VALUES_AT_A_TIME = 2**20


class IsotopeLayers:
    """Each pixel's layers depend on its own areas alone, so any block of rows can be given.

    ``unlabelled`` holds the areas of unlabelled standards, laid out like the table. ``columns``
    names the columns of each layer. ``owners`` gives each window's column in a layer that has
    one for each compound, so ``layer[:, owners]`` has the shape of the areas.
    """

    def __init__(self, compounds: Sequence[Compound], unlabelled: Array | None = None) -> None:
        self._starts = np.array(_first_windows(compounds))
        firsts = [compounds[start] for start in self._starts]
        self.owners = np.repeat(np.arange(len(firsts)), [c.labels + 1 for c in firsts])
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
        self.background = np.zeros(len(firsts))  # labelled over unlabelled, in the standards
        if unlabelled is not None:
            self.background = self._background(unlabelled)

    def of(self, areas: Array) -> dict[str, Array]:
        """The layers of ``(pixels, windows)`` areas. A share of nothing is NaN."""
        amounts = self._corrected(areas)
        totals, light = np.add.reduceat(amounts, self._starts, axis=1), amounts[:, self._starts]
        excess = np.maximum(totals - light - self.background * light, 0)
        layers = {
            "Raw": areas,
            "Corrected": amounts,
            "Ratios": _over(amounts, totals[:, self.owners]),
            "% label": 100 * _over(excess, totals),
        }
        if self._standard is not None:
            layers["Abundances"] = _over(totals * self._scales, totals[:, [self._standard]])
        dtype = float_type(areas.dtype)
        return {name: layer.astype(dtype, copy=False) for name, layer in layers.items()}

    def blocks(self, areas: Array) -> Iterator[tuple[slice, dict[str, Array]]]:
        """The rows and the layers of one block after another, in bounded memory."""
        step = 1 + _VALUES_AT_A_TIME // len(self.owners)
        for start in range(0, len(areas), step):
            rows = slice(start, min(start + step, len(areas)))
            yield rows, self.of(areas[rows])

    def _corrected(self, areas: Array) -> Array:
        if areas.shape[1:] != self.owners.shape:
            raise ValueError(
                f"areas must have shape (pixels, {len(self.owners)}), not {areas.shape}."
            )
        amounts = np.maximum(areas, 0, dtype=float)
        for windows, inverse in self._series:
            amounts[:, windows] = unmixed(areas[:, windows].astype(float), inverse)
        return amounts

    def _background(self, standards: Array) -> Array:
        amounts = self._corrected(standards)
        light = amounts[:, self._starts]
        ratios = _over(np.add.reduceat(amounts, self._starts, axis=1) - light, light)
        counts = np.isfinite(ratios).sum(axis=0)
        labelled = np.bincount(self.owners) > 1
        if absent := [self.columns["% label"][i] for i in np.flatnonzero(labelled & (counts == 0))]:
            warn(
                f"No unlabelled standard has an M+0 of {', '.join(absent[:8])}, so no background "
                "is taken from its % label."
            )
        return np.nansum(ratios, axis=0) / np.maximum(counts, 1)


def _first_windows(compounds: Sequence[Compound]) -> list[int]:
    starts, at = [], 0
    while at < len(compounds):
        first = compounds[at]
        found = [(c.parent, c.isotopologue) for c in compounds[at : at + first.labels + 1]]
        if found != [(first.parent, k) for k in range(first.labels + 1)]:
            raise ValueError(
                f"The correction of {first.parent or first.name} needs all of M+0 to "
                f"M+{first.labels}, side by side and in order."
            )
        starts.append(at)
        at += len(found)
    if not starts:
        raise ValueError("There are no compounds.")
    return starts


def _over(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
