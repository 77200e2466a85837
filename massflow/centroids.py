"""Telling centroids from profiles by the m/z axis, since files often state it wrongly."""

from collections.abc import Iterable

import numpy as np

from .block import Array
from .source import Source


def _even_share(mz: Array) -> float:
    """The share of steps that nearly equal the step before. A profile is sampled evenly."""
    ordered = np.sort(mz[: 2**16])
    steps = np.diff(ordered.astype(float))
    rounding = 2 * np.spacing(np.abs(ordered[2:])) if mz.dtype.kind == "f" else 0
    return float(np.mean(np.abs(np.diff(steps)) <= 0.01 * steps[1:] + rounding))


def spectrum_type(axes: Iterable[Array], fewest: int = 16) -> str | None:
    """ "profile", "centroid", or None where the axes are too short to tell."""
    shares = [_even_share(mz) for mz in axes if len(mz) >= fewest]
    if not shares:
        return None
    return "centroid" if np.median(shares) < 0.3 else "profile"


def spectrum_type_of(source: Source) -> str | None:
    if source.layout.mz is not None:
        return spectrum_type([source.layout.mz])
    block = source.take(source.sample_pixels(5))
    return spectrum_type(block.row(row)[0] for row in range(len(block)))
