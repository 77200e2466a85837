"""Tables with a spectrum in each row, under a header of m/z values."""

import numpy as np

from ...core.block import Array, Block
from ...errors import FormatError
from .cells import to_number
from .columns import AXIS_NAME, ROW_OF_MZ, Columns, counts_rows, is_steady, warn_of_left_out
from .map_header import masses_in, says_mz
from .places import Pixels, in_a_row, place_columns, placed, positions_in
from .rows import Table


def pixel_rows(table: Table, columns: Columns, stated: bool) -> Pixels | None:
    """None if the spectra may as well be columns, unless the user has ``stated`` that."""
    names, values = columns.names, columns.values
    mz = masses_in(table, names)
    mz[sides := place_columns(names)] = np.nan
    if not len(spectral := np.flatnonzero(np.isfinite(mz))):
        return None
    used = [i for i in range(len(names)) if i in columns.words or np.isfinite(values[:, i]).any()]
    lead = [i for i in used if i < spectral[0]]
    sides = sides or _unheaded_places(columns, lead, mz[spectral], stated)
    # Pairs of columns are headed like m/z 1, intensity 1, m/z 2.
    unbroken = len(spectral) > 1 and np.ptp(spectral) < len(spectral)
    if not (sides or stated or (unbroken and _only_labelled(columns, lead, mz[spectral]))):
        return None
    if wordy := [i for i in spectral if i in columns.words]:
        raise FormatError(f"{table.name}: the column {names[wordy[0]]!r} holds text. Correct it.")
    labels = [] if sides else ([i for i in lead if i in columns.words] or lead)[:1]
    others = [i for i in used if np.isnan(mz[i]) and i not in (*sides, *labels)]
    for i in others:
        if i not in columns.words and spectral[0] < i < spectral[-1] and _is_damaged(names[i]):
            raise FormatError(
                f"{table.name}: column {i + 1} is headed {names[i][:40]!r}, among the m/z values. "
                "Correct it, or delete the column."
            )
    warn_of_left_out(table, columns, others)
    spectral = spectral[np.argsort(mz[spectral], kind="stable")]
    block = Block.dense(values.take(spectral, axis=1), mz[spectral])
    if sides:
        return placed(table.name, block, positions_in(table, columns, sides), names[sides[0]])
    return in_a_row(block, columns.texts(labels[0]) if labels else [])


def _is_damaged(heading: str) -> bool:
    return not heading.isalpha() or to_number(heading) is not None


def _unheaded_places(columns: Columns, lead: list[int], mz: Array, stated: bool) -> list[int]:
    """Two or three columns before the m/z values, perhaps after one that numbers the rows."""
    values = columns.values
    sides = [i for i in lead if not columns.names[i] and i not in columns.words]
    numbered = len(sides) > 2 and counts_rows(values[:, sides[0]])
    if not 2 <= len(sides := sides[1:] if numbered else sides) <= 3:
        return []
    if len(sides) == 3 and len(np.unique(values[:, sides[2]])) == len(values):
        del sides[2]  # no plane has two pixels, so these are not planes
    # Spectra in columns would have an axis here, and might have their numbers above them.
    repeating = any(len(np.unique(values[:, i])) < len(values) for i in sides[:2])
    axis = not counts_rows(mz) and (is_steady(mz) or (numbered and len(mz) >= ROW_OF_MZ))
    return sides if stated or (axis and (repeating or len(values) == 1)) else []


def _only_labelled(columns: Columns, lead: list[int], mz: Array) -> bool:
    """Whether the columns before the m/z values cannot be an axis."""
    numeric = [i for i in lead if i not in columns.words]
    if any(AXIS_NAME.fullmatch(columns.names[i]) for i in numeric):
        return False
    if counts_rows(mz) or not all(counts_rows(columns.values[:, i]) for i in numeric):
        return False
    if says_mz(columns.names):  # a few chromatograms are headed so too, beside their scan
        return not numeric or len(mz) >= ROW_OF_MZ
    return bool(lead) and len(mz) >= ROW_OF_MZ and is_steady(mz)
