"""The explorer's drift map: what an alignment took out of each pixel, or would take out."""

import functools
import warnings
from collections.abc import Sequence

import numpy as np

from ..core.block import Array, Block
from ..core.source import run_steps, unwrap
from ..core.step import Step
from ..errors import MassflowWarning
from ..steps.alignment import Alignment
from ..steps.correction import Correction
from .preview import Measure, Preview

NAMES = "mass_shift", "matches"


def _shifts(block: Block, steps: Sequence[Step]) -> Array:
    values = run_steps(steps, block).per_pixel
    return np.array([values[name] for name in NAMES], float)


class DriftMap:
    """Empty for a slide that was never aligned, until ``learn`` is called."""

    def __init__(self, preview: Preview) -> None:
        self.preview, slide = preview, preview.slide
        self.values: Array | None = None  # a row for each of NAMES, NaN where not yet measured
        self.measure: Measure | None = None  # while some pixels are not
        self.lines: list[str] = []
        origin, steps = unwrap(slide.source)
        entries = [entry for entry in slide.history if entry["step"] == Alignment.step]
        if any(isinstance(step, Alignment) for step in steps):
            if NAMES[0] in next(iter(preview.blocks.values())).per_pixel:
                self._start(())
        elif all(name in origin.per_pixel for name in NAMES):
            self.values = np.array([origin.per_pixel[name] for name in NAMES], float)
        if self.values is not None:
            remarks = Alignment.remarks(entries[-1], {}) if entries else []
            self.lines = ["The map shows the drift that was taken out.", *remarks[:1]]

    def _start(self, steps: Sequence[Step]) -> None:
        self.measure = functools.partial(_shifts, steps=steps)
        (self.values,) = self.preview.measured([self.measure], whole=False)

    def learn(self, correction: Correction) -> None:
        """From a sample of the slide, as ``align`` does after this correction."""
        slide = self.preview.slide
        before = [] if slide.kind.centroids else [correction]
        data = correction.after(slide) if before else slide
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MassflowWarning)  # its findings stand under the map
            step = Alignment().prepare(data, self.preview.work)
        self._start([*before, step])
        doubts = [str(finding) for finding in step.findings(data)]
        self.lines = doubts or [
            "A trial that leaves the slide as it is.",
            *step.remarks(step.record(), {}),
        ]

    def complete(self, values: Array) -> None:
        self.values, self.measure = values, None

    def of(self, pixel: int, block: Block) -> dict[str, float]:
        """The values of one pixel, which is this block."""
        if self.values is None:
            return {}
        if self.measure and np.isnan(self.values[0, pixel]):
            self.values[:, pixel] = self.measure(block)[:, 0]
        return dict(zip(NAMES, self.values[:, pixel].tolist(), strict=True))
