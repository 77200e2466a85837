"""Correcting isotopologue areas for natural isotopes and for the tracer's impurity."""

from typing import Any

import numpy as np

from ..core.array_source import real_array
from ..core.block import Array, float_type
from .ion import Ion

TRACER, PURITY = "13C", 0.99
_WORST_GAIN = 1e10  # by which a correction may magnify an error in the areas
_VALUES_AT_A_TIME = 2**15  # so that a part stays in the processor's cache


def correct_isotopes(
    areas: Any,
    formula: str,
    tracer: str = TRACER,
    purity: float = PURITY,
    resolution: float | None = None,
) -> Array:
    """The amounts with 0 to n labelled atoms, from the areas of M+0 to M+n in the last dimension.

    Solves ``A x = areas`` and sets negatives to 0. Column ``j`` of ``A`` is the isotope pattern
    of the ion ``formula`` with ``j`` atoms of ``tracer``, of which the share ``purity`` are heavy.

    Without a ``resolution`` every element counts, by nominal mass. With the resolving power
    (m/z over the width at half height) at this ion, only the species count that it cannot tell
    from an isotopologue. A row with a NaN or an infinite area is NaN throughout.
    """
    values = real_array(np.asanyarray(areas), "areas")
    if not values.shape or not values.shape[-1]:
        raise ValueError(
            f"areas must hold M+0 to M+n along its last dimension, but has shape {values.shape}."
        )
    inverse = unmixing(Ion.of(formula, tracer), values.shape[-1] - 1, purity, resolution)
    return unmixed(values.reshape(-1, len(inverse)), inverse).reshape(values.shape)


def unmixing(ion: Ion, labels: int, purity: float, resolution: float | None) -> Array:
    """The matrix that takes a row of areas to a row of amounts."""
    patterns = ion.patterns(labels, purity, resolution)
    if np.linalg.svd(patterns, compute_uv=False)[-1] * _WORST_GAIN < 1:
        raise ValueError(
            f"M+0 to M+{labels} cannot be told apart for this formula at a purity of {purity:g}. "
            "Check both."
        )
    return np.ascontiguousarray(np.linalg.inv(patterns).T)


def unmixed(rows: Array, inverse: Array) -> Array:
    amounts = np.empty(rows.shape, float_type(rows.dtype))
    step = 1 + _VALUES_AT_A_TIME // len(inverse)
    for start in range(0, len(rows), step):
        part = rows[start : start + step].astype(float, copy=False)
        with np.errstate(invalid="ignore"):
            solved = np.maximum(part @ inverse, 0)
        if not (finite := np.isfinite(part)).all():
            solved[~finite.all(axis=1)] = np.nan
        amounts[start : start + step] = solved
    return amounts
