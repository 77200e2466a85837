"""The exact mean of each ion in each sample and region, over the pixels of the study's table."""

import numpy as np

from ...core.block import Array
from ...study.store import Study
from ...tables.cells import Cells, group_totals


class Means:
    """Means are taken over numbered sets of pixels: each whole sample, followed by its regions."""

    def __init__(self, study: Study) -> None:
        raw, table = study.raw, study.table
        drawn = [study.record.slides[slide.sample].regions for slide in raw.slides]
        names = [None, *dict.fromkeys(name for own in drawn if own for name in own.names)]
        numbers = {name: number for number, name in enumerate(names)}
        parts = (
            [numbers[name] for name in slide.values["region"]] if own else np.zeros(len(slide), int)
            for slide, own in zip(raw.slides, drawn, strict=True)
        )
        self.names, self.regions = names[1:], np.concatenate(list(parts))  # from 1; 0 for none
        pixels = table.pixels[table.sample_indices >= 0]
        keys = raw.sample_indices[pixels] * len(names) + self.regions[pixels]
        known = np.union1d(keys, firsts := np.arange(len(raw.samples)) * len(names))
        self.wholes = np.append(known.searchsorted(firsts), len(known))  # each sample's first set
        self.sets: list[list[tuple[str | None, int]]] = [[] for _ in raw.samples]
        for number, key in enumerate(known.tolist()):
            self.sets[key // len(names)].append((names[key % len(names)], number))
        # A sample's first set starts with its pixels in no region; ``totals`` adds the regions.
        self._groups = np.full(len(raw.pixels), -1)
        self._groups[pixels] = known.searchsorted(keys)
        self.weights = None  # one over each pixel's divisor
        if table.divisors is not None:
            self.weights = np.full(len(raw.pixels), np.nan)
            self.weights[table.pixels] = 1 / table.divisors

    def totals(self, cells: Cells) -> Array:
        """``(sets, kinds, 2, ions)``: sums and counts of the raw areas, then of any normalised."""
        kinds = [group_totals(cells, self._groups, self.wholes[-1])]
        if self.weights is not None:
            groups = np.where(np.isnan(self.weights), -1, self._groups)
            kinds.append(group_totals(cells, groups, self.wholes[-1], self.weights))
        totals = np.moveaxis(np.array(kinds), 2, 0)
        totals[self.wholes[:-1]] = np.add.reduceat(totals, self.wholes[:-1])
        return totals
