"""Correcting isotopologue areas for natural isotopes and for the tracer's impurity."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.array_source import real_array
from ..core.block import Array, float_type
from .ion import Ion

TRACER, PURITY = "13C", 0.99
_WORST_GAIN = 1e10  # by which a correction may magnify an error in the areas
_VALUES_AT_A_TIME = 2**15  # so that a part stays in the processor's cache


def correct_isotopes(
    areas: ArrayLike,
    formula: str,
    tracer: str = TRACER,
    purity: float = PURITY,
    resolution: float | None = None,
) -> Array:
    """Correct the areas of isotopologues for natural isotopes and for the tracer's impurity.

    It solves ``A x = areas`` and sets negatives to 0, as the MANIC GC-MS tool documents. Column
    ``j`` of ``A`` is the isotope pattern of the ion with ``j`` labelled atoms.

    Parameters
    ----------
    areas : array_like
        Of M+0 to M+n, along the last dimension.
    formula : str
        Of the measured ion, with its adduct or derivative: ``"C3H5O3"``, ``"[C6H5O7]3-"``.
    tracer : str, default "13C"
        A heavy stable isotope, such as ``"15N"``, ``"2H"`` or ``"18O"``.
    purity : float, default 0.99
        The tracer's heavy share: above 0, and at most 1.
    resolution : float, optional
        The m/z over the width at half height, at this ion. With it, only the species count that it
        cannot tell from an isotopologue. Without it, every element counts, by nominal mass.

    Returns
    -------
    ndarray
        The amounts with 0 to n labelled atoms, in the shape of ``areas``. A row with a NaN or an
        infinite area is NaN throughout.

    Examples
    --------
    >>> amounts = correct_isotopes([5800, 200, 150, 3850], "C3H5O3")  # lactate
    >>> (amounts / amounts.sum()).round(2)
    array([0.6, 0. , 0. , 0.4])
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
