"""Tables with a spectrum in each column: which is the axis, and which are the intensities."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import limits
from ...core.block import Array, Block
from ...core.grid import cube_coordinates
from ...errors import FormatError, warn
from ..hints import Hints, fitting_axis, index_axis
from .columns import (
    AXIS_NAME,
    INTENSITY,
    ROW_OF_MZ,
    Columns,
    counts_rows,
    is_steady,
    warn_of_left_out,
)
from .places import Pixels, block_of, place_columns, require_axis
from .rows import Table

_PLACE = re.compile(r"x=(-?\d{1,9}) y=(-?\d{1,9})(?: z=(-?\d{1,9}))?")
_TRACE = re.compile(r"m\W?z[ _]*[\d.]+", re.IGNORECASE)  # a chromatogram of one mass
# What a list of peaks says of each, beside its intensity.
_OF_A_PEAK = re.compile(
    r"(s/n|snr?|res(olution)?|fwhm|(peak )?(area|width)|charge|quality( fac(tor)?)?|"
    r"rel(ative|\.)?[ _]?(int\w*|abund\w*)?)\.? *([\[(].*)?",
    re.IGNORECASE,
)
_COUNTER = re.compile(r"|#|unnamed: 0|index|id|no\.?|nr\.?|row|point|scan", re.IGNORECASE)


def _no_column(table: Table, columns: Columns, wanted: object, option: str) -> FormatError:
    names = ", ".join(filter(None, columns.names[:12]))
    return FormatError(
        f"{table.name} has no column {wanted!r}. Give {option} a number from 1 to "
        f"{len(columns.names)}{f' or a name: {names}' if names else ''}."
    )


def _without_numbered_header(columns: Columns) -> Columns:
    """Drops a first row of 0, 1, 2, ..., which is pandas' header, if the axis starts far off."""
    values = columns.values
    if len(values) > 2 and not any(columns.names) and values.shape[1] > 1:
        numbered = np.array_equal(values[0], np.arange(values.shape[1]))
        if numbered and abs(values[1, 0]) > 10 * abs(float(values[2, 0]) - float(values[1, 0])):
            return replace(columns, values=values[1:], lines=columns.lines[1:])
    return columns


def _fill_a_grid(pairs: Array) -> bool:
    across, down = (len(np.unique(side)) for side in pairs.T)
    once = len(np.unique(pairs, axis=0)) == len(pairs)
    return once and max(across, down) < len(pairs) and across * down <= 4 * len(pairs)


def _axis_column(table: Table, columns: Columns, used: list[int]) -> int:
    """The axis if no heading names it: the first column, unless the values suggest otherwise."""
    values, names = columns.values, columns.names
    if (sides := place_columns(names)[:2]) and _fill_a_grid(values[:, sides]):
        raise FormatError(
            f"{table.name}: {names[sides[0]]!r} and {names[sides[1]]!r} look like positions, but "
            "the other headings are no m/z values. For an image, head them like m/z 100.5; for a "
            "spectrum in each column, name the axis with --mz."
        )
    heads = np.array([table.number(name) for name in names[3:]], float)
    across = heads if any(names[3:]) else values[0, 3:]
    # Values that start at 4 or less only number the columns.
    rising = len(across) >= ROW_OF_MZ and is_steady(across) and across.min() > 4
    if rising or (len(values) == 1 and len(used) > 2):
        raise FormatError(
            f"{table.name} seems to hold a spectrum in each row, but spectra are read as "
            "columns. Transpose it, or give --mz-dim 1 if the first row is the axis; or --mz 1 if "
            "the first column is."
        )
    if len(used) > 2 and counts_rows(values[:, used[0]]) and is_steady(values[:, used[1]]):
        if any(names) and _COUNTER.fullmatch(names[used[0]]):
            return used[1]
        raise FormatError(
            f"{table.name}: the first column may be row numbers or the axis. "
            f"Give --mz {used[0] + 1} or --mz {used[1] + 1}."
        )
    first = values[:, used[0]]
    steady = is_steady(first[np.isfinite(first)])
    whole = table.separator == "," and np.array_equal(values, values.round(), equal_nan=True)
    odd = not steady or any(re.search(r"\d,0\d", table.lines[i]) for i in table.sample())
    if whole and odd and not table.stated_decimal and not all(names):
        raise table.error(
            columns.lines[0],
            "the commas may be separators or decimal marks",
            "Give --decimal . or --decimal ,",
        )
    if not steady:
        remedy = "name it with --mz; if the first row is, give --mz-dim 1."
        if not _may_be_an_axis(columns, used):
            raise FormatError(
                f"{table.name}: no column is headed m/z, and the first does not rise or fall "
                f"steadily. If a column is the axis, {remedy}"
            )
        warn(
            f"{table.name}: the first column is taken as the axis, though it does not rise or "
            f"fall steadily. If another is the axis, {remedy}"
        )
    return used[0]


def _may_be_an_axis(columns: Columns, used: list[int]) -> bool:
    """Whether an unsorted first column is nearly sorted, or is the m/z of a peak list."""
    first, second = (column[np.isfinite(column)] for column in columns.values.T[used[:2]])
    if INTENSITY.fullmatch(columns.names[used[0]]):
        return False
    if INTENSITY.fullmatch(columns.names[used[1]]):
        return True
    if (np.diff(second) > 0).all():  # so that is the likelier axis
        return False
    steps = np.diff(first)
    nearly = 10 * min((steps > 0).sum(), (steps < 0).sum()) <= len(steps)
    return bool(nearly or (len(used) == 2 and first.min() > 0))


def _checked_axis(table: Table, columns: Columns, mz: Array, rows: Array) -> Array:
    require_axis(table, columns, rows & ~np.isfinite(mz))
    mz = mz[rows]
    turns = np.diff(mz)
    if len(mz) > 3 and (turns < 0).any() and (turns > 0).any() and len(set(mz)) <= len(mz) / 2:
        raise FormatError(
            f"{table.name} repeats its axis, as if spectra were listed one below the other. "
            "Give each spectrum its own column, or head the columns x, y, m/z and intensity."
        )
    return mz


def _paired(table: Table, columns: Columns) -> Block:
    """The spectra of a table in which each has its own axis, in the column before it."""
    axes, spectra = [], []
    for mz, y in zip(columns.values.T[::2], columns.values.T[1::2], strict=False):
        rows = ~(np.isnan(mz) & np.isnan(y))
        axes.append(_checked_axis(table, columns, mz, rows))
        spectra.append(y[rows])
    lengths = np.array([len(axis) for axis in axes])
    return block_of(np.concatenate(spectra), np.concatenate(axes), lengths)


def pixel_columns(table: Table, columns: Columns, hints: Hints) -> Pixels:
    if columns.words:
        warn(f"{table.name}: column {min(columns.words) + 1} holds text, and is left out.")
        names = ["" if i in columns.words else name for i, name in enumerate(columns.names)]
        columns = replace(columns, names=names)
    columns = _without_numbered_header(columns)
    values, names = columns.values, columns.names
    filled = ~np.isnan(values)
    used = [i for i, name in enumerate(names) if name or filled[:, i].any()]
    if len(used) > 2 and table.separator == "\t" and (filled.sum(axis=1) == 2).all():
        labels = list(filter(None, names)) or ["", ""]
        if len(labels) == 2:  # two columns, lined up with as many tabs as it takes
            values, names, used = values[filled].reshape(-1, 2), labels, [0, 1]
            columns = replace(columns, values=values, names=names)
    limits.require_size(table.name, len(used), len(values))
    axes = [i for i in used if AXIS_NAME.fullmatch(names[i])]
    if len(used) > 2 and [i for i in used if _TRACE.fullmatch(names[i])] == used[1:]:
        axes = used[:1]
    files: tuple[Path, ...] = ()
    metadata: dict[str, Any] = {}
    pairs = len(axes) > 1 and axes == used[::2] and used == list(range(2 * len(axes)))
    if pairs and hints.mz is None and hints.dataset is None:
        block, chosen = _paired(table, columns), used[1::2]
    else:
        along = columns.find(hints.mz_name) if hints.mz_name else None
        outside = hints.outside_axis() if along is None else None
        if along is None and outside is None:
            if hints.mz is not None:
                raise _no_column(table, columns, hints.mz_name, "--mz")
            if len(axes) > 1 and len(used) > 2:
                raise FormatError(
                    f"{table.name} has several columns that could be the axis "
                    f"({', '.join(names[i] for i in axes[:4])}). Choose with --mz and --dataset."
                )
            if len(used) > 1:
                along = axes[0] if axes else _axis_column(table, columns, used)
        elif outside is not None and axes:
            along = axes[0]  # --mz replaces this column, which is still not a spectrum
        chosen = _spectra(table, columns, used, along, hints.dataset)
        if outside is not None:
            mz = fitting_axis(outside[0], len(values), table.name, hints.mz_name or "given")
            files = outside[1]
        elif along is None:
            mz = index_axis(table.name, len(values))
        else:
            mz = _checked_axis(table, columns, values[:, along], np.ones(len(values), bool))
            metadata = columns.axis_metadata(along)
        block = Block.dense(values.T[chosen], mz)

    places = [_PLACE.fullmatch(names[i]) for i in chosen]
    if all(places):
        coordinates = [[int(side) for side in place.groups("1")] for place in places if place]
        return Pixels(block, coordinates, metadata, files)
    labels = [names[i] for i in chosen]
    if all(labels) and [label.lower() for label in labels] != ["intensity"]:
        metadata["column_names"] = labels
    return Pixels(block, cube_coordinates((len(chosen),)), metadata, files)


def _spectra(
    table: Table, columns: Columns, used: list[int], along: int | None, dataset: str | None
) -> list[int]:
    """The columns that hold spectra. ``along`` is the column of the axis."""
    if dataset is not None:
        if (column := columns.find(dataset)) is None:
            raise _no_column(table, columns, dataset, "--dataset")
        return [column]
    chosen = [i for i in used if i != along]
    before_axis = len(chosen) > 1 and along is not None and chosen[0] < along
    if before_axis and counts_rows(columns.values[:, chosen[0]]):
        del chosen[0]
    called = [i for i in chosen if INTENSITY.fullmatch(columns.names[i])]
    rest = [i for i in chosen if not _OF_A_PEAK.fullmatch(columns.names[i])]
    if 0 < len(rest) < len(chosen):
        kept = called if len(called) == 1 else rest
        warn_of_left_out(table, columns, [i for i in chosen if i not in kept])
        return kept
    if len(called) == 1 < len(chosen):
        warn(
            f"{table.name}: all {len(chosen)} columns beside the axis are read as spectra. "
            f"For one alone, give --dataset {columns.names[called[0]]!r}."
        )
    if not chosen:
        raise FormatError(f"{table.name} has an axis but no intensities. Export it again.")
    return chosen
