"""Fitting the block size and the number of workers to a memory budget."""

from collections.abc import Iterable

from ..core import curves
from ..core.dataset import Dataset
from ..core.layout import BLOCK_BYTES
from ..core.source import Processed, Source
from ..core.units import format_bytes, parse_bytes
from ..errors import JobError

_PROCESS_BYTES = 450e6  # Python and the libraries, while they compile kernels
_PIXEL_BYTES = 350  # the index, coordinates and what steps emit
_COPIES = 10  # of a block: as read, as floats, weights, baseline, result, and queued for writing
_SLAB_COPIES = 3  # as stored, decoded, and in the order of spectra
_SMALLEST_BLOCK = 2**21
MOST_HELD = 2**27  # bytes of finished blocks that wait for their turn to be written


class BudgetError(JobError):
    """Its arguments are the bytes that were given, and those that are needed."""

    def __str__(self) -> str:
        given, needed = self.args
        return (
            f"A memory budget of {format_bytes(given)} is too small for this job. "
            f"Give it at least {format_bytes(1.01 * needed)}."
        )

    def for_all_of(self, slides: Iterable[Dataset]) -> "BudgetError":
        """This error, with a size that is enough for every pass of a study."""
        return BudgetError(self.args[0], max([self.args[1], *map(_most_needed, slides)]))


def _for_tiles(source: Source) -> tuple[int, int]:
    """For a chunked array: the bytes that are cached, and those that each worker decodes."""
    tiles = source.tiles
    return (tiles.held_bytes, _SLAB_COPIES * tiles.slab_bytes) if tiles else (0, 0)


def _most_needed(slide: Dataset) -> float:
    """The memory that the most demanding pass over this slide needs, with one worker."""
    source, layout = slide.source, slide.layout
    held, scratch = MOST_HELD, 96 * layout.points
    if not (slide.kind.centroids or slide.kind.sparse):
        held = max(held, 5 * layout.pixel_bytes * len(source.sample_pixels(512)))  # for auto
        held = max(held, 16 * layout.pixel_bytes * len(source.sample_pixels(24, 2**18)))
    if not slide.kind.centroids:
        scratch = curves.scratch_bytes(lambda longest: 96 * longest, slide.kind, layout.points)
    # A later step may hold its own m/z values, in 64 bits.
    block = 3 * layout.block_bytes(source.block_rows(_SMALLEST_BLOCK))
    held += sum(_for_tiles(source))
    return _PROCESS_BYTES + _PIXEL_BYTES * layout.pixels + held + scratch + _COPIES * block


def plan(
    source: Source, workers: int, memory: int | str | None, rows: int | None = None, held: int = 0
) -> tuple[int, int]:
    """Pixels per block, unless ``rows`` fixes that, and workers. Blocks shrink first.

    ``held`` bytes are in use throughout.
    """
    if memory is None:
        return rows or source.block_rows(), workers
    layout, block_bytes = source.layout, BLOCK_BYTES
    kept, decoding = _for_tiles(source)
    fixed = _PROCESS_BYTES + _PIXEL_BYTES * layout.pixels + held + kept
    spare = parse_bytes(memory) - fixed
    scratch, layouts = 0, [layout]
    stage = source
    while isinstance(stage, Processed):
        step, stage = stage.steps[-1], stage.before
        scratch = max(scratch, step.scratch_bytes(max(stage.layout.points, layouts[-1].points)))
        layouts.append(stage.layout)
    while True:
        chosen = rows or source.block_rows(block_bytes)
        largest = max(
            one.block_bytes(chosen) for one in layouts if one.counted or one is layouts[-1]
        )
        each = scratch + decoding + _COPIES * max(largest, 1)
        if each * workers <= spare or block_bytes <= _SMALLEST_BLOCK:
            break
        block_bytes //= 2
    if each > spare:
        raise BudgetError(parse_bytes(memory), fixed + each)
    return chosen, min(workers, int(spare // each))
