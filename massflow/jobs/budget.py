"""Fitting the block size and the number of workers to a memory budget."""

from ..core.layout import BLOCK_BYTES
from ..core.source import Processed, Source
from ..core.units import format_bytes, parse_bytes
from ..errors import JobError

_PROCESS_BYTES = 450e6  # Python and the libraries, while they compile kernels
_PIXEL_BYTES = 350  # the index, coordinates and what steps emit
_COPIES = 10  # of a block: as read, as floats, weights, baseline, result, and queued for writing
_SMALLEST_BLOCK = 2**21


def plan(
    source: Source, workers: int, memory: int | str | None, rows: int | None = None, held: int = 0
) -> tuple[int, int]:
    """Pixels per block, unless ``rows`` fixes that, and workers. Blocks shrink first.

    ``held`` bytes are in use throughout.
    """
    if memory is None:
        return rows or source.block_rows(), workers
    layout, block_bytes = source.layout, BLOCK_BYTES
    fixed = _PROCESS_BYTES + _PIXEL_BYTES * layout.pixels + held
    spare = parse_bytes(memory) - fixed
    scratch, layouts = 0, [layout]
    stage = source
    while isinstance(stage, Processed):
        step, stage = stage.steps[-1], stage.before
        scratch = max(scratch, step.scratch_bytes(max(stage.layout.points, layouts[-1].points)))
        layouts.append(stage.layout)
    while True:
        chosen = rows or source.block_rows(block_bytes)
        largest = max(one.block_bytes(chosen) for one in layouts if one.counted)
        each = scratch + _COPIES * max(largest, 1)
        if each * workers <= spare or block_bytes <= _SMALLEST_BLOCK:
            break
        block_bytes //= 2
    if each > spare:
        raise JobError(
            f"A memory budget of {format_bytes(parse_bytes(memory))} is too small for this job. "
            f"Give it at least {format_bytes(1.01 * (fixed + each))}."
        )
    return chosen, min(workers, int(spare // each))
