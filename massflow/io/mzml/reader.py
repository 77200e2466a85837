"""Opening an mzML file."""

import itertools
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.block import Array
from ...core.dataset import Dataset
from ...core.grid import cube_coordinates
from ...core.mixtures import FUNCTION, LEVEL, POLARITY, TYPE, TYPE_CODES
from ...core.naming import SPOT_NAMES
from ...core.spectrum_type import settled_type
from ...core.stamp import Stamp
from ...errors import FormatError, warn
from ..hints import Hints
from ..imzml import header
from ..imzml.parser import MS_LEVEL, ROW, SIGN
from ..mixtures import checked_filters
from .content import content_of
from .parser import NOWHERE, Parser
from .source import MzmlSource


def read(path: Path, hints: Hints) -> Dataset:
    slide = read_as_labelled(path, checked_filters(hints.polarity, hints.ms_level))
    if name := settled_type(slide.source, slide.metadata.pop("spectrum_type", None)):
        slide.metadata["spectrum_type"] = name
    return slide


def read_as_labelled(path: Path, filters: dict[str, int] | None = None) -> Dataset:
    """Opens a file with the spectrum type that it states, which is not checked here."""
    stamp, content, parser = Stamp.of(path), content_of(path), Parser(path.name)
    parser.scan(content)
    rows = np.frombuffer(parser.rows, np.int64).reshape(-1, ROW)
    if not len(rows):
        raise FormatError(f"{path.name} holds no mass spectra. Export it again with its spectra.")
    functions = np.array(parser.functions)
    kept = _without_lock_spray(rows, functions, path.name)
    rows = rows[kept := _without_unplaced(rows, kept, filters or {}, path.name)]
    arrays = rows[:, 3:SIGN].reshape(-1, 2, 4).copy()
    source = MzmlSource(content, stamp, list(parser.packings), arrays, np.array(parser.axes)[kept])
    source.per_pixel = {
        POLARITY: rows[:, SIGN].copy(),
        LEVEL: rows[:, MS_LEVEL].copy(),
        FUNCTION: functions[kept],
        TYPE: _types(parser, rows),
        **header.scan_windows(parser, rows),
    }
    for which, count in parser.left_out.items():
        warn(f"{path.name}: {count:,} spectra {which} are left out.")
    parser.warn_of_extra_arrays()
    metadata, _ = header.describe(parser, rows, {})
    if len(labels := parser.labels[max(int(rows[0, MS_LEVEL]), 1)]) == 1:
        metadata["spectrum_type"] = min(labels)  # that of the first spectrum's MS level
    if parser.split_scans:
        metadata.pop("scan_window", None)  # a row holds only the last of its windows
        warn(
            f"{path.name}: {parser.split_scans:,} scans have several scan windows. Nothing was "
            "measured between those, so do not look for an ion there."
        )
    if (coordinates := _positions(rows, path.name)) is None:
        coordinates = cube_coordinates((len(rows),))
        if all(spots := list(itertools.compress(parser.spots, kept))):
            metadata[SPOT_NAMES] = spots
    return Dataset.of(source, coordinates, metadata)


def _types(parser: Parser, rows: Array) -> Array:
    """For each spectrum, the types that those of its MS level are labelled with."""
    levels, slots = np.unique(rows[:, MS_LEVEL].clip(1), return_inverse=True)
    codes = [sum(TYPE_CODES[name] for name in parser.labels[level]) for level in levels.tolist()]
    return np.array(codes, np.int8)[slots]


def _without_unplaced(rows: Array, kept: Array, filters: dict[str, int], name: str) -> Array:
    """Drops the spectra without a position, unless no spectrum that is asked for has one."""
    placed = rows[:, 0] != NOWHERE
    columns, wanted = {POLARITY: rows[:, SIGN], LEVEL: rows[:, MS_LEVEL].clip(1)}, kept.copy()
    for key, value in filters.items():
        wanted &= np.isin(columns[key], (value, 0))
    if not (wanted & placed).any():
        return kept & ~placed if wanted.any() else kept
    if missing := np.count_nonzero(wanted & ~placed):
        warn(f"{name}: {missing:,} spectra have no position in the image, and are left out.")
    return np.asarray(kept & placed)


def _positions(rows: Array, name: str) -> Array | None:
    if (rows[:, 0] == NOWHERE).any():
        return None
    if np.abs(rows[:, :3]).max() > limits.COORDINATE:
        raise FormatError(f"{name} has a position past the limit of ±{limits.COORDINATE:,}.")
    if repeats := len(rows) - len(np.unique(rows[:, [0, 1, 2, SIGN, MS_LEVEL]], axis=0)):
        warn(f"{name}: {repeats:,} spectra repeat a position. Images show the last at each.")
    return rows[:, :3]


def _without_lock_spray(rows: Array, functions: Array, name: str) -> Array:
    """Which spectra to keep. Waters' lock spray is the last function, and scans only rarely."""
    kept = np.ones(len(rows), bool)
    is_ms1 = rows[:, MS_LEVEL] <= 1
    for sign in np.unique(rows[is_ms1, SIGN]):  # each polarity has its own lock spray
        survey = is_ms1 & (rows[:, SIGN] == sign)
        own = functions[survey]
        numbers, counts = np.unique(own, return_counts=True)
        if len(numbers) < 2 or not numbers[0]:
            continue
        lock = own == numbers[-1]
        if 2 * counts[-1] < counts.max() and not (lock[1:] & lock[:-1]).any():
            kept[np.flatnonzero(survey)[lock]] = False
            warn(
                f"{name}: the {counts[-1]:,} scans of function {numbers[-1]} lie singly among the "
                "others, as those of a lock spray do, and are left out. To read them, convert that "
                f'function alone: msconvert --filter "scanEvent {numbers[-1]}".'
            )
    return kept
