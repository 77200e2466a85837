"""A first curve under each group's mean spectrum. Rows are cells, in units of a pixel's noise."""

import numpy as np
from scipy import ndimage

from ...core.block import Array
from .grid import CELLS_PER_PEAK, Grid
from .noise import bends, nearby

_FLOOR = 0.1  # no mean is taken to be more exact than this share of one pixel's noise
_FLAT = 1.3  # a mean that is rougher than this many tolerances holds peaks
_UP, _DOWN = 2, 10  # tolerances above and below the curve at which a cell's influence stops growing
_FEET = 0.15  # the share of a peak, spread over two widths, that may lie in its feet
_PLINTH, _PLINTH_SHARE = 8 * CELLS_PER_PEAK + 1, 0.015  # the widest peak: cells, or share of them
_RAMP = 5 * CELLS_PER_PEAK  # the least length of a steep rise at an end of the axis
_RAMP_SLACK = 8  # the tolerance there grows by this many times the curvature
_ROUNDS = 14  # of reweighting
_SEED, DIP = 2.5, 6  # the height of a peak and the depth of a dip, in tolerances
_CLEAR_FLANK, _FEWEST_FLANKS = 30, 30  # wings need flanks this curved, and this many cells of them


def standing_out(scores: Array) -> Array:
    """The runs that make a peak or a dip, and one cell on either side."""
    scores, found = ndimage.correlate1d(scores, [0.25, 0.5, 0.25]), np.zeros(scores.shape, bool)
    for signed, seed in (scores, _SEED), (-scores, DIP):
        runs = np.cumsum(signed <= 1).reshape(scores.shape)
        found |= (signed > 1) & np.isin(runs, runs[signed > seed])
    return ndimage.maximum_filter1d(found, 3)


def _spread(signal: Array, width: float) -> Array:
    """What lies above zero, blurred by a Lorentzian of this width."""
    size = 2 * signal.shape[1]
    blur = np.exp(-np.pi * width * np.fft.rfftfreq(size))
    return np.fft.irfft(np.fft.rfft(signal.clip(0), size) * blur)[:, : size // 2]


class Means:
    """The groups' mean spectra, with the weights for a robust fit under them.

    A cell's influence is bounded, and is less where peaks are likely. A mask of the peaks could
    leave out a whole hump of the baseline, which these weights cannot.
    """

    def __init__(self, values: Array, noise: Array, counts: Array, grid: Grid) -> None:
        self.values, self.noise, self.grid, bent = values, noise, grid, bends(values)
        self.spread = noise * np.sqrt(1 / counts[:, None] + _FLOOR**2)
        ramps, convex = np.zeros_like(values), ndimage.minimum_filter1d(bent, _RAMP).clip(0)
        for way in np.s_[:, :], np.s_[:, ::-1]:  # what curves upward all the way to an end
            rising = values[way][:, :1] > values[way][:, 1:_RAMP].max(axis=1, keepdims=True)
            ramps[way] += rising * np.minimum.accumulate(convex[way], axis=1)
        self.tolerance = np.hypot(self.spread, _RAMP_SLACK * ramps)
        size = max(_PLINTH, int(_PLINTH_SHARE * values.shape[1]))
        padded = np.pad(values, [(0, 0), (size, size)], "edge")  # a steep end is no peak
        tops = (padded - ndimage.grey_opening(padded, (1, size)))[:, size:-size]
        feet = _FEET * _spread(tops, 2 * grid.peak_cells) / self.tolerance
        self.trust = 1 / (nearby(bent**2) / (_FLAT * self.tolerance) ** 2).clip(1) / (1 + feet**2)

    def pulls(self, excess: Array) -> Array:
        """The Huber weights, from 0 to 1, of cells that lie ``excess`` above the curve."""
        limits = np.where(excess > 0, _UP, _DOWN) * self.trust * self.tolerance
        return limits / np.maximum(np.abs(excess), limits)

    def first_curves(self) -> tuple[Array, Array]:
        """The curves on the bins, and the part of them that is the wings of Lorentzian peaks."""
        grid, excess, weights = self.grid, self.values, self.trust
        curves = np.zeros((len(excess), grid.bins))
        for _ in range(_ROUNDS):
            misses, total = grid.binned(excess, weights / self.spread**2)
            curves = grid.smooth(curves + misses, total, grid.stiffness(total))
            weights = self.pulls(excess := self.values - grid.drawn(curves))
        wings, total = grid.binned(self._wings(excess), weights / self.spread**2)
        return curves, grid.smooth(wings, total, grid.stiffness(total))

    def _wings(self, signal: Array) -> Array:
        """The Lorentzian wings of the peaks, whose size is estimated from the flanks' curvature."""
        wings = np.pi / 2 * _spread(signal, self.grid.peak_cells)
        tops = ndimage.maximum_filter1d(signal > wings / 2 + 2 * _SEED * self.spread, 7)
        flanks = ~tops & (6**0.5 * bends(wings) > _CLEAR_FLANK * self.spread)
        if flanks.sum() < _FEWEST_FLANKS:
            return 0 * wings
        # Gaussian feet and one-sided tails give scattered ratios; true wings give one value.
        ratios = bends(signal)[flanks] / bends(wings)[flanks]
        low, share, typical = np.quantile(ratios, [0.1, 0.2, 0.35])
        share = min(share, 0.5) if low > abs(typical) / 2 else 0
        return wings * share * (1 + share * np.pi / 2)  # what the curve took in has wings too
