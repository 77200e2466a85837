"""Methods that look at a window of samples around each point."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import kernels
from ..core.block import Array, Block, offsets_of
from ..core.parameters import number, switch
from .method import Method

_HALF_WINDOW = "Half-window in samples: wider than the widest peak."
_WIDEST_SORTED_BYTES = 1600  # of a half-window; a sorted window costs in proportion to its width


@dataclass(frozen=True)
class SNIP(Method):
    """Statistics-sensitive non-linear iterative peak clipping (Ryan et al. 1988).

    Clips each point to the mean of its neighbours ``k`` samples away, for each ``k`` up to ``m``;
    by default a tenth of the points, at most 50. With ``decreasing=False`` set ``epsilon=0``:
    otherwise a smooth spectrum stops at ``k = 1`` and its peaks become baseline.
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


@dataclass(frozen=True)
class TopHat(Method):
    """Morphological opening: removes every feature narrower than ``2 m + 1`` samples.

    The baseline has steps, and lies along the bottom of the noise.
    """

    name = "tophat"
    _prose = "morphological opening"
    _min_points = 2

    m: int = number(100, _HALF_WINDOW, 1, whole=True)

    def _estimate(self, block: Block) -> Array:
        return kernels.opening(*block.spectra, self.m)


@dataclass(frozen=True)
class RollingBall(Method):
    """An opening, then a moving average, both of ``2 m + 1`` samples (Kneen and Annegarn 1996).

    The average rounds off the opening's steps. Both windows are cut short at the ends.
    """

    name = "rolling_ball"
    _prose = "the rolling-ball method (Kneen and Annegarn, 1996)"
    _min_points = 2

    m: int = number(100, _HALF_WINDOW, 1, whole=True)

    def _estimate(self, block: Block) -> Array:
        return kernels.moving_mean(kernels.opening(*block.spectra, self.m), block.offsets, self.m)


@dataclass(frozen=True)
class LocMin(Method):
    """Lines through both ends and the local minima: Cardinal's default.

    A minimum is below the two points before it, and not above the two after it. Noise makes
    minima on broad peaks too, which are then removed. With under two, the lowest value is taken.
    """

    name = "locmin"
    _prose = "linear interpolation between its local minima"
    _min_points = 2

    def _estimate(self, block: Block) -> Array:
        return kernels.through_minima(*block.spectra)


@dataclass(frozen=True)
class Median(Method):
    """The running median of ``2 m + 1`` samples, with the ends mirrored.

    It rises wherever peaks fill much of the window. ``m`` is capped at ``(n - 1) // 2``.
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
