"""The explorer's peaks: those that ``pick_peaks`` gives in a pixel, and one clicked in the mean."""

import math
from dataclasses import replace

import numpy as np

from ...core.block import Array, Block
from ...core.dataset import Dataset
from ...core.kind import Kind
from ...core.selection import Range, within
from ...core.source import Source
from ...core.work import Work
from ...peaks.picker import Picker
from ...steps.correction import Correction
from ..thinning import Curve

_CENTROID_REACH = 1e-5  # of its m/z, on either side of a centroid that all pixels share


class _Remembered(Source):
    """Caches the sample from which the peak width is learned again after each new parameter."""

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
    def __init__(self, slide: Dataset) -> None:
        self.slide = replace(slide, source=_Remembered(slide.source, slide.kind))
        self.given = slide.kind.centroids and not slide.kind.doubtful  # nothing need be picked
        self.picker: Picker | None = None

    def learn(self, correction: Correction, work: Work) -> None:
        """The width of the peaks, as they are after this correction."""
        if not self.given:
            picker = Picker.learned_from([correction.after(self.slide)], work)
            picker.pick(self.slide.source.read(0, 1).as_float())  # loads its kernels
            self.picker = picker

    def of(self, raw: Block, corrected: Block, snr: float) -> Curve | None:
        """The peaks of one spectrum; None until their width is known. Centroids need no picking."""
        if not (self.given or self.picker):
            return None
        picked = replace(self.picker, snr=snr).pick(corrected).block if self.picker else raw
        mz, heights = picked.row(0)
        kept = np.isfinite(heights) & (heights != 0)
        return mz[kept], heights[kept]


def peak_window(mean: Curve, near: Range, sticks: bool) -> Range:
    """The m/z range of the tallest peak in ``near``: twice its width at half of its prominence.

    It ends early at a valley. With ``sticks``, each point is a peak of its own.
    """
    from scipy.signal import find_peaks

    order = np.argsort(mean[0], kind="stable")
    mz, y = mean[0][order].astype(float), np.nan_to_num(mean[1][order], posinf=0, neginf=0)
    y = np.pad(y, 1, constant_values=y.min(initial=0))  # so that a peak can lie at an end
    tops = np.flatnonzero(y[1:-1]) + 1 if sticks else find_peaks(y)[0]
    if not len(tops := tops[within(mz[tops - 1], near)]):
        raise ValueError("The mean spectrum has no peak there.")
    top = tops[y[tops].argmax()]
    first, last = (top, top) if sticks else _feet(y, top)
    # The range ends half-way to the next point, unless that lies beyond a hole.
    first, last = max(first - 1, 0), min(last - 1, len(mz) - 1)
    steps = np.diff(mz[max(first - 1, 0) : last + 2])
    half = steps[steps > 0].min(initial=2 * _CENTROID_REACH * abs(mz[first]) if sticks else 1) / 2
    return float(mz[first] - (half or 0.5)), float(mz[last] + (half or 0.5))


def _feet(y: Array, top: int) -> tuple[int, int]:
    from scipy.signal import peak_widths

    left, right = (end[0] for end in peak_widths(y, [top])[2:])
    first, last, reach = math.ceil(left), math.floor(right), (right - left) / 2
    while first > max(left - reach, 1) and y[first - 1] < y[first]:
        first -= 1
    while last < min(right + reach, len(y) - 2) and y[last + 1] < y[last]:
        last += 1
    return first, last
