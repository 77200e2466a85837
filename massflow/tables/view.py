"""What a table is below its front door: some pixels and ions of the slides' raw areas."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ..core.block import Array, offsets_of
from ..core.running import stream
from ..tracing.isotope_layers import IsotopeLayers
from .areas import Overlaps, SlideAreas
from .cells import Cells, group_totals, stacked, with_gaps, with_values
from .compound import Compound
from .samples import Sample
from .scores import Scores

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T")
_BLOCK_CELLS = 2**21  # of a dense block, zeros included
_BATCH_CELLS = 2**22  # of a batch of whole ions, without its zeros


@dataclass(frozen=True)
class View:
    """The slides lie end to end. ``pixels`` and ``ions`` rise, and index the raw table."""

    slides: Sequence[SlideAreas]
    measured: Sequence[Compound]  # all the raw table's ions
    troubles: Sequence[str]  # the status of each of those
    record: dict[str, Any]
    scores: Scores
    pixels: Array
    ions: Array
    overlaps: Overlaps | None = None  # are subtracted
    divisors: Array | None = None  # then each pixel is divided by its own
    described: bool = True  # whether files hold the columns of its pixels, or only coordinates
    threads: int = 1  # that read it; each holds a run
    # Once the user has them, who may have edited them.
    pixel_frame: "DataFrame | None" = None
    ion_frame: "DataFrame | None" = None

    @classmethod
    def of(
        cls,
        slides: Sequence[SlideAreas],
        compounds: Sequence[Compound],
        status: Sequence[str],
        record: dict[str, Any],
    ) -> Self:
        everything = np.arange(sum(map(len, slides))), np.arange(len(compounds))
        return cls(slides, compounds, status, record, Scores(slides, compounds), *everything)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pixels), len(self.ions)

    @cached_property
    def compounds(self) -> tuple[Compound, ...]:
        return tuple(self.measured[k] for k in self.ions.tolist())

    @property
    def names(self) -> list[str]:
        return [compound.name for compound in self.compounds]

    @property
    def status(self) -> tuple[str, ...]:
        return tuple(self.troubles[k] for k in self.ions.tolist())

    @cached_property
    def coordinates(self) -> Array:
        if len(self.slides) == 1 and len(self.pixels) == len(self.slides[0]):
            return self.slides[0].coordinates
        return np.concatenate([slide.coordinates for slide in self.slides])[self.pixels]

    def of_pixels(self, name: str) -> Array:
        """A number that was measured with each pixel; NaN in the slides that lack it."""
        parts = (np.broadcast_to(s.values.get(name, np.nan), len(s)) for s in self.slides)
        return np.concatenate(list(parts))[self.pixels]

    @cached_property
    def starts(self) -> Array:
        return offsets_of(np.array(list(map(len, self.slides))))

    @property
    def owners(self) -> Array:
        """The slide of each pixel."""
        return np.searchsorted(self.starts, self.pixels, "right") - 1

    @property
    def sections(self) -> Array:
        """The section of each pixel, from 1 within its slide; 0 for none."""
        return self.scores.of_pixels["section"][self.pixels]

    @property
    def samples(self) -> list[Sample]:
        """All the samples of the raw table, including those with no pixel left in this view."""
        return self.scores.samples.each

    @property
    def sample_indices(self) -> Array:
        """The sample of each pixel, as an index of ``samples``; -1 for none."""
        return self.scores.samples.of_pixels[self.pixels]

    @property
    def mostly_zeros(self) -> bool:
        """Whether at least half of the raw table is zero. No areas are read to tell."""
        filled = sum(slide.areas.filled for slide in self.slides)
        return bool(2 * filled <= self.starts[-1] * len(self.measured))

    @cached_property
    def isotope_layers(self) -> IsotopeLayers:
        return IsotopeLayers(self.compounds, self.record.get("label_background", {}))

    def take(self, pixels: Array | slice = slice(None), ions: Array | slice = slice(None)) -> Self:
        def rows(frame: Any, chosen: Array | slice) -> Any:
            return None if frame is None else frame.iloc[chosen].reset_index(drop=True).copy()

        return replace(
            self,
            pixels=self.pixels[pixels],
            ions=self.ions[ions],
            divisors=None if self.divisors is None else self.divisors[pixels],
            pixel_frame=rows(self.pixel_frame, pixels),
            ion_frame=rows(self.ion_frame, ions),
        )

    def each(self, function: Callable[[Cells, slice], T]) -> Iterator[T]:
        """Call ``function(cells, rows)`` for each run of pixels, and yield the results in order.

        ``rows`` is the run's slice of this table. Only the runs and the range of ions that the view
        needs are read.
        """
        overlaps = self.overlaps.under(self.ions) if self.overlaps else None
        needed = np.append(self.ions, overlaps.sources if overlaps else self.ions[:0])
        span = slice(int(needed.min()), int(needed.max()) + 1)
        tops = [start + slide.tops for slide, start in zip(self.slides, self.starts, strict=False)]
        edges = [np.searchsorted(self.pixels, own).tolist() for own in tops]

        def of_run(slide: int, run: int) -> T:
            cells, own = (
                self.slides[slide].areas.read(run, span),
                slice(*edges[slide][run : run + 2]),
            )
            if overlaps and len(overlaps.ions):
                cells = overlaps.subtracted(cells, span.start)
            if len(self.ions) < cells.shape[1]:
                cells = cells[:, self.ions - span.start]
            if own.stop - own.start < cells.shape[0]:
                cells = cells[self.pixels[own] - tops[slide][run]]
            if self.divisors is not None:
                divisors = self.divisors[own].astype(np.result_type(cells.dtype, np.float32))
                cells = with_values(cells, cells.data / divisors[cells.indices])
                cells = with_gaps(cells, np.isnan(divisors), np.ones(len(self.ions), bool))
            return function(cells, own)

        runs = [
            (k, run) for k, own in enumerate(edges) for run in np.flatnonzero(np.diff(own)).tolist()
        ]
        return stream(of_run, runs, self.threads) if self.threads > 1 else starmap(of_run, runs)

    def by_pixel(self) -> Iterator[Cells]:
        """The runs as CSR matrices."""
        return self.each(lambda cells, _: cells.tocsr())

    def blocks(self) -> Iterator[Array]:
        """The rows as dense arrays, a block at a time."""
        step = 1 + _BLOCK_CELLS // len(self.ions)
        for rows in self.by_pixel():
            yield from (rows[top : top + step].toarray() for top in range(0, rows.shape[0], step))

    def ion_batches(self, more: int) -> list[tuple[int, int]]:
        """Ranges of ions whose cells fit in memory, with ``more`` cells allowed for each ion."""
        counts = np.sum([slide.areas.counts() for slide in self.slides], axis=0)[self.ions]
        batches = offsets_of(counts + more)[:-1] // _BATCH_CELLS
        firsts = np.flatnonzero(np.diff(batches, prepend=-1)).tolist()
        return list(pairwise([*firsts, len(self.ions)]))

    def cells(self) -> Cells:
        return stacked(list(self.each(lambda cells, _: cells)))

    def matrix(self) -> Array:
        table, top = np.empty(0, np.uint8), 0
        for block in self.blocks():
            table = table if top else np.empty(self.shape, block.dtype)
            table = table.astype(np.result_type(table, block), copy=False)
            table[top : (top := top + len(block))] = block
        return table

    def means(self, groups: Array, count: int) -> Array:
        """``(count, ions)``, leaving out NaN. ``groups`` numbers the group of each pixel."""

        def of_run(cells: Cells, rows: slice) -> tuple[Array, Array]:
            present, own = np.unique_inverse(groups[rows])
            return present, group_totals(cells, own, len(present))

        totals = np.zeros((2, count, len(self.ions)))
        for present, part in self.each(of_run):
            totals[:, present] += part
        with np.errstate(invalid="ignore"):
            return totals[0] / totals[1]
