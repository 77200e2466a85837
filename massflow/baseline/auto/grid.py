"""Two divisions of the axis: narrow cells for detecting peaks, and wide bins for smooth curves."""

import numpy as np
from scipy import linalg, ndimage

from ...core.block import Array
from .learned import middles

CELLS_PER_PEAK = 3  # cells in a peak's width at half height
_BINS = 384
_END_ANGLE = 0.15  # bin edges follow a cosine from this angle, so the outermost are 7 times as fine
_SHORTEST = 1 / 64  # a curve's shortest bend in mid-axis for one pixel, as a share of the axis
_ENOUGH = 100  # up to so many pixels, curves get more flexible as the noise of their mean falls
_SHORTEST_WIDTHS = 1.5  # the shortest bend anywhere, in peak widths
_LONGEST = 1 / 8  # the longest bend, as a share of the bins
_NEAR = 1 / 8  # the share of the bins whose data set the local stiffness
_IN_GAPS, _SHARED = 0.1, 0.5  # shares of the median weight and bending that the local ones gain
_FREEDOM = 0.7  # twice the degrees of freedom in one bend, since too stiff is safer than too soft
_PENALTY = np.array([-1.0, 3, -3, 1])  # third differences, which let a curve keep its bend in a gap


class Grid:
    def __init__(self, widths: Array, pixels: int) -> None:
        """``widths`` are those of peaks at each point. All lengths and edges are in samples."""
        points, self.bins = len(widths), min(_BINS, len(widths) // 2)
        along = np.floor(np.cumsum(np.minimum(CELLS_PER_PEAK / widths, 1)) + 1e-9)
        self.cells = np.append(np.flatnonzero(np.diff(along, prepend=-1)), points)
        self.sizes = np.diff(self.cells)
        self.peak_cells = float(np.median(widths[self.cells[:-1]] / self.sizes))
        turn = np.cos(np.linspace(_END_ANGLE, np.pi - _END_ANGLE, self.bins + 1))
        self.edges = (1 - turn / turn[0]) * points / 2
        x, knots, steps = middles(self.cells), middles(self.edges), np.diff(self.edges)
        self._filled, self._firsts = np.unique(self.edges.searchsorted(x) - 1, return_index=True)
        self._left = np.clip(knots.searchsorted(x) - 1, 0, self.bins - 2)
        self._past = (x - knots[self._left]) / np.diff(knots)[self._left]
        length = _SHORTEST * points * min(pixels, _ENOUGH) ** (-1 / 12)  # the bias goes as length^6
        least = np.minimum(_SHORTEST_WIDTHS * widths[knots.astype(int)], length)
        self._shortest = np.maximum(least / steps, length * steps / steps.max() ** 2)

    def in_cells(self, rows: Array) -> Array:
        return np.add.reduceat(rows, self.cells[:-1], axis=1) / self.sizes.astype(rows.dtype)

    def binned(self, rows: Array, weights: Array) -> tuple[Array, Array]:
        """The weighted mean of the cells in each bin, and its weight."""
        sums = np.zeros((2, len(rows), self.bins))
        for out, terms in zip(sums, (rows * weights, weights), strict=True):
            out[:, self._filled] = np.add.reduceat(terms, self._firsts, axis=1)
        return sums[0] / (sums[1] + 1e-300), sums[1]

    def drawn(self, curves: Array) -> Array:
        """Interpolates curves from the bins to the cells."""
        return curves[:, self._left] + np.diff(curves)[:, self._left] * self._past

    def stiffness(self, weights: Array, last: tuple[Array, Array] | None = None) -> Array:
        """The penalty λ along the axis. Without ``last``, it is the least that is allowed.

        From the ``last`` curves and their λ, it is their local degrees of freedom over their local
        squared third differences.
        """

        def nearby(rows: Array, share: float) -> Array:  # with a share of the whole row's level
            rows = ndimage.uniform_filter1d(rows, max(int(_NEAR * self.bins), 1)).clip(0)
            return rows + share * np.sort(rows)[:, [rows.shape[1] // 2]] + 1e-100

        density = nearby(weights, _IN_GAPS)[:, 1:-2]
        least = density * self._shortest[1:-2] ** 6
        if last is None:
            return least
        freedom = nearby((density / last[1]) ** (1 / 6), _SHARED)
        likeliest = _FREEDOM * freedom / nearby(np.diff(last[0], 3) ** 2, _SHARED)
        return np.clip(likeliest, least, density * (_LONGEST * self.bins) ** 6)

    def smooth(self, rows: Array, weights: Array, stiffness: Array) -> Array:
        """A penalised least-squares curve through each row."""
        weights = weights + 1e-9 * weights.mean()
        gram, sums = weights[..., None, None], (weights * rows)[..., None]
        return solve(gram, sums, stiffness[..., None])[..., 0]


def solve(gram: Array, sums: Array, stiffness: Array) -> Array:
    """Smooth ``(sets, bins, curves)``, from the normal equations of the curves in each bin."""
    count = sums.shape[-1]
    band = np.zeros((3 * count + 1, *sums.shape))
    for step in range(count):
        band[step, ..., : count - step] = np.diagonal(gram, step, -2, -1)
    for i, j in zip(*np.triu_indices(4), strict=True):
        term = _PENALTY[i] * _PENALTY[j] * stiffness
        band[(j - i) * count, :, i : i + stiffness.shape[1]] += term
    band[0] *= 1 + 1e-14  # or rounding could leave it indefinite
    flat = linalg.solveh_banded(band.reshape(len(band), -1), sums.ravel(), lower=True)
    return flat.reshape(sums.shape)
