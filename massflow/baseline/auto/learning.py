"""Learning from a sample of pixels where the peaks are, and how the baselines vary."""

from dataclasses import replace

import numpy as np

from ... import kernels
from ...core.block import Array, Block
from .grid import Grid
from .learned import (
    FEWEST_POINTS,
    Group,
    Learned,
    binned,
    middles,
    runs,
    signatures,
    without_dropouts,
)
from .means import Means, bends, noise_of, standing_out
from .shapes import pooled
from .widths import peak_widths

_PROBES = 128  # peaks that tell groups apart
_MOST_GROUPS, _PER_GROUP = 8, 12  # pixels, on average
_FAINT = 0.3  # of a pixel's noise: a common peak that is lower stays in the background
_CHECKED = 16  # pixels that the stiffness of their own curves is judged on
_LENGTHS, _AS_GOOD = (1, 1 / 8, 1 / 16, 1 / 32), 1.1  # in all bins; the misfit, over the best
_RIDGE = 0.5  # one over the variance that a pixel's share of a shape is expected to have


def _typical_axis(block: Block) -> Array:
    x = np.unique(block.axis).astype(float)
    if block.own_axes and len(x):
        count = min(max(int(np.median(block.lengths)), FEWEST_POINTS), len(x))
        x = x[np.linspace(0, len(x) - 1, count).round().astype(int)]
    return x


def _standardised(block: Block, x: Array) -> Array:
    """On the axis ``x``, about their medians, and in units of their noise."""
    rows, some = np.empty((len(block), len(x)), np.float32), slice(None, None, len(x) // 512 + 1)
    for row, (mz, y) in zip(rows, map(block.row, range(len(block))), strict=True):
        y = np.interp(x, mz, y) if block.own_axes or len(mz) > len(x) else y.astype(float)
        steps = np.abs(y[4:][some] - 2 * y[2:-2][some] + y[:-4][some])
        steps = np.minimum(steps, _middle(steps[steps > 0])) if steps.any() else steps
        row[:] = (y - _middle(y[some])) / (max(steps.mean(), 1e-6 * np.ptp(y)) or 1)
    return rows


def _middle(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _probes(cells: Array) -> Array:
    """In each stretch, the cell in which the pixels' peaks differ most."""
    sizes = bends(cells[:: len(cells) // _PROBES + 1]).std(axis=0)
    parts = np.array_split(np.arange(len(sizes)), min(_PROBES, len(sizes) // 2))
    return np.array([part[sizes[part[:-1]].argmax()] for part in parts])


def _groups(marks: Array) -> tuple[Array, Array]:
    """Labels and centres, by k-means. The pixel that serves most others starts each new group."""
    centres, alike = marks.mean(axis=0)[None], marks @ marks.T
    for _ in range(np.clip(len(marks) // _PER_GROUP, 1, _MOST_GROUPS)):
        for _ in range(4):
            labels = np.unique((marks @ centres.T).argmax(axis=1), return_inverse=True)[1]
            centres = np.array([marks[labels == g].sum(axis=0) for g in range(labels.max() + 1)])
            centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-300
        gains = np.maximum(alike - (marks @ centres.T).max(axis=1), 0)
        centres = np.vstack([centres, marks[(gains.sum(axis=1) - gains.diagonal()).argmax()]])
    return labels, centres[:-1]


def learn(block: Block) -> Learned | None:
    """From finite float spectra in rising m/z. None if they have too few distinct m/z values."""
    if len(x := _typical_axis(block)) < FEWEST_POINTS:
        return None
    if (filled := (measured := without_dropouts(block))) is not block:
        filled = replace(block, values=kernels.bridge_gaps(*measured.spectra))
    rows = _standardised(filled, x)
    widths = peak_widths(rows.mean(axis=0, dtype=float))
    grid = Grid(widths)
    borders = middles(np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]]))
    bounds, edges = borders[grid.cells], np.interp(grid.edges, np.arange(len(borders)), borders)
    own = np.add.reduceat(rows, grid.cells[:-1], axis=1) / grid.sizes.astype(np.float32)
    probes = bounds[_probes(own)[:, None] + [0, 1]]
    labels, centres = _groups(signatures(filled, probes))

    members = [labels == group for group in range(len(centres))]
    values = np.array([own[chosen].mean(axis=0, dtype=float) for chosen in members])
    squares = np.empty_like(values)
    for group, (chosen, bent) in enumerate(zip(members, bends(values), strict=True)):
        theirs = bends(own[chosen])
        squares[group] = (theirs**2).mean(axis=0)
        peaks = np.clip(bent / (np.quantile(np.abs(bent), 0.9) + 1e-30), -1, 1)  # tall ones alike
        own[chosen] -= np.outer(theirs @ peaks / (bent @ peaks + 1e-30), values[group])
    of_point = noise_of(squares * grid.sizes)
    noise = of_point / np.sqrt(grid.sizes)
    means = Means(values, np.bincount(labels), noise, grid)
    curves, excess, shapes = pooled(means, own, labels, noise)
    masks = np.logical_or(*standing_out(excess / np.maximum(_FAINT * noise, means.tolerance)))

    groups = []
    for chosen, centre, mask, curve in zip(members, centres, masks, curves, strict=True):
        mean, regions = Block.dense(rows[chosen].mean(axis=0)[None], x), bounds[runs(mask)]
        seen, counts = binned(
            replace(mean, values=mean.values.astype(block.values.dtype)),
            np.arange(1),
            edges,
            regions,
        )
        groups.append(Group(centre, regions, np.where(counts, seen, curve)[0], curve))
    of_bin = np.interp(middles(grid.edges), middles(grid.cells), of_point)
    weight = float(np.median(np.diff(grid.edges) / of_bin**2))
    summary = {
        "pixels": len(block),
        "groups": len(groups),
        "peak_regions": len(runs(masks.max(axis=0))),
        "peak_share": round(float(masks[labels].mean()), 3),
        "peak_width": [round(float(widths.min()), 1), round(float(widths.max()), 1)],
        "shapes": len(shapes),
    }
    model = Learned(
        edges,
        probes,
        tuple(groups),
        shapes[: len(shapes) * (len(shapes) > 1)],
        of_bin,
        1,
        weight,
        np.inf,
        _RIDGE,
        summary,
    )
    few = measured.take(np.unique(np.linspace(0, len(block) - 1, _CHECKED).astype(int)))
    trials = [replace(model, lam=weight * (k * grid.bins) ** 4) for k in _LENGTHS]
    misfits = np.array([max(np.median(trial.fit(few)[1]), 1) for trial in trials])
    best = (misfits <= _AS_GOOD * misfits.min()).argmax()
    return replace(trials[best], misfit=float(misfits[best]))
