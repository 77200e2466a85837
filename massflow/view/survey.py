"""What the report shows of a correction, gathered without holding the slide in memory."""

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
from ..steps.correction import TakeBaseline
from .thinning import Curve, outline

_MEAN_PIXELS = 1000
COLUMNS = 1200


@dataclass(frozen=True)
class Example:
    title: str
    pixel: int
    mz_range: Range | None = None


def commonest_kind(data: Dataset) -> tuple[Dataset, str]:
    """Spectra of unlike polarity, MS level or scan have no common mean. If the slide mixes them,
    this gives the pixels of the commonest kind, and names that kind."""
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


def mean_curves(data: Dataset, step: Step, work: Work) -> tuple[list[Curve], int]:
    """The mean raw, corrected and baseline curves of a sample of pixels, and the sample's size."""
    pixels = data.source.sample_pixels(_MEAN_PIXELS)
    raw = data.of_pixels(pixels)
    if not raw.layout.total_points:
        return [(np.empty(0), np.empty(0))] * 3, len(pixels)
    stages = raw, (corrected := step.after(raw)), TakeBaseline().after(corrected)
    kind = kind_of_mean(data)
    means = (mean_spectrum(stage, work) for stage in stages)
    return [outline(*mean, kind, columns=COLUMNS) for mean in means], len(pixels)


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


def before_and_after(source: Source, step: Step, pixels: list[int]) -> list[tuple[Block, Block]]:
    """Each of these pixels as it is read, and after the step. On a cluster, a worker reads them."""

    def read(source: Source) -> list[tuple[Block, Block]]:
        blocks = [source.read(pixel, pixel + 1) for pixel in pixels]
        return [(block, run_steps([step], block)) for block in blocks]

    return near_the_data(read, source)
