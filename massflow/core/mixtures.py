"""Slides whose spectra were measured in unlike ways, and what cannot be done with them.

Each spectrum of such a slide is right by itself. An ion is absent from the spectra of the other
kind, though, so a mean, an image or a table of them all is wrong. The columns named here are in
``Source.per_pixel`` only where the spectra differ, and every writer stores them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import FormatError
from .block import Array
from .dataset import Dataset
from .kind import STATED
from .source import unwrap

# In each column, 0 stands for unknown.
POLARITY, LEVEL, FUNCTION = "polarity", "ms_level", "scan_function"
LOW, HIGH = "scan_window_low", "scan_window_high"
TYPE = "spectrum_type"  # a sum of TYPE_CODES; both, where only a group of spectra is known
SIGNS = {"positive": 1, "negative": -1}
SIGN_NAMES = {sign: name for name, sign in SIGNS.items()}
TYPE_CODES = {"profile": 1, "centroid": 2}

_SHARED = 0.9  # of the whole range; limits that follow each scan's calibration differ by less
_MOST_WINDOWS = 32  # that a method is taken to cycle through
_MOST_NAMED = 8
Columns = Mapping[str, Array]
Ends = Sequence[float | None]  # of an m/z range; None is an open end


class Mixture(NamedTuple):
    what: str
    remedy: str


def words(key: str, value: int) -> str:
    if key == LEVEL:
        return f"of MS level {value}"
    return f"of {SIGN_NAMES.get(value, 'unknown')} polarity"


def census(key: str, column: Array) -> str:
    values, counts = np.unique(column, return_counts=True)
    pairs = zip(values[:_MOST_NAMED].tolist(), counts.tolist(), strict=False)
    return ", ".join(f"{count:,} {words(key, value)}" for value, count in pairs)


def _choices(columns: Columns) -> Iterator[Mixture]:
    """Mixed polarities or MS levels, of which the user can choose one with an option."""
    for key in (POLARITY, LEVEL):
        if key in columns and np.ptp(columns[key]):
            remedy = f"Choose with --{key.replace('_', '-')} ({key}= in open_slide)."
            yield Mixture(f"spectra ({census(key, columns[key])})", remedy)


def _functions(columns: Columns) -> Iterator[Mixture]:
    if FUNCTION in columns and len(numbers := np.setdiff1d(columns[FUNCTION], 0)) > 1:
        yield Mixture(
            f"the functions {', '.join(map(str, numbers[:_MOST_NAMED]))}",
            f'Convert one alone: msconvert --filter "scanEvent {numbers[0]}".',
        )


def _windows(columns: Columns, ranges: Sequence[Ends]) -> Iterator[Mixture]:
    """Only the m/z values that lie within all of ``ranges`` count."""
    if LOW not in columns or HIGH not in columns:
        return
    stated = (columns[LOW] + 1j * columns[HIGH])[columns[LOW] < columns[HIGH]]
    unique = np.unique(stated)  # many times as fast as for the rows of a matrix
    windows = used = np.column_stack([unique.real, unique.imag])
    if not 1 < len(windows) <= _MOST_WINDOWS:
        return
    low, high = windows[:, 0].max(), windows[:, 1].min()
    # Some writers give each spectrum's first and last peak, which neither recur nor are round.
    if 2 * len(windows) > len(stated) and (low < high or (windows % 1).any()):
        return
    for first, last in ranges:
        used = used.clip(-np.inf if first is None else first, np.inf if last is None else last)
    if used[:, 1].min() - used[:, 0].max() < _SHARED * np.ptp(used):
        listed = ", ".join(f"{a:g} to {b:g}" for a, b in windows[:_MOST_NAMED])
        crop = f"Keep to m/z {low:g} to {high:g} with --mz-range (select in Python), or export"
        remedy = f"{crop if low < high else 'Export'} the scans of each window apart."
        yield Mixture(f"scan windows ({listed})", remedy)


def _types(columns: Columns) -> Iterator[Mixture]:
    if TYPE in columns and np.bitwise_or.reduce(columns[TYPE]) == sum(TYPE_CODES.values()):
        apart = "Export them apart, or state their type with --spectrum-type if it is really one."
        remedy = " ".join(each.remedy for each in _choices(columns))
        yield Mixture("profiles and centroids", remedy or apart)


def mixtures_in(columns: Columns, ranges: Sequence[Ends]) -> list[Mixture]:
    """Mixed polarities or MS levels are reported alone: choosing one usually removes the rest."""
    return [*_choices(columns)] or [
        *_types(columns),
        *([*_functions(columns)] or _windows(columns, ranges)),
    ]


def crops_of(data: Dataset) -> list[Ends]:
    """The m/z ranges that its history has selected."""
    crops = (e.get("parameters", {}).get("mz") for e in data.history if e["step"] == "select")
    return [crop for crop in crops if crop]


def _columns(data: Dataset) -> Columns:
    """The per-pixel columns, without the spectrum type if the user has stated that."""
    columns = unwrap(data.source)[0].per_pixel
    return {key: columns[key] for key in columns if key != TYPE or STATED not in data.metadata}


def require_unmixed(data: Dataset, mz_range: Ends | None = None) -> None:
    """Call it before the spectra are averaged, imaged or tabulated, in all or part of m/z."""
    if found := mixtures_in(_columns(data), [*crops_of(data), mz_range or (None, None)]):
        raise FormatError(
            f"{data.name} mixes {' and '.join(each.what for each in found)}, so a mean, image or "
            f"table of them all would be wrong. {' '.join(each.remedy for each in found)}"
        )


def require_one_type(data: Dataset) -> None:
    """Call it before a step, which would treat centroids as a profile or the reverse."""
    for what, remedy in _types(_columns(data)):
        raise FormatError(f"{data.name} mixes {what}, which no step can treat alike. {remedy}")
