"""Making plain curves of profiles with holes: zeros are restored, and ranges are set apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .block import Array, Block, offsets_of
from .kind import BETWEEN_RANGES, DROPPED, Kind

_HOLE = 8  # a hole between scan ranges is at least this many ordinary steps wide
_PART_POINTS = 2**19  # points that are restored at a time, unless one spectrum is longer
_LANES = 8  # spectra in a part, where they are not too long: the solvers run so many side by side
_MOST_PER_STORED = 32  # restored points per stored one; past that, the longest holes are shortened
_MARGIN = 256  # the fewest zeros that are added at each end, if the scan range is not known
_BYTES_PER_POINT = 40  # of a restored part: values, axis, positions and results


@dataclass(frozen=True)
class Curves:
    """The curves of a run of spectra. ``block`` has a row for each curve."""

    block: Block
    owners: Array  # for each curve, its spectrum in that run
    stored: Array | slice  # where in ``block.values`` the spectra's own points lie


def range_starts(mz: Array) -> Array:
    """The index of each point that follows a hole, in a rising axis or in several end to end."""
    steps = np.pad(np.subtract(mz[1:], mz[:-1], dtype=float), 4)
    long = np.flatnonzero(steps[1:-1] > _HOLE * np.maximum(steps[2:], steps[:-2])) + 1
    # By chance, one step of an uneven axis can be far longer than its two neighbours.
    around = np.sort(steps[long[:, None] + np.r_[-4:0, 1:5]])
    return long[(steps[long] > _HOLE * around[:, -3]) & (around[:, -3] > 0)] - 3


def _samples(kind: Kind, mz: Array) -> Array:
    """Positions on the grid that the zeros were dropped from."""
    knots = np.array(kind.knots)
    fine = np.interp(np.arange(16 * len(knots) - 15) / 16, np.arange(len(knots)), knots)
    along = np.cumsum(np.append(0, np.diff(fine) / kind.spacing((fine[1:] + fine[:-1]) / 2)))
    within = np.clip(mz, knots[0], knots[-1])
    return np.interp(within, fine, along) + (mz - within) / kind.spacing(within)


def missing_points(mz: Array, kind: Kind) -> Array:
    """How many zeros were dropped before each point of a rising axis, and after the last."""
    x = mz.astype(float)
    steps = np.diff(_samples(kind, np.concatenate([kind.knots[:1], x, kind.knots[-1:]])))
    steps[[0, -1]] += 1  # the ends of the range are points too
    if mz.dtype.kind == "f":
        rounding = np.append(np.spacing(np.abs(mz)) / kind.spacing(x), 0)
        steps = np.where(steps > 1.5 + rounding, steps, 1)
    return np.maximum(np.rint(steps) - 1, 0).astype(np.int64)


def grid_points(kind: Kind) -> int:
    """The length of a spectrum with all of its dropped zeros restored."""
    return int(_samples(kind, np.array(kind.knots[-1:]))[0])


def curve_points(kind: Kind, points: int) -> int:
    """The length of the longest curve, for spectra of up to so many stored points."""
    if kind.holes != DROPPED:
        return points
    whole = grid_points(kind) + points + 2 * _MARGIN
    return min(whole, max(_PART_POINTS, _MOST_PER_STORED * points) + points)


def _part_points(longest: int) -> int:
    return max(_PART_POINTS, longest, min(_LANES * longest, 5 * _PART_POINTS))


def scratch_bytes(need: Callable[[int], int], kind: Kind, points: int) -> int:
    """The memory for the curves, plus the ``need(length)`` of the function that runs on them."""
    longest = curve_points(kind, points)
    held = _BYTES_PER_POINT * _part_points(longest) if kind.holes == DROPPED else 0
    return need(longest) + held


def _restored_axis(mz: Array, kind: Kind, reach: int | None) -> tuple[Array, Array]:
    """The whole axis, and where the stored points lie in it."""
    if not len(mz):
        return np.empty(0), np.empty(0, np.int64)
    x, missing = mz.astype(float), missing_points(mz, kind)
    if not kind.bounded or x[0] < kind.knots[0] or x[-1] > kind.knots[-1]:
        missing[[0, -1]] = np.maximum(missing[[0, -1]], _MARGIN)
    room = max(_PART_POINTS, _MOST_PER_STORED * len(x))
    if reach is not None:
        missing = np.minimum(missing, 2 * reach)
    if missing.sum() > room:
        sizes = np.sort(missing)
        totals = np.cumsum(sizes) + sizes * np.arange(len(sizes))[::-1]  # with each as the limit
        first = int(np.searchsorted(totals, room, "right"))
        missing = np.minimum(missing, (room - sizes[:first].sum()) // (len(sizes) - first))
    at = np.cumsum(missing[:-1] + 1) - 1
    total, step = int(at[-1] + missing[-1]) + 1, kind.spacing(x)
    # Zeros get the spacing of the stored points beside them. A shortened hole jumps in its middle.
    down, up = missing[:-1] // 2, (missing[1:] - 1) // 2
    down[0], up[-1] = missing[0], missing[-1]
    up = np.maximum(up, 0)
    widths = np.diff(x) / (missing[1:-1] + 1)
    below, above = np.minimum(step, np.append(step[0], widths)), np.append(widths, step[-1])
    places = np.column_stack([at - down, at, at + up]).reshape(-1)
    values = np.column_stack([x - down * below, x, x + up * np.minimum(step, above)]).reshape(-1)
    axis = np.interp(np.arange(total), places, values)
    if reach is not None:  # the zeros still reach the ends of the range
        axis[0] = min(axis[0], kind.knots[0]) if missing[0] > 1 else axis[0]
        axis[-1] = max(axis[-1], kind.knots[-1]) if missing[-1] > 1 else axis[-1]
    return axis, at


def _restored(block: Block, kind: Kind, reach: int | None) -> Iterator[Curves]:
    if not block.own_axes:
        mz, at = _restored_axis(block.axis, kind, reach)
        rows = _part_points(len(mz)) // max(len(mz), 1)
        for top in range(0, len(block), rows):
            stored = block.matrix(block.values)[top : top + rows]
            whole = np.zeros((len(stored), len(mz)), stored.dtype)
            whole[:, at] = stored
            owners = np.arange(len(stored))
            yield Curves(Block.dense(whole, mz), owners, (owners[:, None] * len(mz) + at).ravel())
        return
    top, axes, places, points = 0, [], [], 0
    for row in range(len(block)):
        mz, at = _restored_axis(block.row(row)[0], kind, reach)
        axes.append(mz)
        places.append(points + at)
        points += len(mz)
        if points + len(mz) > _part_points(len(mz)) or row == len(block) - 1:
            values, at = np.zeros(points, block.values.dtype), np.concatenate(places)
            values[at] = block.values[block.offsets[top] : block.offsets[row + 1]]
            offsets = offsets_of(np.array([len(axis) for axis in axes]))
            whole_block = Block(values, offsets, np.concatenate(axes), own_axes=True)
            yield Curves(whole_block, np.arange(len(axes)), at)
            top, axes, places, points = row + 1, [], [], 0


def _ranges(block: Block, kind: Kind) -> Curves:
    def starts_in(mz: Array) -> Array:
        known = np.searchsorted(mz, kind.range_holes.mean(axis=1))
        return np.union1d(range_starts(mz), known[(known > 0) & (known < len(mz))])

    if block.own_axes:
        starts = [block.offsets[row] + starts_in(block.row(row)[0]) for row in range(len(block))]
    else:
        starts = list(block.offsets[:-1, None] + starts_in(block.axis))
    owners = np.repeat(np.arange(len(block)), [len(each) + 1 for each in starts])
    offsets = np.sort(np.concatenate([block.offsets, *starts]))
    return Curves(Block(block.values, offsets, block.point_mz, own_axes=True), owners, slice(None))


def curves_of(block: Block, kind: Kind, reach: int | None = None) -> Iterator[Curves]:
    """The curves of spectra in rising m/z, a few at a time so that memory stays bounded.

    ``reach`` is how far from a stored point the caller looks; longer holes are cut short.
    """
    if kind.holes == DROPPED:
        yield from _restored(block, kind, reach)
    elif kind.holes == BETWEEN_RANGES:
        yield _ranges(block, kind)
    else:
        yield Curves(block, np.arange(len(block)), slice(None))


def on_curves(
    function: Callable[[Block], Array], block: Block, kind: Kind, reach: int | None = None
) -> Array:
    """``function`` of each spectrum's curves, at the spectrum's own points."""
    if kind.holes is None or not len(block.values):
        return function(block)

    def on_sorted(rising: Block) -> Array:
        parts = curves_of(replace(rising, baseline=None), kind, reach)
        return np.concatenate([function(part.block)[part.stored] for part in parts])

    return block.in_rising_mz(on_sorted)


def as_drawn(mz: Array, values: Array, kind: Kind) -> tuple[Array, Array]:
    """One spectrum for a line: down to zero beside dropped zeros, and broken between ranges."""
    if kind.holes is None or not len(mz):
        return mz, values
    block = Block.dense(values[None], mz).as_float().sorted()
    whole = next(curves_of(block, kind, reach=2)).block
    ends = whole.offsets[1:-1]
    return np.insert(whole.axis, ends, whole.axis[ends - 1]), np.insert(whole.values, ends, np.nan)
