"""The noise of the pixels, and of their groups along the axis."""

import numpy as np
from scipy import ndimage

from ...core.block import Array, Block
from .grid import Grid

_POINTS, _PIXELS = 512, 16  # sample sizes: for a pixel's noise, and for point-to-point noise
_LEAST_UNIT, _EXACT = 0.05, 1e-6  # the least noise, as shares of the interquartile and whole range
_SILENT = 0.03  # padding, saturation and bridged gaps are quieter, and say nothing about the noise
_QUIET_CELLS = 200  # the stretch whose quietest cells give the noise
_COMMON = 0.1  # the share of a mean's roughness that counts as noise, beside the pixels' scatter
_ROUGHER = 2.5  # the most by which cells may be noisier than their points show elsewhere


def standardised(block: Block, x: Array) -> Array:
    """The spectra on the axis ``x``, less their medians, and roughly in units of their noise."""
    rows, some = np.empty((len(block), len(x)), np.float32), np.s_[:: len(x) // _POINTS + 1]
    for row, (mz, y) in zip(rows, map(block.row, range(len(block))), strict=True):
        y = np.interp(x, mz, y) if block.own_axes or len(mz) > len(x) else y.astype(float)
        sizes = np.sort(np.abs(y[4:][some] - 2 * y[2:-2][some] + y[:-4][some]))
        unit = np.minimum(sizes, sizes[-(np.count_nonzero(sizes) // 2) - 1]).mean()
        low, middle, high = np.sort(y[some])[np.arange(1, 4) * len(sizes) // 4]
        row[:] = (y - middle) / (max(unit, _LEAST_UNIT * (high - low), _EXACT * np.ptp(y)) or 1)
    return rows


def bends(rows: Array) -> Array:
    """Second differences over two cells, scaled so that white noise keeps its deviation."""
    return np.pad(rows[:, 4:] - 2 * rows[:, 2:-2] + rows[:, :-4], [(0, 0), (2, 2)], "edge") / 6**0.5


def nearby(squares: Array) -> Array:
    return ndimage.correlate1d(squares, np.full(5, 0.2))


def _quiet(squares: Array) -> Array:
    """The noise along the axis: the root of the median of the smallest squares near each place."""
    count, size = squares.shape[1], min(_QUIET_CELLS, squares.shape[1])
    firsts = np.unique(np.linspace(0, count - size, 3 * count // size).astype(int))
    near = np.hstack([*nearby(squares)[:, firsts[:, None] + np.arange(size)]])
    near = np.sort(np.where(near < _SILENT**2, np.nan, near))
    levels = near[:, near.shape[1] // 25]
    for _ in range(3):  # the median of all that are at most twice as rough
        levels = near[np.arange(len(near)), (near <= 4 * levels[:, None]).sum(axis=1) // 2]
    return np.sqrt(np.interp(np.arange(count), firsts + size / 2, np.fmax(levels, _SILENT**2)))


def noise_of(rows: Array, cells: Array, labels: Array, grid: Grid) -> tuple[Array, Array]:
    """For each group: one pixel's noise in each cell, and the number of independent pixels."""
    counts, bent = np.bincount(labels), [bends(cells[labels == g]) for g in np.unique(labels)]
    scatter = np.array([each.var(axis=0, dtype=float) for each in bent])
    counts[scatter.max(axis=1) < _SILENT**2] = 1  # copies of one spectrum
    common = np.array([each.mean(axis=0) for each in bent]) ** 2
    n = counts[:, None]
    squares = grid.sizes * np.where(n > 1, scatter * n / (n - 1).clip(1) + _COMMON * common, common)
    units = np.array([np.quantile(_quiet(row), [0.25]) for row in squares[:, None]])
    noise = _quiet(squares / (units := units / units.mean()) ** 2)
    # Crowded peaks are as rough as noise from cell to cell, but not from point to point.
    steps = np.diff(rows[:: len(rows) // _PIXELS + 1], 2).astype(float) ** 2
    fine = _quiet(grid.in_cells(np.pad(steps.mean(axis=0), 1, "edge")[None]))
    noise = np.minimum(noise, _ROUGHER * fine * np.quantile(noise / fine, 0.25))
    return units * noise / np.sqrt(grid.sizes), counts
