"""What is noted of each slide to compare it with the others, and to show its spectra."""

import functools
import statistics
from collections.abc import Sequence

import numpy as np

from ..core.binning import Bins
from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.sparse import compacted, without_metrics
from ..core.units import Width
from ..core.work import Work
from ..tables.compound import Feature

_PIXELS, _POINTS = 256, 2**23  # of the sample
_STEPS_PER_HALF, _MOST_BINS = 5, 2**20  # of the mean spectrum, in half a window and in all
_CURVE_POINTS = 1500
_STRAY = 0.02  # of a bright pixel's sum; a pixel with less is as good as empty
_CLIPPED = 0.05  # by how much a clipped top may vary
_DEVIATIONS = 4  # by which more tops must lie within that than just under it


def _sample(slide: Dataset) -> Dataset:
    count = _POINTS * len(slide) // max(slide.layout.total_points, 1)
    return slide.of_pixels(slide.source.sample_pixels(int(np.clip(count, 32, _PIXELS)), 2**62))


def _tops(block: Block, start: int) -> Array:
    filled = block.offsets[:-1][block.lengths > 0]
    return np.fmax.reduceat(block.values, filled).astype(float) if len(filled) else np.empty(0)


def _sums(block: Block, start: int) -> Array:
    pixels = np.repeat(np.arange(len(block.lengths)), block.lengths)
    return np.bincount(pixels, np.nan_to_num(block.values), len(block.lengths))


def signal_of(tic: Array) -> dict[str, float]:
    """The share of pixels that hold at most stray counts, and the median TIC of the others."""
    empty = np.abs(tic := np.nan_to_num(tic)) <= _STRAY * np.quantile(tic, 0.9)
    filled = tic[~empty & (tic > 0)]
    return {
        "empty": float(empty.mean()),
        "counts": float(np.median(filled)) if len(filled) else 0.0,
    }


def metrics_of(raw: Dataset, slide: Dataset, tic: Array, work: Work) -> dict[str, float]:
    """``slide`` has the steps. If they normalise, it is judged as it was before that.

    ``saturated`` is the share of pixels whose tallest points are equal, or pile up at the top of
    their range, where they would otherwise thin out.
    """
    tops = np.concatenate(work.map(_sample(raw).source, _tops, "Looking for saturation"))
    tops = tops[tops > 0] / tops.max(initial=1e-300)
    equal, near, below = (np.sum(tops >= 1 - by) for by in (1e-4, _CLIPPED, 2 * _CLIPPED))
    piled = near - (below - near) > _DEVIATIONS * np.sqrt(below)
    found = {"saturated": float(near if piled else equal - 1) / max(len(tops), 1)}
    for before, step in reversed(list(without_metrics(slide).stages())):
        if step.step == "normalize":
            sums = np.concatenate(work.map(_sample(before).source, _sums, "Summing"))
            signal = signal_of(sums)
            return found | {"empty": signal["empty"], "counts_before": signal["counts"]}
    return found | signal_of(tic)


def _total(block: Block, start: int, bins: Bins) -> Array:
    return bins.total(Block(np.nan_to_num(block.values), block.offsets, block.mz, block.own_axes))


def spectrum_bins(features: Sequence[Feature]) -> tuple[Width, tuple[float, float]]:
    """The bins of the mean spectra, which are fine enough to show a peak within its window."""
    low, high = 0.995 * min(f.left for f in features), 1.005 * max(f.right for f in features)
    if low <= 0:
        return Width((high - low) / 2**16), (low, high)
    half = statistics.median(feature.right / feature.mz - 1 for feature in features)
    return Width(1e6 * max(half / _STEPS_PER_HALF, np.log(high / low) / _MOST_BINS), True), (
        low,
        high,
    )


def mean_spectrum(slide: Dataset, features: Sequence[Feature], work: Work) -> dict[str, Array]:
    """The mean spectrum of a sample of the aligned pixels, without its empty bins."""
    sample = compacted(_sample(slide))
    bins = Bins.suited_to(sample, work, *spectrum_bins(features))
    total = work.sum(sample.source, functools.partial(_total, bins=bins), "Averaging")
    filled = total > 0
    return {"mean_mz": bins.mz[filled], "mean": (total[filled] / len(sample)).astype(np.float32)}


def baseline_example(slide: Dataset, tic: Array) -> dict[str, Array]:
    """The raw spectrum and baseline of the pixel with the median TIC, thinned for the report.

    Its four curves are m/z, the lowest and the highest intensity around each, and the baseline. The
    result is empty if no baseline was subtracted.
    """
    for before, step in without_metrics(slide).stages():
        if step.step == "baseline" and not before.kind.sparse:
            pixel = int(np.argsort(tic, kind="stable")[len(tic) // 2])
            raw = before.source.take(np.array([pixel])).as_float().sorted()
            if len(raw.values):
                firsts = np.unique(np.linspace(0, len(raw.values) - 1, _CURVE_POINTS).astype(int))
                ends = (each.reduceat(raw.values, firsts) for each in (np.fmin, np.fmax))
                curves = raw.axis[firsts], *ends, step.apply(raw).baseline[firsts]
                return {"baseline": np.concatenate(curves), "baseline_pixel": np.array([pixel])}
    return {}
