"""The raw areas of one slide, which are all that backs a table.

They are runs of pixels. Each is a sparse matrix by ion, so that some pixels or some ions are read
without the rest. On disk a run is a Zarr group in AnnData's layout for a CSC matrix.
"""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.block import Array, offsets_of, spans_of
from ..io.store.group import Group
from .cells import Cells, by_ion, finite, of_matrix, with_gaps
from .full_disk import naming_a_full_disk

RUN_CELLS, RUN_PIXELS = 2**21, 2**13  # a run ends once it has so many
_IN_MEMORY = 2**23  # cells; more go to a temporary folder
_CSC = {"encoding-type": "csc_matrix", "encoding-version": "0.1.0"}


class Areas:
    """The runs of one slide.

    They are stored in ``group``. Without one they stay in memory, and move to a temporary folder
    once they are large.
    """

    def __init__(self, ions: int, group: Group | None = None, folder: Path | None = None) -> None:
        """``folder`` is where a temporary group may go."""
        self.ions, self.group, self._folder = ions, group, folder
        self.sizes: list[list[int]] = []  # of each run: its pixels, and its cells that are not zero
        self.unmeasured = np.zeros(ions, bool)  # the ions that read as NaN in every pixel
        self.temporary: object = None  # a folder that must last as long as these do
        self._runs: dict[int, Cells | Group] = {}

    @classmethod
    def of(cls, matrix: Array) -> Self:
        areas = cls(matrix.shape[1])
        areas.add_rows(matrix)
        areas.unmeasured = np.isnan(np.fmax.reduce(matrix, axis=0))
        return areas

    @property
    def pixels(self) -> int:
        return sum(pixels for pixels, _ in self.sizes)

    @property
    def filled(self) -> int:
        return sum(cells for _, cells in self.sizes)

    def add(self, cells: Cells) -> None:
        number, (pixels, _) = len(self.sizes), cells.shape
        if self.group is None and self.filled + cells.nnz > _IN_MEMORY:
            self.temporary = tempfile.TemporaryDirectory(prefix="massflow-", dir=self._folder)
            self.group = Group(Path(self.temporary.name))
        if self.group:
            indices = cells.indices.astype(np.min_scalar_type(pixels))
            arrays = {"data": cells.data, "indices": indices, "indptr": cells.indptr}
            with naming_a_full_disk(f"The table's areas in {self.group.path}"):
                (self.group / number).write(arrays, _CSC | {"shape": cells.shape})
        else:
            self._runs[number] = cells
        self.sizes.append([pixels, int(cells.nnz)])

    def add_rows(self, matrix: Array) -> None:
        """Adds dense pixels, in as many runs as they need."""
        step = min(1 + RUN_CELLS // self.ions, RUN_PIXELS)
        for top in range(0, len(matrix), step):
            self.add(of_matrix(matrix[top : top + step]))

    def _run(self, number: int) -> Cells | Group:
        if number not in self._runs and self.group:
            self._runs[number] = self.group / number
        return self._runs[number]

    def read(self, number: int, ions: slice) -> Cells:
        """One run, cut to a range of the ions."""
        (first, stop, _), pixels = ions.indices(self.ions), self.sizes[number][0]
        if isinstance(run := self._run(number), Group):
            ends = run.read("indptr", first, stop + 1)
            data, indices = (run.read(name, *ends[[0, -1]]) for name in ("data", "indices"))
            run = by_ion(data, indices, ends - ends[0], pixels)
        elif stop - first < self.ions:
            run = run[:, first:stop]
        return with_gaps(run, np.ones(pixels, bool), self.unmeasured[ions])

    def __iter__(self) -> Iterator[Cells]:
        return (self.read(number, slice(None)) for number in range(len(self.sizes)))

    def counts(self) -> Array:
        """For each ion, how many cells a read of all the runs gives."""
        runs = map(self._run, range(len(self.sizes)))
        ends = (run.read("indptr") if isinstance(run, Group) else run.indptr for run in runs)
        return np.where(self.unmeasured, self.pixels, sum(np.diff(each) for each in ends))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runs": dict(enumerate(self)), "group": None, "temporary": None}


@dataclass(frozen=True)
class Labels:
    """A column of the user's that varies within a slide."""

    values: list[Any]  # None is a missing one
    codes: Array  # for each pixel, an index of ``values``

    def of_pixels(self) -> Array:
        if all(isinstance(each, str | None) for each in self.values):
            return np.array(self.values, object)[self.codes]
        return np.array([np.nan if each is None else each for each in self.values])[self.codes]

    def shared_by(self, pixels: Array) -> Any:
        """The value that all these pixels have, or None if they differ."""
        values = {self.values[code] for code in np.unique(self.codes[pixels]).tolist()}
        return values.pop() if len(values) == 1 else None


@dataclass(frozen=True)
class SectionRow:
    """A row of a sample sheet that names one section."""

    sample: str  # empty for a name from the section's number
    point: list[int]  # x and y of a pixel in it, and perhaps z; empty for the whole slide
    columns: dict[str, Any]
    line: str  # where in the sheet, for messages


@dataclass(frozen=True)
class SlideAreas:
    sample: str  # the slide's name, which is its sample's unless ``rows`` or ``drawn`` give others
    areas: Areas
    coordinates: Array
    metadata: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)  # one for each pixel, or one for all
    mask: Array | None = None  # the pixels that the user has called tissue
    rows: Sequence[SectionRow] = ()
    drawn: Sequence[tuple[str, Labels]] = ()  # the further columns of its table of regions
    measured_areas: Array | None = None  # the instrument's number for that of each pixel

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def divided(self) -> bool:
        """Whether the slide is divided into samples, by a sheet's rows or by a table of regions."""
        return any(row.point for row in self.rows) or "sample" in dict(self.drawn)

    @cached_property
    def tops(self) -> Array:
        """The first pixel of each run, and the end of the last."""
        return offsets_of(np.array([pixels for pixels, _ in self.areas.sizes]))


class Sampler:
    """Collects some pixels and ions into a dense matrix, from runs that are added in order."""

    def __init__(self, pixels: Array, ions: slice = slice(None)) -> None:
        self.pixels, self.ions, self._top, self._parts = pixels, ions, 0, list[Array]()

    def add(self, cells: Cells) -> None:
        top, self._top = self._top, self._top + cells.shape[0]
        first, last = np.searchsorted(self.pixels, [top, self._top])
        cells = cells if self.ions == slice(None) else cells[:, self.ions]
        self._parts.append(cells[self.pixels[first:last] - top].toarray("C"))

    def matrix(self) -> Array:
        return np.concatenate(self._parts)


@dataclass(frozen=True)
class Overlaps:
    """Isotope peaks that lie under other ions, as multiples of other columns' raw areas."""

    ions: Array  # that hold such a peak, rising; one may be listed several times
    sources: Array
    factors: Array  # negative where they take a third ion's peak out of a source

    def under(self, ions: Array) -> "Overlaps":
        kept = np.isin(self.ions, ions)
        return Overlaps(self.ions[kept], self.sources[kept], self.factors[kept])

    def subtracted(self, cells: Cells, first: int = 0) -> Cells:
        """The cells, which start at ion ``first``, without the overlapping isotope peaks.

        No area goes below zero, and none rises.
        """
        ions, starts = np.unique(self.ions - first, return_index=True)
        cells = cells.astype(np.result_type(cells.dtype, np.float32))
        counts = np.diff(cells.indptr)[ions]
        at = spans_of(cells.indptr[ions], counts)
        terms = finite(cells[:, self.sources - first]).toarray("F").T
        under = np.add.reduceat(terms * self.factors.astype(cells.dtype)[:, None], starts)
        under = under[np.repeat(np.arange(len(ions)), counts), cells.indices[at]]
        cells.data[at] -= np.minimum(under, cells.data[at]).clip(0)
        return cells
