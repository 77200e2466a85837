"""What the report shows of a correction, gathered without holding the slide in memory."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..block import METRICS, Array, Block
from ..execution import map_blocks, near_the_data
from ..jobs.progress import progress_bar
from ..quality import Finding
from ..reductions import mean_spectrum
from ..source import Processed, Source, TakeBaseline
from ..steps.correction import Correction
from .thinning import Range, thinned

_MEAN_PIXELS = 1000
Curves = list[tuple[Array, Array]]  # raw, corrected and baseline, each thinned


@dataclass(frozen=True)
class Example:
    title: str
    pixel: int
    mz_range: Range | None = None


class _Subset(Source):
    def __init__(self, whole: Source, pixels: Array) -> None:
        self.whole, self.pixels, lengths = whole, pixels, whole.layout.lengths
        self.layout = replace(
            whole.layout, pixels=len(pixels), lengths=None if lengths is None else lengths[pixels]
        )

    def read(self, start: int, stop: int) -> Block:
        return self.whole.take(self.pixels[start:stop])


def _metrics(block: Block, start: int) -> Array:
    assert block.metrics is not None
    return block.metrics


def all_metrics(source: Source, step: Correction, workers: int | None, progress: bool) -> Array:
    """``(pixels, METRICS)``, in one pass."""
    with progress_bar("Measuring", source.layout.pixels, 0, progress) as advance:
        after = Processed(source, step.for_slide())
        return np.concatenate(map_blocks(after, _metrics, None, workers, advance))


def mean_curves(source: Source, step: Correction, workers: int | None) -> tuple[Curves, int]:
    """The means over a sample of the pixels, and the sample's size."""
    raw = _Subset(source, source.sample_pixels(_MEAN_PIXELS))
    if not raw.layout.total_points:
        return [(np.empty(0), np.empty(0))] * 3, len(raw.pixels)
    corrected = Processed(raw, step)
    stages = raw, corrected, Processed(corrected, TakeBaseline())
    return [thinned(*mean_spectrum(stage, None, workers)) for stage in stages], len(raw.pixels)


def examples(metrics: Array, findings: Sequence[Finding]) -> list[Example]:
    """A typical pixel, the worst by three metrics, and the worst for each warning."""
    columns = dict(zip(METRICS, metrics.T, strict=True))
    # A pixel without signal has no correlation, and would be the worst by every measure.
    usable = np.flatnonzero(np.isfinite(columns["corr_all"]))
    if not len(usable):
        return [Example("First pixel", 0)]
    kept, below, rough, alike = (
        columns[name][usable]
        for name in ("tic_ratio", "negative_fraction", "baseline_smoothness", "corr_all")
    )
    typical = usable[np.argsort(kept, kind="stable")[len(kept) // 2]]
    badness = {
        "Most changed: the lowest corr_all": -alike,
        "Most below its baseline: the highest negative_fraction": below,
        "Roughest baseline: the highest baseline_smoothness": np.nan_to_num(rough),
    }
    found = [Example("Typical: the median tic_ratio", int(typical))] + [
        Example(title, int(usable[values.argmax()]))
        for title, values in badness.items()
        if values.max() > values.min()
    ]
    return found + [
        Example(f"Worst for warning {number}", finding.pixel, finding.mz_range)
        for number, finding in enumerate(findings, 1)
        if finding.pixel is not None
    ]


def curves_of(raw: Block, after: Block, mz_range: Range | None, columns: int) -> Curves:
    """Of a block of one spectrum, and its correction."""
    assert after.baseline is not None
    curves = raw.values, after.values, after.baseline
    return [thinned(raw.axis, values, mz_range, columns) for values in curves]


def _read(source: Source, step: Correction, wanted: Sequence[Example]) -> list[Curves]:
    blocks = (source.read(example.pixel, example.pixel + 1) for example in wanted)
    return [
        curves_of(block, step.apply(block), example.mz_range, 1000)
        for block, example in zip(blocks, wanted, strict=True)
    ]


def example_curves(source: Source, step: Correction, wanted: Sequence[Example]) -> list[Curves]:
    return near_the_data(functools.partial(_read, step=step, wanted=wanted), source)
