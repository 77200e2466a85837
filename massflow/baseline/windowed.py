"""Methods that look at a window of samples around each point."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import kernels
from ..core.block import Array, Block, offsets_of
from ..core.parameters import documented, number, switch
from .method import Method

_HALF_WINDOW = "Half-window in samples: wider than the widest peak."
_WIDEST_SORTED_BYTES = 1600  # of a half-window; a sorted window costs in proportion to its width


@documented
@dataclass(frozen=True)
class SNIP(Method):
    """Statistics-sensitive non-linear iterative peak clipping (Ryan et al. 1988).

    Clips each point to the mean of its neighbours ``k`` samples away, for each ``k`` up to ``m``,
    without the log transform. ``m`` is by default a tenth of the points, from 1 to 50, and is
    capped at ``(n - 1) // 2``; usually it is 1 to 2 times the widest peak's base. A peak within
    ``m`` samples of an end is clipped only in part.

    With ``decreasing=False`` set ``epsilon=0``: otherwise a smooth spectrum stops at ``k = 1`` and
    its peaks become baseline.

    Examples
    --------
    >>> from massflow.baseline import SNIP
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, SNIP(m=2, epsilon=0)).round()
    array([10., 11., 12., 13., 14., 15., 16.])
    """

    name = "snip"
    _prose = "statistics-sensitive non-linear iterative peak clipping (SNIP; Ryan et al., 1988)"
    default_scale = 0.6
    _unset: ClassVar = {"m": "min(50, points/10)"}
    _scale_free = False  # its stopping rule has an absolute term

    m: int | None = number(None, _HALF_WINDOW, 1, whole=True)
    decreasing: bool = switch(True, "Go from the widest window to the narrowest.")
    epsilon: float = number(
        1e-3, "Stop when a pass changes less than this share; 0 never stops.", 0
    )

    def _estimate(self, block: Block) -> Array:
        lengths = block.lengths
        wanted = np.clip(lengths // 10, 1, 50) if self.m is None else self.m
        windows = np.minimum(wanted, (lengths - 1) // 2)
        return kernels.snip(*block.spectra, windows, self.decreasing, self.epsilon)


@documented
@dataclass(frozen=True)
class TopHat(Method):
    """Morphological opening: removes every feature narrower than ``2 m + 1`` samples.

    The baseline has steps, and lies along the bottom of the noise. Windows are cut short at the
    ends. The cost does not depend on ``m``.

    Examples
    --------
    >>> from massflow.baseline import TopHat
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, TopHat(m=1)).round()
    array([10., 11., 12., 14., 14., 15., 15.])
    """

    name = "tophat"
    _prose = "morphological opening"
    _min_points = 2

    m: int = number(100, _HALF_WINDOW, 1, whole=True)

    def _estimate(self, block: Block) -> Array:
        return kernels.opening(*block.spectra, self.m)


@documented
@dataclass(frozen=True)
class RollingBall(Method):
    """An opening, then a moving average, both of ``2 m + 1`` samples (Kneen and Annegarn 1996).

    The average rounds off the opening's steps. Both windows are cut short at the ends.

    Examples
    --------
    >>> from massflow.baseline import RollingBall
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, RollingBall(m=1)).round()
    array([10., 11., 12., 13., 14., 15., 15.])
    """

    name = "rolling_ball"
    _prose = "the rolling-ball method (Kneen and Annegarn, 1996)"
    _min_points = 2

    m: int = number(100, _HALF_WINDOW, 1, whole=True)

    def _estimate(self, block: Block) -> Array:
        return kernels.moving_mean(kernels.opening(*block.spectra, self.m), block.offsets, self.m)


@documented
@dataclass(frozen=True)
class LocMin(Method):
    """Lines through both ends and the local minima: Cardinal's default.

    A minimum is below the two points before it, and not above the two after it. Noise makes minima
    on broad peaks too, which are then removed. With under two, the lowest value is taken.

    Examples
    --------
    >>> from massflow.baseline import LocMin
    >>> estimate_baseline(np.array([14, 30, 12, 40, 50, 15, 30, 17]), LocMin())
    array([14., 13., 12., 13., 14., 15., 16., 17.])
    """

    name = "locmin"
    _prose = "linear interpolation between its local minima"
    _min_points = 2

    def _estimate(self, block: Block) -> Array:
        return kernels.through_minima(*block.spectra)


@documented
@dataclass(frozen=True)
class Median(Method):
    """The running median of ``2 m + 1`` samples, with the ends mirrored.

    It rises wherever peaks fill much of the window, so set ``m`` to several peak widths. For ``n``
    points, ``m`` is capped at ``(n - 1) // 2``.

    Examples
    --------
    >>> from massflow.baseline import Median
    >>> y = np.array([10, 11, 12, 50, 14, 15, 16])
    >>> estimate_baseline(y, Median(m=1)).round()
    array([10., 11., 12., 14., 15., 15., 16.])
    """

    name = "median"
    _prose = "a running median"

    m: int = number(100, _HALF_WINDOW, 1, whole=True)

    def _estimate(self, block: Block) -> Array:
        halves = np.minimum(self.m, (block.lengths - 1) // 2)
        if halves.max() * block.values.itemsize <= _WIDEST_SORTED_BYTES:
            return kernels.running_median(*block.spectra, halves)
        out = np.empty_like(block.values)
        for half in np.unique(halves).tolist():
            rows = np.flatnonzero(halves == half)
            out[block.positions(rows)] = _wide_median(block.take(rows), half)
        return out


def _wide_median(block: Block, half: int) -> Array:
    """One call to SciPy's heap, on the mirrored spectra laid end to end."""
    from scipy.ndimage import median_filter

    padded = block.lengths + 2 * half
    n = np.repeat(block.lengths, padded)
    at = np.arange(len(n)) - np.repeat(offsets_of(padded)[:-1] + half, padded)
    mirrored = np.minimum(np.maximum(at, -1 - at), 2 * n - 1 - at)
    spectra = block.values[mirrored + np.repeat(block.offsets[:-1], padded)]
    return median_filter(spectra, 2 * half + 1)[at == mirrored]
