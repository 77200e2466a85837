"""From profiles to centroids, pixel by pixel."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import kernels
from ..core import curves
from ..core.block import Array, Block, offsets_of
from ..core.dataset import Dataset
from ..core.kind import Kind
from ..core.sparse import compacted, without_metrics, without_zeros
from ..core.work import Work
from .peak_shape import PeakShape
from .saturation import saturated

CLEAR = 3.0  # the signal-to-noise ratio of the peaks in which features are found
_SAMPLE_PIXELS, _SAMPLE_POINTS = 24, 2**18  # that are measured
_SEARCHED_PIXELS = 64  # for those with signal
_OVERFLOWING = 1e9  # a spectrum that stays below this has not reached the end of 32 bits
_HOLE_REACH = 128  # restored zeros beside a peak, which is all that its width needs


@dataclass(frozen=True)
class Picks:
    block: Block  # of centroids
    noise: Array  # at each of them
    widths: Array  # of each over the usual one, both after the filter
    pixel_noise: Array  # the mean along each spectrum


def _bridged(block: Block) -> tuple[Block, Array | None]:
    """The spectra with straight lines across gaps and saturated points, and where those were."""
    if not len(block.values):
        return block, None
    largest = kernels.largest_magnitudes(*block.spectra)
    overflows = []
    for row in np.flatnonzero(~(largest < _OVERFLOWING)).tolist():
        y = block.row(row)[1]
        at = np.flatnonzero(saturated(np.where(np.isfinite(y), y, 0)))
        overflows += (block.offsets[row] + at).tolist()
    if overflows:
        block = replace(block, values=block.values.copy())
        block.values[overflows] = np.nan
    elif largest.max() < np.inf:
        return block, None
    return replace(block, values=kernels.bridge_gaps(*block.spectra)), ~np.isfinite(block.values)


def _above_zero(block: Block) -> Block:
    block = without_zeros(block)
    if (kept := (block.values > 0) & (block.values < np.inf)).all():
        return block
    return Block(block.values[kept], offsets_of(block.counts(kept)), block.axis[kept], True)


def _contrasts(block: Block, start: int) -> list[float]:
    """For each spectrum, its steepest flank over its mean roughness."""
    rows = (np.nan_to_num(block.row(row)[1].astype(float)) for row in range(len(block)))
    slopes = (np.abs(y[4:] - y[:-4]) for y in rows)
    return [float(each.max() / each.mean()) if each.any() else 0.0 for each in slopes]


def _with_signal(data: Dataset, work: Work, share: int) -> Array:
    """The pixels to learn from. Only a few long spectra fit, so those with signal are chosen."""
    count, source = max(1, _SAMPLE_PIXELS // share), data.source
    chosen = source.sample(count, _SAMPLE_POINTS // share)
    searched = source.sample(max(_SEARCHED_PIXELS // share, 4 * len(chosen)), 2**62)
    if len(chosen) >= _SAMPLE_PIXELS or len(searched) == len(chosen):
        return chosen
    parts = work.map(data.of_pixels(searched).source, _contrasts, "Looking for signal")
    order = np.argsort(np.concatenate(parts), kind="stable")
    return np.sort(searched[order[-max(len(order) // 4, len(chosen)) :][: len(chosen)]])


def _shape_of(*samples: Block, kinds: Sequence[Kind]) -> PeakShape | None:
    if all(kind.sparse for kind in kinds):
        return PeakShape.of_sparse(_above_zero(Block.join(samples).sorted()), kinds[0])
    parts = []
    for sample, kind in zip(samples, kinds, strict=True):
        whole = _bridged(sample.as_float().sorted())[0]
        parts += [part.block for part in curves.curves_of(whole, kind, _HOLE_REACH)]
    return PeakShape.learned_from(parts)


@dataclass(frozen=True)
class Picker:
    shape: PeakShape | None  # None where no spectrum of the sample could have a peak
    kind: Kind
    snr: float = CLEAR

    @classmethod
    def learned_from(cls, slides: Sequence[Dataset], work: Work, snr: float = CLEAR) -> Self:
        """One shape for all of them, with the kind of the first."""
        kind = slides[0].kind
        if all(slide.kind.sparse for slide in slides):
            count, copies = max(_SEARCHED_PIXELS // len(slides), 8), 0
            # No baseline is learned from these, so there are no kept spectra to choose among.
            samples = [(compacted(s).source, s.source.sample_pixels(count, 2**62)) for s in slides]
        else:
            plain, copies = [without_metrics(slide) for slide in slides], 16
            samples = [(s.source, _with_signal(s, work, len(slides))) for s in plain]
        learn = functools.partial(_shape_of, kinds=[slide.kind for slide in slides])
        shape = work.learn(learn, samples, "Learning the peak width", copies)
        return cls(shape, kind, snr)

    @property
    def sparse(self) -> bool:
        return self.kind.sparse and bool(self.shape and self.shape.sparse)

    def scratch_bytes(self, points: int) -> int:
        if self.sparse:
            return 64 * points
        return curves.scratch_bytes(lambda longest: 64 * longest, self.kind, points)

    def pick(self, block: Block) -> Picks:
        block = block.as_float().sorted()
        if self.shape and self.sparse:
            parts = [self.shape.picked(_above_zero(block), self.kind, self.snr)]
        else:
            parts = [self._on(part) for part in curves.curves_of(block, self.kind)]
        peaks, counts, noises = zip(*parts, strict=True)
        mz, heights, noise, widths = (np.concatenate([p[:, k] for p in peaks]) for k in range(4))
        most = np.finfo(block.values.dtype).max
        heights = np.minimum(heights, most).astype(block.values.dtype)
        centroids = Block(heights, offsets_of(np.concatenate(counts)), mz, own_axes=True)
        return Picks(centroids, noise, widths, np.concatenate(noises))

    def passing(self, picks: Picks, snr: float) -> Array:
        """Which of its picks also reach this higher signal-to-noise ratio."""
        noise = picks.noise
        if self.sparse:  # a narrow peak has no less noise than a point
            noise = np.maximum(noise, np.repeat(picks.pixel_noise, picks.block.lengths))
        return picks.block.values >= snr * noise

    def _on(self, part: curves.Curves) -> tuple[Array, Array, Array]:
        """The peaks, and the count and noise of each spectrum."""
        (block, gaps), pixels = _bridged(part.block), int(part.owners[-1]) + 1
        if not block.values.size:
            return np.empty((0, 4)), np.zeros(pixels, np.int64), np.full(pixels, np.nan)
        if self.shape is None:  # these pixels are unlike all of the sample
            return self._each_alone(part)
        shape = self.shape
        peaks, counts, noises = kernels.pick_peaks(
            *block.spectra,
            *block.axes,
            shape.mz,
            shape.width,
            shape.lag,
            shape.correlation,
            self.snr,
        )
        rows = np.repeat(np.arange(len(block)), counts)
        if gaps is not None:
            kept = ~_beside_gaps(block, gaps, peaks[:, 0], offsets_of(counts))
            peaks, rows = peaks[kept], rows[kept]
            noises[block.counts(~gaps) == 0] = np.nan
        if pixels < len(block):
            sizes = np.where(np.isnan(noises), 0, block.lengths)
            with np.errstate(invalid="ignore"):
                sums = np.bincount(part.owners, np.nan_to_num(noises) * sizes)
                noises = sums / np.bincount(part.owners, sizes)
        return peaks, np.bincount(part.owners[rows], minlength=pixels), noises

    def _each_alone(self, part: curves.Curves) -> tuple[Array, Array, Array]:
        results = []
        for pixel in range(int(part.owners[-1]) + 1):
            block = part.block.take(rows := np.flatnonzero(part.owners == pixel))
            if shape := PeakShape.learned_from([_bridged(block)[0]]):
                alone = curves.Curves(block, np.zeros_like(rows), slice(None))
                results.append(replace(self, shape=shape)._on(alone))
            else:
                results.append((np.empty((0, 4)), np.zeros(1, np.int64), np.full(1, np.nan)))
        peaks, counts, noises = (np.concatenate(each) for each in zip(*results, strict=True))
        return peaks, counts, noises


def _beside_gaps(block: Block, gaps: Array, mz: Array, offsets: Array) -> Array:
    """For each peak, whether both points around its centre are gaps: then it was not seen."""
    unseen = np.zeros(len(mz), bool)
    for row in np.flatnonzero(block.counts(gaps)).tolist():
        x, span = block.row(row)[0], slice(offsets[row], offsets[row + 1])
        after = block.offsets[row] + np.clip(np.searchsorted(x, mz[span]), 1, len(x) - 1)
        unseen[span] = gaps[after - 1] & gaps[after]
    return unseen
