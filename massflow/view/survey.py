"""What the report shows of a correction, gathered without holding the slide in memory."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.block import Block
from ..core.dataset import Dataset
from ..core.means import kind_of_mean, mean_spectrum
from ..core.mixtures import FUNCTION, HIGH, LEVEL, LOW, POLARITY, crops_of, mixtures_in, words
from ..core.per_pixel import Values
from ..core.running import near_the_data
from ..core.selection import Range
from ..core.source import Source, run_steps, unwrap
from ..core.step import Step
from ..core.work import Work
from ..quality import Finding
from ..steps.correction import Correction, TakeBaseline
from .thinning import Curve, correction_outlines, outline

_MEAN_PIXELS = 1000
_COLUMNS = 1200
Curves = list[Curve]  # the outlines of raw, corrected and baseline


@dataclass(frozen=True)
class Example:
    title: str
    pixel: int
    mz_range: Range | None = None


def commonest_kind(data: Dataset) -> tuple[Dataset, str]:
    """Of a slide that mixes kinds of spectra, which have no common mean: those of the commonest
    kind, and that in words."""
    columns, pixels, kinds = unwrap(data.source)[0].per_pixel, np.arange(len(data)), []
    for keys in (POLARITY,), (LEVEL,), (FUNCTION,), (LOW, HIGH):
        own = {key: columns[key][pixels] for key in keys if key in columns}
        if mixtures_in(own, crops_of(data)):
            rows = np.column_stack(list(own.values()))
            values, counts = np.unique(rows, return_counts=True, axis=0)
            pixels = pixels[(rows == (most := values[counts.argmax()])).all(axis=1)]
            named = {FUNCTION: "of function {:g}", LOW: "scanned from m/z {:g} to {:g}"}
            kinds.append(named.get(keys[0], words(keys[0], most[0])).format(*most))
    return data.of_pixels(pixels) if kinds else data, ", ".join(kinds)


def mean_curves(data: Dataset, step: Step, work: Work) -> tuple[Curves, int]:
    """The means over a sample of the pixels, and the sample's size."""
    pixels = data.source.sample_pixels(_MEAN_PIXELS)
    raw = data.of_pixels(pixels)
    if not raw.layout.total_points:
        return [(np.empty(0), np.empty(0))] * 3, len(pixels)
    stages = raw, (corrected := step.after(raw)), TakeBaseline().after(corrected)
    kind = kind_of_mean(data)
    means = (mean_spectrum(stage, work) for stage in stages)
    return [outline(*mean, kind, columns=_COLUMNS) for mean in means], len(pixels)


def examples(columns: Values, findings: Sequence[Finding]) -> list[Example]:
    """A typical pixel, the worst by three metrics, and the worst for each warning."""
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


def _read(source: Source, step: Correction, wanted: Sequence[Example]) -> list[Curves]:
    blocks = (source.read(example.pixel, example.pixel + 1) for example in wanted)
    return [
        correction_outlines(block, run_steps([step], block), step.kind, example.mz_range, _COLUMNS)
        for block, example in zip(blocks, wanted, strict=True)
    ]


def example_curves(source: Source, step: Correction, wanted: Sequence[Example]) -> list[Curves]:
    return near_the_data(functools.partial(_read, step=step, wanted=wanted), source)


def _picks(source: Source, step: Step, pixel: int) -> tuple[Block, Block]:
    return (block := source.read(pixel, pixel + 1)), run_steps([step], block)


def example_picks(source: Source, step: Step, pixel: int) -> tuple[Block, Block]:
    """One pixel's profile and its centroids."""
    return near_the_data(functools.partial(_picks, step=step, pixel=pixel), source)
