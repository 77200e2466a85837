"""All baselines as mixes of a few smooth shapes, so that each group fills the others' gaps."""

import numpy as np
from scipy import ndimage

from ...core.block import Array
from .grid import Grid, solve
from .means import Means, standing_out
from .noise import bends

_STEPS = (6, 2, 2, 2)  # of alternating least squares, in each round of finding the peaks
_SCATTER = 1.0  # within a group, a peak may vary by this share of its height
_MOST_SHAPES = 8
_OUTLIER = 3  # standard deviations beyond which a pixel's bin loses weight
_JUDGED = 64  # rows from which that standard deviation is estimated
_MEDIAN_SQUARE = 0.45  # the median square of standard normal noise
_LEAST_LEVEL = 0.5  # the least variance of the residuals, relative to the expected one
_STRETCHES = 48  # residuals are summed in so many stretches, to look for a new shape
_NEW, _NEXT = 2, 0.1  # a new shape's least variance, relative to noise and to the largest new one
_REFITS = 3  # of the shapes in each step, as their stiffness settles


def _own(cells: Array, labels: Array, means: Array) -> Array:
    """Each pixel less its group's mean, scaled to its peaks. The tallest tenth count alike."""
    bent = bends(means)
    signs = (bent / (np.quantile(np.abs(bent), 0.9, axis=1)[:, None] + 1e-30)).clip(-1, 1)
    scales = bends(cells) @ (signs / ((signs * bent).sum(axis=1)[:, None] + 1e-30)).T.astype("f4")
    return cells - np.take_along_axis(scales, labels[:, None], 1) * means.astype("f4")[labels]


def pooled(means: Means, cells: Array, labels: Array) -> tuple[Array, Array, Array]:
    """The groups' baselines, how far their means lie above them, and the shapes."""
    grid, (curves, wings) = means.grid, means.first_curves()
    values, curves = means.values - grid.drawn(wings), curves - wings
    shapes, stiffness = curves[labels].mean(axis=0)[None], None
    own, some = _own(cells, labels, means.values), np.s_[:: len(labels) // _JUDGED + 1]
    for steps in _STEPS:
        excess = values - grid.drawn(curves)
        doubtful = standing_out(excess / means.tolerance)
        weights = np.where(doubtful, means.pulls(excess), 1) / means.spread**2
        misses, total = grid.binned(excess, weights)
        variances = means.noise**2 + (_SCATTER * ndimage.maximum_filter1d(np.abs(excess), 3)) ** 2
        rows, weights = grid.binned(own, (1 / variances).astype(own.dtype)[labels])
        rows, weights = np.vstack([curves + misses, rows]), np.vstack([total, weights])
        kept = weights
        for step in range(steps):
            levels, shares = _shares(rows, kept, shapes, stiffness is not None)
            rest = rows - levels - shares @ shapes
            squares = rest**2 * weights
            surest = squares[some][weights[some] >= np.median(weights[some])]
            level = max(np.median(surest) / _MEDIAN_SQUARE, _LEAST_LEVEL)
            kept = weights / np.maximum(squares / (_OUTLIER**2 * level), 1)
            kept[: len(curves)] = total
            # Turned to principal axes, each shape can have a stiffness of its own.
            sizes = np.linalg.qr(shapes.T - shapes.mean(axis=1)).R
            shares = np.linalg.svd(shares @ sizes.T, False)[0]
            if step % 2 == 0 and (new := _new_shares(rest, kept, level, len(shapes))).size:
                shares, stiffness = np.linalg.qr(np.hstack([shares, new]))[0], None
            shares *= np.sqrt(len(rows))
            shapes, stiffness = _shapes(rows - levels, kept, shares, stiffness, grid)
        curves = (levels + shares @ shapes)[: len(curves)]
    return curves, values - grid.drawn(curves), shapes


def _products(columns: Array) -> Array:
    return (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)


def _shares(rows: Array, weights: Array, shapes: Array, scaled: bool) -> tuple[Array, Array]:
    """Each row's level and mix. Shares of ``scaled`` shapes are expected to be of size 1."""
    basis = np.vstack([np.ones(rows.shape[1]), shapes]).T
    gram = (weights @ _products(basis)).reshape(len(rows), len(shapes) + 1, -1)
    ridges = 1e-12 * gram.max(axis=0).diagonal() + np.append(0, [scaled] * len(shapes)) + 1e-200
    found = np.linalg.solve(gram + np.diag(ridges), (weights * rows @ basis)[..., None])
    return found[:, 0], found[:, 1:, 0]


def _new_shares(rest: Array, weights: Array, level: float, known: int) -> Array:
    """Up to two principal components of the residuals, which noise of this level cannot give."""
    starts = np.unique(np.arange(_STRETCHES) * rest.shape[1] // _STRETCHES)
    sums, totals = (np.add.reduceat(terms, starts, axis=1) for terms in (rest * weights, weights))
    shares, sizes, _ = np.linalg.svd(sums / np.sqrt(totals + 1e-300), False)
    least = max(_NEW * level * np.sqrt(sums.shape).sum() ** 2, _NEXT * sizes[0] ** 2)
    return shares[:, sizes**2 > least][:, : min(2, min(_MOST_SHAPES, len(rest) - 1) - known)]


def _shapes(
    rows: Array, weights: Array, shares: Array, stiffness: Array | None, grid: Grid
) -> tuple[Array, Array]:
    gram = (weights.T @ _products(shares)).reshape(grid.bins, shares.shape[1], -1)
    gram += 1e-9 * gram.diagonal(0, 1, 2).mean() * np.eye(shares.shape[1])
    sums, totals = (weights * rows).T @ shares, gram.diagonal(0, 1, 2).T
    stiffness = grid.stiffness(totals) if stiffness is None else stiffness
    for _ in range(_REFITS):
        shapes = solve(gram[None], sums[None], stiffness.T[None])[0].T
        stiffness = grid.stiffness(totals, (shapes, stiffness))
    return shapes, stiffness
