"""Runs of a table's rows without their zeros: SciPy's CSC arrays, which are imported late."""

from typing import Any

import numpy as np

from ..core.block import Array, offsets_of

Cells = Any  # scipy.sparse.csc_array, pixels by ions
_FEW_GROUPS = 8  # for which a dense product is the quicker


def by_ion(data: Array, pixels: Array, ends: Array, rows: int) -> Cells:
    from scipy.sparse import csc_array

    indices = pixels.astype(np.int32, copy=False), ends.astype(np.int32, copy=False)
    return csc_array((data, *indices), shape=(rows, len(ends) - 1))


def of_matrix(areas: Array) -> Cells:
    columns = np.ascontiguousarray(areas.T)
    filled = columns != 0
    pixels = np.broadcast_to(np.arange(len(areas), dtype=np.int32), columns.shape)[filled]
    return by_ion(columns[filled], pixels, offsets_of(filled.sum(axis=1)), len(areas))


def stacked(runs: list[Cells]) -> Cells:
    from scipy.sparse import vstack

    return (runs[0] if len(runs) == 1 else vstack(runs)).tocsc()


def with_values(cells: Cells, data: Array) -> Cells:
    return by_ion(data, cells.indices, cells.indptr, cells.shape[0])


def with_gaps(cells: Cells, pixels: Array, ions: Array) -> Cells:
    """The cells with NaN for each flagged ion in each flagged pixel."""
    rows = np.flatnonzero(pixels)
    if not len(rows) or not ions.any():
        return cells
    places = np.tile(rows, np.count_nonzero(ions))
    gaps = np.full(len(places), np.nan, np.result_type(cells.dtype, np.float32))
    return cells + by_ion(gaps, places, offsets_of(ions * len(rows)), len(pixels))


def finite(values: Any) -> Any:
    """An array or cells with zeros in place of NaN. It is the same object if there is no NaN."""
    if not isinstance(values, np.ndarray):
        return values if (data := finite(values.data)) is values.data else with_values(values, data)
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)


def group_totals(cells: Cells, groups: Array, count: int, weights: Array | None = None) -> Array:
    """``(2, count, ions)``: the weighted sum of each ion in each group, and how many pixels have a
    value of it there. A pixel of the group -1 counts in none."""
    members = np.flatnonzero(groups >= 0)
    weights = np.ones(len(members)) if weights is None else weights[members]
    each = by_ion(weights, groups[members], offsets_of(groups >= 0), count).T
    totals, known = np.empty((2, count, cells.shape[1])), finite(cells)
    totals[0] = (known.T @ each.toarray() if count <= _FEW_GROUPS else (known.T @ each).toarray()).T
    totals[1] = np.bincount(groups[members], minlength=count)[:, None]
    if known is not cells:
        gaps = with_values(cells, 1.0 * ~np.isfinite(cells.data))
        totals[1] -= (gaps.T @ (each != 0)).toarray().T
    return totals
