"""Peak tables that were binned or picked apart give one ion a different m/z in each slide.

A table's column is measured in a window that holds only that column, so each slide would read zero
in the other's columns. How far apart two columns of one ion may lie is not in the files, so such
slides are refused.
"""

import numpy as np

from ..core.block import Array
from ..peaks.columns import coarsest_step
from ..peaks.consensus import nearest

_CLOSEST = 0.01  # the quantile of the gaps within a slide that stands for its resolution
_CHANCE_SHARE, _CHANCE_IONS = 0.02, 4  # together, how many ions may seem split on one grid


def split_ions(one: Array, other: Array, reach: Array) -> int:
    """How many ions of ``one`` lie beside an ion of ``other``; 0 if chance explains those.

    Such a pair lies beyond the ``reach`` of the first, and yet closer than the ions within either
    slide do. The ions are rising values of ``log_of``, and so all lengths are in ppm.
    """
    if min(len(one), len(other)) < 2:
        return 0
    distance = np.abs(other[nearest(other, one)] - one)
    resolution = min(np.quantile(np.diff(each), _CLOSEST) for each in (one, other))
    shared = distance <= reach
    beside = ~shared & (distance < np.minimum(resolution, 3 * coarsest_step(one)))
    by_chance = min(_CHANCE_SHARE * min(len(one), len(other)) + _CHANCE_IONS, shared.sum())
    return int(beside.sum()) if beside.sum() > by_chance else 0


def refusal(slides: str, count: int) -> str:
    return (
        f"{slides} are on different m/z grids: {count:,} columns of a peak table lie beside an ion "
        "of the other, and would read zero there. Export the slides together on one grid, or give "
        "their raw spectra. Or measure a compound list with a tolerance that spans both grids, "
        "with massflow features."
    )
