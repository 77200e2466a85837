"""Tables in long form: each row is one point of one pixel."""

import re
from typing import NamedTuple

import numpy as np

from ...core.block import Array
from ...errors import FormatError, warn
from ..hints import Hints
from .columns import AXIS_NAME, INTENSITY, Columns, counts_rows, is_steady, warn_of_left_out
from .places import Pixels, block_of, in_a_row, place_columns, placed, positions_in, require_axis
from .rows import Table

_LABEL = re.compile(r"(pixel|spectrum|spot|sample|scan)[ ._]*(id|no\.?|number|index|name)?", re.I)
_MOST_UNHEADED = 5  # x, y, z, the axis and the intensity


class _Roles(NamedTuple):
    pixel: list[int]  # positions, or one label
    axis: int
    intensity: int


def long_form(table: Table, columns: Columns, hints: Hints) -> Pixels | None:
    """The pixels of a table in long form, or None if the table has another layout."""
    values, names = columns.values, columns.names
    filled = np.count_nonzero(np.isfinite(values), axis=0)
    numeric = [i for i, name in enumerate(names) if filled[i] or INTENSITY.fullmatch(name)]
    if len(numeric) > 3 and not names[numeric[0]] and counts_rows(values[:, numeric[0]]):
        del numeric[0]
    sides = place_columns(names)
    free = [i for i in numeric if i not in sides]
    axes = [i for i in free if AXIS_NAME.fullmatch(names[i])]
    if hints.mz is not None:
        axes = [i for i in free if i == columns.find(hints.mz_name or "")]
        if not axes:
            return None
    roles = _by_headings(table, columns, sides, free, axes, hints.dataset)
    if not roles and len(numeric) <= _MOST_UNHEADED and not columns.words and not hints.dataset:
        roles = _by_runs(table, columns, sides, numeric, axes)
    if not roles:
        return None
    taken = (*roles.pixel, roles.axis, roles.intensity)
    if not hints.dataset:
        warn_of_left_out(table, columns, [i for i in (*numeric, *columns.words) if i not in taken])
    return _gathered(table, columns, roles)


def _by_headings(
    table: Table,
    columns: Columns,
    sides: list[int],
    free: list[int],
    axes: list[int],
    dataset: str | None,
) -> _Roles | None:
    """Finds the pixel, axis and intensity columns by their headings."""
    names, values = columns.names, columns.values
    if len(axes) > 1:  # beside a time, the m/z is the axis
        axes = [i for i in axes if names[i].lower().startswith("m")] if sides else []
    if len(axes) != 1:
        return None
    mz = values[:, axes[0]]
    labels = [i for i in (*free, *columns.words) if _LABEL.fullmatch(names[i])]
    # Words can name pixels only if the m/z values repeat. Otherwise they annotate the peaks.
    if not labels and 2 * len(np.unique(mz)) <= len(mz):
        labels = list(columns.words)
    if not (pixel := sides or labels[:1]) or (not sides and is_steady(mz)):
        return None
    rest = [i for i in free if i not in (*pixel, *axes, *labels)]
    called = [i for i in rest if INTENSITY.fullmatch(names[i])]
    pixels = len(np.unique(_owners(_keys(columns, pixel))))
    if not rest or (2 * pixels > len(mz) and not (sides and called)):
        return None  # spectra that happen to be called x and y
    chosen = [i for i in rest if i == columns.find(dataset)] if dataset else called or rest
    if len(chosen) != 1:
        raise FormatError(
            f"{table.name} lists its spectra one below the other. Name the intensities with "
            f"--dataset: {', '.join(names[i] or str(i + 1) for i in rest[:12])}."
        )
    return _Roles(pixel, axes[0], chosen[0])


def _by_runs(
    table: Table, columns: Columns, sides: list[int], numeric: list[int], axes: list[int]
) -> _Roles | None:
    """Finds those columns by their values: the axis starts again where the position changes."""
    values = columns.values
    if len(numeric) < 3 or len(values) < 4 or is_steady(values[:, numeric[0]]):
        return None
    later, earlier = values[1:], values[:-1]
    changes, found = later != earlier, []
    for axis in axes or [i for i in numeric if i not in sides]:
        up, down = later[:, axis] > earlier[:, axis], later[:, axis] < earlier[:, axis]
        again = ~max(up, down, key=np.count_nonzero)
        # A pixel of a few centroids may start above the end of the one before it.
        pixel = [i for i in numeric if i != axis and 4 * changes[~again, i].sum() <= again.sum()]
        rest = [i for i in numeric if i not in (*pixel, axis)]
        if pixel and len(rest) == 1 and 0 < 2 * again.sum() < len(again):
            pixels = len(np.unique(_owners(values[:, pixel])))
            if again.sum() < pixels <= len(values) / 2:
                found.append(_Roles(sides or pixel, axis, rest[0]))
    if not found:
        return None

    def distinct(column: int) -> int:
        return len(np.unique(values[:, column]))

    roles = min(found, key=lambda roles: distinct(roles.axis))
    if not sides and columns.names[roles.pixel[0]] and 2 * distinct(roles.axis) > len(values):
        return None  # one list of peaks, sorted by their charge or the like
    *places, axis, intensity = numeric
    if axes or sides or roles == (places, axis, intensity):
        return roles
    if roles.intensity == intensity and distinct(axis) > distinct(roles.axis):
        roles = _Roles(places, axis, intensity)  # the usual columns, one image after another
    warn(
        f"{table.name}: column {roles.axis + 1} is taken as the axis and column "
        f"{roles.intensity + 1} as the intensity. Head the columns x, y, m/z and intensity."
    )
    return roles


def _keys(columns: Columns, pixel: list[int]) -> Array:
    if len(pixel) == 1 and pixel[0] in columns.words:
        return np.unique(columns.words[pixel[0]], return_inverse=True)[1][:, None]
    return columns.values[:, pixel]


def _owners(keys: Array) -> Array:
    """For each row, the first row that has the same keys, which stands for its pixel."""
    runs = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    _, first, same = np.unique(keys[runs], axis=0, return_index=True, return_inverse=True)
    return np.repeat(runs[first][same.ravel()], np.diff(runs, append=len(keys)))


def _gathered(table: Table, columns: Columns, roles: _Roles) -> Pixels:
    """The pixels in the order of their first rows, each with its points in rising m/z."""
    mz, labelled = columns.values[:, roles.axis], len(roles.pixel) == 1
    require_axis(table, columns, ~np.isfinite(mz))
    wordy = labelled and roles.pixel[0] in columns.words
    keys = _keys(columns, roles.pixel) if wordy else positions_in(table, columns, roles.pixel)
    owners = _owners(keys)
    order = np.lexsort((mz, owners))
    firsts, lengths = np.unique(owners, return_counts=True)
    mz, intensity = mz[order], columns.values[order, roles.intensity]
    repeated = (mz[1:] == mz[:-1]) & (np.diff(owners[order]) == 0)
    if repeated.any():
        line = columns.lines[order[1:][repeated].min()]
        # Rounded m/z values coincide here and there. A second spectrum starts the axis again.
        again = repeated & (np.diff(order) > 1)
        counts = np.bincount(firsts.searchsorted(owners[order[1:][again]]), minlength=len(firsts))
        if ((counts > 1) & (2 * counts >= lengths)).any():
            raise table.error(
                line,
                "the row repeats an m/z of its pixel, which holds several spectra",
                "Give each spectrum its own x, y and z, or delete the repeats",
            )
        warn(
            f"{table.name}, line {line} repeats an m/z of its pixel, and both points are kept. "
            "If they are of two spectra, give each its own place."
        )
    block = block_of(intensity, mz, lengths)
    if labelled:
        pixels = in_a_row(block, columns.texts(roles.pixel[0], firsts))
    else:
        pixels = placed(table.name, block, keys[firsts], columns.names[roles.pixel[0]])
    pixels.metadata.update(columns.axis_metadata(roles.axis))
    return pixels
