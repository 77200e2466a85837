"""The pixels of a table, and turning its position columns into pixel coordinates."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core import limits
from ...core.block import Array, Block, offsets_of
from ...core.grid import cube_coordinates
from ...errors import warn
from .columns import Columns
from .rows import Table

_WHAT = r"(?:pos(?:ition)?|coord(?:inate)?s?|index|idx|pixel|px|stage|spot|raster|loc(?:ation)?)"
_SIDE = re.compile(
    rf"(?:{_WHAT}[ ._-]*)?(x|y|z|col(?:umn)?|row)(?:[ ._-]*{_WHAT})?"
    r"(?:[ ._/\[(]+([nµμum]m|microns?|px|pixels?)[\]).]?)?",
    re.IGNORECASE,
)
_UNITS = {"nm": "nanometer", "mm": "millimeter", "px": None, "pixel": None, "pixels": None}
_JITTER = 0.25  # the share of a step by which the stage may miss a grid point
_EMPTIEST = 1000  # the most grid points per pixel, since any positions fit a fine enough grid
_MOST_GUESSES = 4  # the step sizes that are tried along x or y


@dataclass(frozen=True)
class Pixels:
    """The spectra that a table holds, with their coordinates and metadata."""

    block: Block
    coordinates: Any
    metadata: dict[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()  # other files that were read, such as that of --mz


class _AxisGrid(NamedTuple):
    """The regular grid that the positions along x, or along y, lie on."""

    indices: Array  # from 0
    origin: float
    step: float  # NaN if there is one place only


def place_columns(names: list[str]) -> list[int]:
    """The columns headed x, y and perhaps z. Empty unless x and y are there, once each."""
    found: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if side := _SIDE.fullmatch(name):
            found.setdefault(side[1].lower()[:3], []).append(column)
    for across, down in (("x", "y"), ("col", "row")):
        if len(found.get(across, ())) == len(found.get(down, ())) == 1:
            return [*found[across], *found[down], *found.get("z", ())[:1]]
    return []


def require_axis(table: Table, columns: Columns, missing: Array) -> None:
    """Raises for the first of the rows whose value on the axis is ``missing``."""
    if missing.any():
        line = columns.lines[missing.argmax()]
        raise table.error(line, "the row has no value on the axis", "Fill it in, or delete the row")


def positions_in(table: Table, columns: Columns, sides: list[int]) -> Array:
    positions = columns.values[:, sides]
    if not (finite := np.isfinite(positions).all(axis=1)).all():
        line = columns.lines[finite.argmin()]
        raise table.error(line, "the row has no position", "Fill in numbers, or delete the row")
    return positions


def block_of(values: Array, mz: Array, lengths: Array) -> Block:
    """Of spectra that lie end to end. They share an axis if all have the same m/z values."""
    shape, first = (len(lengths), lengths[0]), mz[: lengths[0]]
    if np.ptp(lengths) == 0 and (mz.reshape(shape) == first).all():
        return Block.dense(values.reshape(shape), first.copy())
    return Block(values, offsets_of(lengths), mz, own_axes=True)


def in_a_row(block: Block, labels: list[str]) -> Pixels:
    """Pixels that have no positions, as one row of an image."""
    metadata = {"column_names": labels} if labels and all(labels) else {}
    return Pixels(block, cube_coordinates((len(block),)), metadata)


def placed(name: str, block: Block, positions: Array, heading: str) -> Pixels:
    """Pixel numbers stay as they are, and stage positions are counted in steps from 1.

    ``heading`` is that of x, which may name the unit.
    """
    unit, plane = _unit(heading), positions[:, :2]
    distinct, pixels = np.unique(plane, axis=0, return_inverse=True)
    sides, depth = _grid(distinct), _planes(positions, len(distinct))
    if _is_whole(plane) and not (sides and (unit or _is_stepped(sides))):
        return Pixels(block, np.column_stack([plane, depth]))
    if not sides:
        warn(f"{name}: the positions lie on no regular grid, so the spectra are put in one row.")
        return in_a_row(block, [", ".join(map(repr, at)) for at in positions.tolist()])
    x, y = sides
    metadata: dict[str, Any] = {"stage_origin": {"x": x.origin, "y": y.origin, "unit": unit}}
    if steps := [side.step for side in sides if not math.isnan(side.step)]:
        metadata["pixel_size"] = {"x": steps[0], "y": steps[-1], "unit": unit}
    places = np.column_stack([x.indices, y.indices])[pixels.ravel()] + 1
    return Pixels(block, np.column_stack([places, depth]), metadata)


def _unit(heading: str) -> str | None:
    side = _SIDE.fullmatch(heading)
    if not side or not side[2]:
        return None
    return _UNITS.get(side[2].lower(), "micrometer")


def _is_whole(values: Array) -> bool:
    return bool(((values == values.round()) & (abs(values) <= limits.COORDINATE)).all())


def _is_stepped(sides: tuple[_AxisGrid, ...]) -> bool:
    """Whether whole numbers fill a coarser grid so well that they must be stage positions."""
    counts = [int(side.indices.max()) + 1 for side in sides]
    pixels = len(sides[0].indices)
    return pixels > 2 and 4 * pixels >= math.prod(counts) and not any(s.step < 2 for s in sides)


def _planes(positions: Array, places: int) -> Array:
    if positions.shape[1] > 2 and _is_whole(positions):
        return positions[:, 2]
    if positions.shape[1] == 2 or places == len(positions):  # any z is only the focus
        return np.ones(len(positions))
    return np.unique(positions[:, 2], return_inverse=True)[1] + 1


def _grid(distinct: Array) -> tuple[_AxisGrid, ...]:
    """The coarsest grid that gives each position its own pixel, or nothing if there is none."""

    def size(sides: tuple[_AxisGrid, ...]) -> float:
        return math.prod(float(side.indices.max()) + 1 for side in sides)

    with np.errstate(all="ignore"):
        grids = sorted(itertools.product(*map(_axis_grids, distinct.T)), key=size)
    for x, y in grids:
        if size((x, y)) > min(_EMPTIEST * len(distinct), limits.IMAGE_CELLS):
            break
        if len(np.unique(x.indices * (y.indices.max() + 1) + y.indices)) == len(distinct):
            return x, y
    return ()


def _axis_grids(positions: Array) -> Iterator[_AxisGrid]:
    """The grids that may fit one axis. The smallest gaps may be steps, or stage jitter."""
    levels, level_of = np.unique(positions, return_inverse=True)
    if len(levels) == 1:
        yield _AxisGrid(np.zeros(len(positions)), float(levels[0]), math.nan)
    gaps = np.diff(levels)
    falling = np.sort(gaps)[::-1]
    for least in falling[falling > 2 * np.append(falling[1:], 0)][:_MOST_GUESSES]:
        groups = np.append(0, np.cumsum(gaps >= least))
        apart = np.diff(np.bincount(groups, levels) / np.bincount(groups))
        steps = np.round(apart / np.median(apart[apart <= 1.5 * apart.min()]))
        indices = np.append(0, np.cumsum(steps))[groups]
        centred = indices - indices.mean()
        step = centred @ (levels - levels.mean()) / (centred @ centred)
        origin = levels.mean() - step * indices.mean()
        if 0 < step < math.inf and (abs(origin + step * indices - levels) <= _JITTER * step).all():
            digits = 9 - math.floor(math.log10(step))
            yield _AxisGrid(
                indices[level_of], round(float(origin), digits), round(float(step), digits)
            )
