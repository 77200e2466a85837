"""The peaks of a slide's sample. The drift and the features are learned from one picking."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core import kept
from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.source import unwrap
from ..core.sparse import compacted
from ..core.work import Work
from .peak_lists import PeakLists
from .peak_shape import PeakShape
from .picker import CLEAR, Picker

_PROBED = 16  # pixels that are picked first, to estimate how many peaks a pixel has


class Cut(NamedTuple):
    """Which peaks of each pixel are listed."""

    snr: float = CLEAR  # of those that are picked; centroids all count
    tallest: int = 2**62


class MovesPeaks(ABC):
    """A step that only moves peaks along the axis, so that they need not be picked again."""

    @abstractmethod
    def picker_of(self, before: Dataset, work: Work) -> Picker | None:
        """The picker for this step's input, or None if ``moved_sample`` cannot be used on it."""

    @abstractmethod
    def moved_sample(self, before: Dataset, work: Work, label: str, count: int) -> PeakLists:
        """The peaks of ``count`` pixels of its input, at the m/z that this step moves them to."""


@dataclass(frozen=True)
class SampleSize:
    """How many pixels are read: enough to give this number of ``peaks``, within two bounds."""

    fewest_pixels: int
    most_pixels: int
    peaks: int

    def of(self, data: Dataset, peaks_of: Callable[[int], PeakLists]) -> PeakLists:
        """``peaks_of`` lists the peaks of a number of pixels."""
        count = min(self.most_pixels, len(data))
        if count > self.fewest_pixels:
            each = max(peaks_of(_PROBED).counts.mean(), 1)
            count = int(np.clip(self.peaks / each, self.fewest_pixels, count))
        return peaks_of(count)


def sampled(data: Dataset, count: int) -> Array:
    """The pixels of a sample of this size."""
    return data.source.sample(count, 2**62)


def sample_peaks(
    data: Dataset, shape: PeakShape | None, cuts: Sequence[Cut], work: Work, label: str, count: int
) -> list[PeakLists]:
    """For each cut, the peaks of so many pixels. Without a ``shape`` the spectra are centroids.

    They are kept, so a later call picks only the pixels that it adds.
    """
    wanted, key = sampled(data, count), repr((shape and shape.as_json(), data.kind, cuts))
    pixels, lists = kept.get(data.source, key) or (wanted[:0], [])
    if len(missing := np.setdiff1d(wanted, pixels)):
        read, parts = compacted(data), list[list[PeakLists]]([lists] if lists else [])
        picker = Picker(shape, read.kind, min(cut.snr for cut in cuts)) if shape else None
        listed = functools.partial(_listed, picker=picker, cuts=cuts)
        in_memory = np.isin(missing, unwrap(data.source)[0].kept_pixels())
        for some in filter(len, (missing[in_memory], missing[~in_memory])):
            source = read.source if len(some) == len(data) else read.of_pixels(some).source
            parts += work.map(source, listed, label)
            pixels = np.append(pixels, some)
        lists = [_in_order(of_cut, pixels) for of_cut in zip(*parts, strict=True)]
        pixels = np.sort(pixels)
        del parts
        if work.may_keep(data.source):
            kept.put(data.source, key, (pixels, lists), sum(each.nbytes for each in lists))
    if np.array_equal(pixels, wanted):
        chosen = [replace(each) for each in lists]  # copies, so that the cache does not grow
    else:
        chosen = [each.take(pixels.searchsorted(wanted)) for each in lists]
    return chosen if shape else [each.without_repeats() for each in chosen]


def _in_order(parts: Sequence[PeakLists], pixels: Array) -> PeakLists:
    """Joined in the rising order of their pixels, with one copy."""
    if (np.diff(pixels) > 0).all():
        return PeakLists.join(parts)
    rows = [row for part in parts for row in part.rows()]
    return PeakLists.join([rows[k] for k in np.argsort(pixels).tolist()])


def would_be_kept(
    data: Dataset, shape: PeakShape | None, cuts: Sequence[Cut], work: Work, label: str, count: int
) -> bool:
    """Whether there is room for these ``sample_peaks``, going by those of a few pixels."""
    if not work.may_keep(data.source):
        return False
    few = sample_peaks(data, shape, cuts, work, label, min(count, _PROBED))
    return sum(each.nbytes * count / len(each) for each in few) <= kept.MOST_BYTES


def _listed(
    block: Block, start: int, picker: Picker | None, cuts: Sequence[Cut]
) -> list[PeakLists]:
    if picker:
        picks = picker.pick(block)
        masks = (cut.snr <= picker.snr or picker.passing(picks, cut.snr) for cut in cuts)
        lists = [PeakLists.of_picks(picks, mask) for mask in masks]
    else:
        lists = [PeakLists.of(block, None)] * len(cuts)
    return [each.distinct().tallest(cut.tallest) for each, cut in zip(lists, cuts, strict=True)]
