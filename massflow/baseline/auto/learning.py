"""Learning from a sample of pixels where the peaks are, and how the baselines vary."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import kernels
from ...core.block import Array, Block
from ..method import Method
from ..penalised import ASLS
from ..windowed import SNIP
from .learned import Learned, binned, middles, smooth, without_dropouts
from .mean_spectrum import best_lam, cells_of, running_mean, runs, separate, width_in
from .widths import peak_widths

FEWEST_POINTS = 16
_CHECKED_PIXELS = 16  # that the noise and the smoothness are judged on
_MOST_BINS = 4096
_MOST_SHAPES = 6


def _typical_axis(block: Block) -> Array:
    x = np.unique(block.axis).astype(float)
    if block.own_axes and len(x):
        count = min(max(int(np.median(block.lengths)), FEWEST_POINTS), len(x))
        x = x[np.linspace(0, len(x) - 1, count).round().astype(int)]
    return x


def learn(block: Block, advise: bool = False) -> Learned | None:
    """From finite float spectra in rising m/z. None if they have too few distinct m/z values."""
    if len(x := _typical_axis(block)) < FEWEST_POINTS:
        return None
    # Powers of two bring all to a safe size, and keep a very bright pixel from ruling the mean.
    powers = np.frexp(kernels.largest_magnitudes(*block.spectra))[1]
    powers = np.maximum(powers, int(np.median(powers)) + 3)
    block = replace(block, values=np.ldexp(block.values, -np.repeat(powers, block.lengths)))
    measured = without_dropouts(block)
    filled = replace(block, values=kernels.bridge_gaps(*measured.spectra))

    def on_axis(row: int) -> Array:
        mz, y = filled.row(row)
        return np.interp(x, mz, y) if block.own_axes or len(mz) > len(x) else y.astype(float)

    mean = sum(map(on_axis, range(1, len(block))), on_axis(0)) / len(block)
    mean[[0, -1]] = np.maximum(mean[[0, -1]], mean[[1, -2]])  # resampling part-fills these bins
    mean -= np.median(mean)
    scale = max(np.abs(mean).max(), 1e-12)
    mean /= scale

    few = np.unique(np.linspace(0, len(block) - 1, _CHECKED_PIXELS).astype(int))
    widths, singles = peak_widths(mean), np.array([on_axis(row) for row in few]) / scale
    curve, peaks, length = separate(mean, singles, len(block), widths)
    borders = middles(np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]]))
    regions, cells = borders[runs(peaks)], cells_of(widths, 0)
    width, count = width_in(cells, widths), len(cells) - 1

    bins = min(count / np.clip(length / 2, 1, 2 * width), max(len(x) / 8, 200), _MOST_BINS)
    edges = borders[cells[np.linspace(0, count, max(int(bins), 4) + 1).round().astype(int)]]
    shape = np.interp(middles(edges), x, curve)
    background, counts = binned(Block.dense(mean[None], x), edges, regions)
    background = np.where(counts[0] > 0, background[0], shape)
    lam = (length * len(shape) / count) ** 4 * len(x) / len(shape)
    model = Learned(
        edges,
        shape[None],
        background,
        np.ones(len(shape)),
        regions,
        lam,
        len(x) / len(shape),
        np.inf,
        {},
    )

    means, counts = binned(measured, edges, regions)
    if len(block) > 2:  # with fewer, the mean is nearly the pixel and leaves nothing to judge by
        model = _tuned(_tuned(model, means[few], counts[few]), means[few], counts[few])
    if len(block) >= _CHECKED_PIXELS:
        model = _tuned(_with_shapes(model, means, counts), means[few], counts[few])
    misfits = model.misfits(means, counts / model.noise**2)
    model = replace(model, misfit=max(float(np.median(misfits)), 1))
    summary = {
        "pixels": len(block),
        "peak_regions": len(regions),
        "peak_share": round(float(peaks.mean()), 3),
        "peak_width": [round(float(widths.min()), 1), round(float(widths.max()), 1)],
        "shapes": len(model.shapes),
    }
    if advise:
        summary |= _advice(block.take(few[::4]), model, widths.max())
    return replace(model, summary=summary)


def _advice(block: Block, model: Learned, widest: float) -> dict[str, Any]:
    """The settings with which ASLS and SNIP best follow the shape of these pixels' baselines."""
    target, weights = (
        model.baselines(block),
        1 / np.interp(block.axis, middles(model.edges), model.noise),
    )
    weights = weights if block.own_axes else np.tile(weights, len(block))

    def distance(method: Method) -> float:
        misses = np.split((method._estimate(block) - target) * weights, block.offsets[1:-1])
        return float(sum(map(np.std, misses)))

    lams, windows = 10.0 ** np.arange(2, 14), np.rint(widest * np.array([1.5, 2, 3, 4, 6, 8]))
    return {
        "asls_lam": min((ASLS(lam=lam) for lam in lams), key=distance).lam,
        "snip_m": min((SNIP(m=m) for m in windows), key=distance).m,
    }


def _in_noise_units(rows: Array, noise: Array) -> Array:
    return rows / np.maximum(noise, max(0.1 * np.median(noise), 1e-12))[:, None]


def _tuned(model: Learned, means: Array, counts: Array) -> Learned:
    """With the noise along the axis and the smoothness that these pixels show."""
    _, kept, spread = model.fit(means, counts / model.noise**2)
    rest, bins = _in_noise_units(model.mixed(means, kept)[0], spread), len(model.noise)
    squares = (rest - smooth(rest, kept, model.lam)) ** 2 * (used := counts * (kept > 0))
    sums = [running_mean(a.sum(axis=0), max(bins // 16, 8)) + 1e-3 for a in (squares, used > 0)]
    noise = np.sqrt(sums[0] / sums[1] / np.median(sums[0] / sums[1])).clip(0.01, 100)
    lams = np.geomspace(1.5, bins, 16) ** 4 * max(counts.mean(), 1)
    return replace(model, noise=noise, lam=best_lam(rest, used / noise**2, lams, 2))


def _with_shapes(model: Learned, means: Array, counts: Array) -> Learned:
    """With the principal components of the pixels' baselines that stand out of the noise."""
    levels, kept, spread = model.fit(means, counts / model.noise**2)
    weights, known = kept.mean(axis=0), np.vstack([np.ones_like(model.noise), model.shapes])
    rest = kernels.regress(levels, np.tile(weights, (len(levels), 1)), known, known)[0]
    rest = _in_noise_units(rest, spread)
    white = rest * np.sqrt(weights)
    sizes, mixes = np.linalg.eigh(white @ white.T / len(rest))
    freedom = len(weights) * (weights.mean() / model.lam) ** 0.25 / np.sqrt(8)  # of the smoother
    of_noise = (1 + np.sqrt(freedom / len(rest))) ** 2  # the largest that noise alone gives
    count = min(int((sizes > 2 * of_noise).sum()), _MOST_SHAPES, len(rest) // 8)
    return replace(model, shapes=np.vstack([model.shapes, mixes[:, ::-1][:, :count].T @ rest]))
