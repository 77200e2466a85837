"""The peaks of some pixels, of profiles or of centroids, in the form that comparing them needs."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.block import Array, Block, offsets_of, spans_of
from .picker import Picker, Picks

PPM = 1e6
_WIDEST_REPEATS = 0.05  # Da; the bands of the mass defect are wider


def log_of(mz: Array) -> Array:
    """``1e6 ln(m/z)``: on this scale, differences are in ppm."""
    return PPM * np.log(mz, dtype=float)


def mz_of(log_mz: Array) -> Array:
    return np.exp(log_mz / PPM)


@dataclass(frozen=True)
class PeakLists:
    """The peaks of several pixels, laid end to end. ``offsets`` marks where each pixel starts."""

    log_mz: Array  # rising within each pixel
    log_snr: Array  # log2 of the height over the noise; for centroids, over the pixel's weak ones
    offsets: Array
    widths: Array | None = None  # of profile peaks, over the usual width

    @classmethod
    def of(cls, block: Block, picker: Picker | None) -> Self:
        """Without a picker the block holds centroids. Only peaks above m/z 0 count."""
        if picker:
            return cls.of_picks(picker.pick(block))
        peaks = cls.of_ratios(block.sorted()).over_mean()
        # The weaker half lies near the detection threshold, however rich the pixel is.
        weak = peaks._sums(np.minimum(peaks.log_snr, 0))
        level = weak / np.maximum(peaks._sums(peaks.log_snr <= 0), 1)
        return replace(peaks, log_snr=peaks.log_snr - np.repeat(level, peaks.counts))

    @classmethod
    def of_picks(cls, picks: Picks, chosen: Array | bool = True) -> Self:
        ratios = np.where(chosen, picks.block.values / picks.noise, 0)
        return cls.of_ratios(replace(picks.block, values=ratios), picks.widths)

    @classmethod
    def of_ratios(cls, block: Block, widths: Array | None = None) -> Self:
        mz = block.point_mz
        values, offsets = block.values, block.offsets
        if not (kept := (values > 0) & (values < np.inf) & (mz > 0)).all():
            mz, values, offsets = mz[kept], values[kept], offsets_of(block.counts(kept))
            widths = None if widths is None else widths[kept]
        return cls(log_of(mz), np.log2(values, dtype=float), offsets, widths)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        widths = [part.widths for part in parts if part.widths is not None]
        return cls(
            np.concatenate([part.log_mz for part in parts]),
            np.concatenate([part.log_snr for part in parts]),
            offsets_of(np.concatenate([part.counts for part in parts])),
            np.concatenate(widths) if widths else None,
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def nbytes(self) -> int:
        return self.log_mz.nbytes * (2 if self.widths is None else 3) + self.offsets.nbytes

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    @functools.cached_property
    def pixels(self) -> Array:
        return np.repeat(np.arange(len(self)), self.counts)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.pixels, values, len(self))

    def over_mean(self) -> Self:
        """The same peaks, with each height divided by its pixel's geometric mean."""
        means = self._sums(self.log_snr) / np.maximum(self.counts, 1)
        return replace(self, log_snr=self.log_snr - np.repeat(means, self.counts))

    def where(self, kept: Array) -> Self:
        at = np.flatnonzero(kept)
        return self._at(at, np.searchsorted(at, self.offsets))

    def take(self, rows: Array) -> Self:
        at = spans_of(self.offsets[rows], self.counts[rows])
        return self._at(at, offsets_of(self.counts[rows]))

    def rows(self) -> list[Self]:
        """A view of each pixel."""
        spans = itertools.starmap(slice, itertools.pairwise(self.offsets.tolist()))
        return [self._at(span, np.array([0, span.stop - span.start])) for span in spans]

    def _at(self, at: Array | slice, offsets: Array) -> Self:
        widths = None if self.widths is None else self.widths[at]
        return type(self)(self.log_mz[at], self.log_snr[at], offsets, widths)

    def some(self, count: int) -> Self:
        """At most ``count`` of the pixels, evenly spread."""
        if len(self) <= count:
            return self
        return self.take(np.linspace(0, len(self) - 1, count).round().astype(int))

    def tallest(self, count: int) -> Self:
        """The ``count`` tallest peaks of each pixel."""
        if not len(rich := np.flatnonzero(self.counts > count)):
            return self
        kept = np.ones(len(self.log_mz), bool)
        for first, stop in zip(self.offsets[rich], self.offsets[rich + 1], strict=True):
            kept[first + np.argpartition(self.log_snr[first:stop], -count)[:-count]] = False
        return self.where(kept)

    def distinct(self) -> Self:
        """Keep only the first peak at each m/z of a pixel, which ion mobility scans can repeat."""
        first = np.diff(self.log_mz, prepend=-np.inf) != 0
        first[self.offsets[:-1][self.counts > 0]] = True
        return self if first.all() else self.where(first)

    def without_repeats(self) -> Self:
        """Where each mobility scan lists an ion anew, a little apart, the tallest of those stays.

        Repeats heap up at the very shortest gaps within a pixel. No instrument resolves two ions
        there, and stray peaks leave no valley between the short gaps and the long.
        """
        gaps = np.diff(self.log_mz, prepend=-np.inf)
        gaps[self.offsets[:-1][self.counts > 0]] = np.inf
        if len(inner := np.sort(gaps[gaps < np.inf][: 2**16])) < 32:
            return self
        reaches = PPM * _WIDEST_REPEATS / mz_of(np.median(self.log_mz)) / 2 ** np.arange(16)
        least, within, beyond = np.searchsorted(inner, np.outer([1 / 32, 1, 8], reaches))
        heaped = (4 * within >= len(inner)) & (beyond <= 1.1 * within) & (100 * least >= within)
        if not heaped.any():
            return self
        runs = np.cumsum(gaps > 2 * reaches[heaped][-1])
        order = np.lexsort((self.log_snr, runs))
        kept = np.zeros(len(runs), bool)
        kept[order[np.diff(runs, append=-1) != 0]] = True
        return self.where(kept)
