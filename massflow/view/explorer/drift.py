"""The explorer's drift map: what an alignment took out of each pixel, or would take out."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ...core.block import Array, Block
from ...core.dataset import Dataset
from ...core.source import run_steps, unwrap
from ...core.step import Step
from ...errors import held_warnings
from ...steps.alignment import Alignment
from ...steps.correction import Correction
from ..raster import Raster
from .background import StoppableWork
from .drawing import picture
from .preview import coarse_grids

NAMES = "mass_shift", "matches"


def _shifts(block: Block, start: int = 0, steps: Sequence[Step] = ()) -> Array:
    values = run_steps(steps, block).per_pixel
    return np.array([values[name] for name in NAMES], float)


class DriftMap:
    """Of one plane. It is empty for a slide that was never aligned, until ``learn`` is called."""

    def __init__(
        self, slide: Dataset, plane: Dataset, show: Callable[[dict[str, object]], None]
    ) -> None:
        self.slide, self.plane, self._show = slide, plane, show
        self.steps: Sequence[Step] | None = None  # that give the shifts; None until there is a map
        self.lines: list[str] = []

    def recall(self, work: StoppableWork) -> None:
        """What the slide's own alignment took out, if it has had one."""
        origin, steps = unwrap(self.plane.source)
        lazy = any(isinstance(step, Alignment) for step in steps)
        known = self.plane.source.read(0, 1).per_pixel if lazy else origin.per_pixel
        if not all(name in known for name in NAMES):
            return
        entries = [entry for entry in self.slide.history if entry["step"] == Alignment.step]
        remarks = Alignment.remarks(entries[-1], {}) if entries else []
        self.lines = ["The map shows the drift that was taken out.", *remarks[:1]]
        self.steps = ()
        if lazy:
            self._measure((), work)
        else:
            self._draw(Raster(self.plane), known[NAMES[0]])

    def learn(self, correction: Correction, work: StoppableWork) -> None:
        """From a sample of the slide, as ``align`` does after this correction."""
        before = [] if self.slide.kind.centroids else [correction]
        data = correction.after(self.slide) if before else self.slide
        with held_warnings():  # its findings are shown under the map
            step = Alignment().prepare(data, work)
        doubts = [str(finding) for finding in step.findings(data)]
        trial = ["A trial that leaves the slide as it is.", *step.remarks(step.record(), {})]
        self.steps, self.lines = [*before, step], doubts or trial
        self._measure(self.steps, work)

    def of(self, pixel: int, block: Block) -> dict[str, float]:
        """The mass shift and count of matched peaks of a pixel, whose spectrum is ``block``."""
        if self.steps is None:
            return {}
        stored = self.slide.source.stored_values(pixel, pixel + 1)
        values = _shifts(block.emitting(**stored), steps=self.steps)
        return dict(zip(NAMES, values[:, 0].tolist(), strict=True))

    def _measure(self, steps: Sequence[Step], work: StoppableWork) -> None:
        for raster, pixels, block in coarse_grids(self.plane, work):
            shifts = np.full(len(self.plane), np.nan)
            shifts[pixels] = _shifts(block, steps=steps)[0]
            self._draw(raster, shifts)
        if len(pixels) < len(self.plane):
            each = functools.partial(_shifts, steps=steps)
            parts = work.map(self.plane.source, each, "Measuring the drift")
            self._draw(Raster(self.plane), np.hstack(parts)[0])

    def _draw(self, raster: Raster, shifts: Array) -> None:
        self._show({"picture": picture(raster, shifts, signed=True), "about": " ".join(self.lines)})
