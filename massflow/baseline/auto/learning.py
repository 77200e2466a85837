"""Learning from a sample of pixels where the peaks are, and how the baselines vary."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ... import kernels
from ...core.block import Array, Block, true_runs
from .grid import CELLS_PER_PEAK, Grid
from .groups import grouped, probe_cells
from .learned import FEWEST_POINTS, Binning, Group, Learned, Probes, middles
from .means import Means, standing_out
from .noise import noise_of, standardised
from .shapes import pooled
from .unsettled import bands, clipped_to_valleys, unsettled
from .widths import clear_peaks, widths_along

_FAINT = 0.3  # a common peak lower than this share of a pixel's noise stays in the background
_HELD = 1 / 4  # each such share of the axis keeps its best cell, so no fit runs far without data
_CHECKED = 16  # pixels on which the stiffness of each pixel's own curve is chosen
_LENGTHS = 1, 1 / 8, 1 / 16, 1 / 32  # the bend lengths that are tried, as shares of the bins
_AS_GOOD = 1.1  # the stiffest is taken whose misfit is within this factor of the best


def _typical_axis(block: Block) -> Array:
    x = np.unique(block.axis).astype(float)
    if block.own_axes and len(x):
        count = min(max(int(np.median(block.lengths)), FEWEST_POINTS), len(x))
        x = x[np.linspace(0, len(x) - 1, count).round().astype(int)]
    return x


def learn(measured: Block) -> Learned | None:
    """From float spectra in rising m/z. None if they have too few distinct m/z values."""
    if len(x := _typical_axis(block := measured)) < FEWEST_POINTS:
        return None
    if np.isnan(block.values).any():
        block = replace(block, values=kernels.bridge_gaps(*block.spectra))
    rows = standardised(block, x)
    clear = clear_peaks(rows.mean(axis=0, dtype=float))
    grid = Grid(widths := widths_along(clear, len(x)), len(block))
    borders = middles(np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]]))
    bounds, edges = borders[grid.cells], np.interp(grid.edges, np.arange(len(borders)), borders)
    probes = bounds[probe_cells(cells := grid.in_cells(rows))[:, None] + [0, 1]]
    labels, centres = grouped(Probes(probes).signatures(block))
    whole = np.array([rows[labels == g].mean(axis=0, dtype=float) for g in range(len(centres))])
    means = Means(grid.in_cells(whole), *noise_of(rows, cells, labels, grid), grid)
    curves, excess, shapes = pooled(means, cells, labels)
    curves = clipped_to_valleys(curves, means, crowded := unsettled(means, excess))

    masks = standing_out(excess / np.maximum(_FAINT * means.noise, means.tolerance))
    misses = ndimage.correlate1d(np.abs(excess), np.ones(CELLS_PER_PEAK))
    masks &= misses > ndimage.minimum_filter1d(misses, int(_HELD * len(grid.sizes)) + 1)
    groups, whole_block = [], Block.dense(whole.astype(block.values.dtype), x)
    for g, regions in enumerate(bounds[true_runs(mask)] for mask in masks):
        seen, counts = Binning(edges, regions)(whole_block, np.array([g]))
        groups.append(Group(centres[g], regions, np.where(counts, seen, curves[g])[0], curves[g]))
    of_point = means.noise.mean(axis=0) * np.sqrt(grid.sizes)
    noise = np.interp(middles(grid.edges), middles(grid.cells), of_point)
    doubts = {"unsettled": crowded, "erased": bands(means, curves, excess, bool(clear))}
    summary = {
        "pixels": len(block),
        "groups": len(groups),
        "peak_regions": len(true_runs(masks.max(axis=0))),
        "peak_share": round(float(masks[labels].mean()), 3),
        "peak_width": [round(float(widths.min()), 1), round(float(widths.max()), 1)],
        "shapes": len(shapes),
        "doubts": {code: bounds[at].clip(x[0], x[-1]).tolist() for code, at in doubts.items()},
    }
    weight = float(np.median(np.diff(grid.edges) / noise**2))
    shapes = shapes if len(shapes) > 1 else shapes[:0]  # one alone is in the groups' baselines
    model = Learned(edges, probes, tuple(groups), shapes, noise, 1.0, weight, np.inf, summary)
    trials = [replace(model, lam=weight * (length * grid.bins) ** 4) for length in _LENGTHS]
    few = measured.take(np.unique(np.linspace(0, len(block) - 1, _CHECKED).astype(int)))
    misfits = np.array([max(np.median(trial.fit(few)[1]), 1) for trial in trials])
    best = (misfits <= _AS_GOOD * misfits.min()).argmax()
    return replace(trials[best], misfit=float(misfits[best]))
