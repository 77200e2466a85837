"""Few enough points to draw, without losing a peak."""

import numpy as np

from ..core.block import Array

Range = tuple[float, float]
COLUMNS = 2000


def checked_range(mz_range: Range | None) -> Range | None:
    if mz_range is None:
        return None
    ends = np.asarray(mz_range, float)
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError(f"mz_range must be a lower and a higher m/z, not {mz_range!r}.")
    return float(ends[0]), float(ends[1])


def thinned(
    mz: Array, values: Array, mz_range: Range | None = None, columns: int = COLUMNS
) -> tuple[Array, Array]:
    """The lowest and highest point of each of ``columns`` equal steps of m/z, in rising m/z.

    These draw the same picture as all points would. A step that holds only gaps gives NaN.
    """
    if (mz[1:] < mz[:-1]).any():
        order = np.argsort(mz, kind="stable")
        mz, values = mz[order], values[order]
    if mz_range is not None:
        inside = slice(np.searchsorted(mz, mz_range[0]), np.searchsorted(mz, mz_range[1], "right"))
        mz, values = mz[inside], values[inside]
    x, y = mz.astype(float), np.ma.filled(values.astype(float), np.nan)
    y[np.isinf(y)] = np.nan
    if len(x) <= 2 * columns:
        return x, y
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], columns, endpoint=False)))
    lengths, kept = np.diff(starts, append=len(x)), [np.array([0, len(x) - 1])]
    for extreme in (np.fmin, np.fmax):
        best = extreme.reduceat(y, starts)
        hits = np.flatnonzero(y == np.repeat(best, lengths))
        kept += [hits[np.searchsorted(hits, starts[~np.isnan(best)])], starts[np.isnan(best)]]
    at = np.unique(np.concatenate(kept))
    return x[at], y[at]
