"""Fitting the block size and the number of workers to a memory budget."""

from ..errors import JobError
from ..source import BLOCK_BYTES, Source, unwrap
from ..units import format_bytes, parse_bytes

_PROCESS_BYTES = 450e6  # Python and the libraries, while they compile kernels
_PIXEL_BYTES = 350  # the index, coordinates and metrics
_COPIES = 10  # of a block: as read, as floats, weights, baseline, result, and queued for writing
_SMALLEST_BLOCK = 2**21


def plan(
    source: Source, workers: int, memory: int | str | None, rows: int | None = None
) -> tuple[int, int]:
    """Pixels per block, unless ``rows`` fixes that, and workers. Blocks shrink first."""
    if memory is None:
        return rows or source.block_rows(), workers
    origin, steps = unwrap(source)
    layout, block_bytes = source.layout, BLOCK_BYTES
    fixed = _PROCESS_BYTES + _PIXEL_BYTES * layout.pixels
    spare = parse_bytes(memory) - fixed
    scratch = max((step.scratch_bytes(layout.points) for step in steps), default=0)
    while True:
        chosen = rows or source.block_rows(block_bytes)
        each = scratch + _COPIES * max(
            origin.layout.block_bytes(chosen), layout.block_bytes(chosen), 1
        )
        if each * workers <= spare or block_bytes <= _SMALLEST_BLOCK:
            break
        block_bytes //= 2
    if each > spare:
        raise JobError(
            f"A memory budget of {format_bytes(parse_bytes(memory))} is too small for this job. "
            f"Give it at least {format_bytes(1.01 * (fixed + each))}."
        )
    return chosen, min(workers, int(spare // each))
