"""The exact mean of each ion in each slide and region, over the pixels of the study's table."""

import numpy as np

from ...core.block import Array
from ...study.store import Study
from ...tables.cells import Cells, group_totals


class Means:
    """A slide's sets of pixels are the whole, and then each region."""

    def __init__(self, study: Study) -> None:
        raw, table, regions = study.raw, study.table, []
        names = []
        for slide in raw.slides:
            drawn = study.record.slides[slide.sample].regions
            names.append([None, *(drawn.names if drawn else ())])
            numbers = {name: number for number, name in enumerate(names[-1])}
            own = slide.values["region"] if drawn else [None] * len(slide)
            regions.append(np.array([numbers[name] for name in own]))
        self.regions = np.concatenate(regions)  # 0 for none
        self.wholes = np.cumsum([0, *map(len, names)])  # the first set of each slide
        # Until they are added up, the first set has the pixels that are in no region.
        self._groups = np.full(len(raw.pixels), -1)
        self._groups[table.pixels] = self.wholes[table.owners] + self.regions[table.pixels]
        self.weights = None  # one over each pixel's divisor
        if table.divisors is not None:
            self.weights = np.full(len(raw.pixels), np.nan)
            self.weights[table.pixels] = 1 / table.divisors
        sizes = iter(self._whole(np.bincount(self._groups + 1, None, self.wholes[-1] + 1)[1:]))
        self.sets = [[{"region": r, "pixels": int(next(sizes))} for r in own] for own in names]

    def _whole(self, totals: Array) -> Array:
        totals[self.wholes[:-1]] = np.add.reduceat(totals, self.wholes[:-1])
        return totals

    def totals(self, cells: Cells) -> Array:
        """``(sets, kinds, 2, ions)``: sums and counts of the raw areas, then of any normalised."""
        kinds = [group_totals(cells, self._groups, self.wholes[-1])]
        if self.weights is not None:
            groups = np.where(np.isnan(self.weights), -1, self._groups)
            kinds.append(group_totals(cells, groups, self.wholes[-1], self.weights))
        return self._whole(np.moveaxis(np.array(kinds), 2, 0))
