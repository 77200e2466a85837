"""The peaks that the explorer marks: those that ``pick_peaks`` gives after its correction."""

from dataclasses import replace

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.kind import Kind
from ..core.source import Source
from ..core.work import Work
from ..peaks.picker import Picker
from ..steps.correction import Correction
from ..steps.picking import PeakPicking
from .thinning import Curve


class _Remembered(Source):
    """Keeps what is taken from it, which is the same small sample each time."""

    def __init__(self, whole: Source, kind: Kind) -> None:
        self.whole, self.kind, self.layout = whole, kind, whole.layout
        self.taken: dict[bytes, Block] = {}

    def read(self, start: int, stop: int) -> Block:
        return self.take(np.arange(start, stop))

    def take(self, pixels: Array) -> Block:
        if (key := pixels.tobytes()) not in self.taken:
            self.taken[key] = self.whole.take(pixels)
        return self.taken[key]


class Peaks:
    def __init__(self, slide: Dataset, work: Work) -> None:
        self.slide, self.work = replace(slide, source=_Remembered(slide.source, slide.kind)), work
        self.given = slide.kind.centroids and not slide.kind.doubtful  # nothing need be picked
        self.step = PeakPicking()
        self.picker: Picker | None = None

    def learn(self, correction: Correction) -> None:
        """The width of the peaks, as they are after this correction."""
        if not self.given:
            self.picker = Picker.learned_from([correction.after(self.slide)], self.work)

    def of(self, raw: Block, corrected: Block) -> Curve:
        """Of a block of one spectrum. Centroids are their own peaks."""
        picker = self.picker and replace(self.picker, snr=self.step.snr)
        mz, heights = (picker.pick(corrected).block if picker else raw).row(0)
        kept = np.isfinite(heights) & (heights != 0)
        return mz[kept], heights[kept]
