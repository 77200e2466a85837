"""The spectra behind the explorer's images: coarse grids of pixels at first, and then all."""

import functools
import math
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.block import Array, Block
from ...core.dataset import Dataset
from ...core.means import mean_spectrum
from ...core.memory_source import MemorySource
from ...core.mixtures import require_unmixed
from ...core.running import stream
from ...core.selection import EVERYTHING, Range
from ...core.source import unwrap
from ...core.sums import sums_in_windows
from ...core.units import format_bytes
from ...core.work import Work
from ...errors import held_warnings, warn
from ...jobs import Options, persist
from ...steps.correction import Correction
from ..raster import Raster
from ..thinning import Curve
from .background import JobThread, StoppableWork

_FIRST_PIXELS, _MOST_PIXELS, _HELD_BYTES = 8, 2**13, 2**25
_SECONDS = 0.3  # a grid that took longer is the last, since the next has four times the pixels
_UNASKED_BYTES, _UNASKED_SHARE = 10e9, 0.25  # the largest store, also as a share of the free space


def coarse_grids(data: Dataset, work: StoppableWork) -> Iterator[tuple[Raster, Array, Block]]:
    """Ever finer grids with their pixels and spectra, as long as they are quick to make."""
    held = max(_HELD_BYTES // data.layout.pixel_bytes, 1)
    count, stride = min(_FIRST_PIXELS, held), math.inf
    while count <= min(held, _MOST_PIXELS):
        started, raster = time.monotonic(), Raster(data, None, count)
        if raster.stride < stride:
            pixels = np.sort(raster.plane.pixels)
            yield raster, pixels, _taken(data, pixels, work)
            # The first grid also waits for the kernels to load.
            if stride < math.inf and time.monotonic() - started > _SECONDS:
                return
        count, stride = 4 * count, raster.stride


def _taken(data: Dataset, pixels: Array, work: StoppableWork) -> Block:
    def part(start: int, stop: int) -> Block:
        work.check()
        return data.source.take(pixels[start:stop])

    rows = math.ceil(len(pixels) / 8)
    spans = [(start, start + rows) for start in range(0, len(pixels), rows)]
    return Block.join(list(stream(part, spans, work.workers)))


@dataclass(frozen=True, eq=False)
class Layer:
    """Spectra that have been through their steps, and so are quick to sum."""

    data: Dataset
    raster: Raster
    pixels: Array  # their indices in the plane
    mean: Curve | None = None

    @classmethod
    def whole(cls, data: Dataset, work: Work) -> Self:
        return cls(data, Raster(data), np.arange(len(data)), _mean(data, work))

    def sums(self, mz_range: Range | None) -> Array:
        """The intensity in this range for each pixel of the plane; NaN if the layer lacks it."""
        sums = np.full(self.raster.count, np.nan)
        with held_warnings():  # the blank picture of a range without points says enough
            sums[self.pixels] = sums_in_windows(self.data, [mz_range or EVERYTHING], Work(1))[0]
        return sums


class Preview:
    """One plane, raw or corrected. ``layer`` is the finest grid of it that is ready so far.

    The store has a thread of its own, so that new grids need not wait for a stale one to stop.
    """

    def __init__(
        self, gridding: JobThread, storing: JobThread, improved: Callable[[], None]
    ) -> None:
        self._gridding, self._storing, self._improved = gridding, storing, improved
        self.layer: Layer | None = None
        self.store = ""  # the size of the temporary store, in words
        self.withheld = False  # whether that is too large to write unasked

    def start(self, made: Callable[[StoppableWork], Dataset], asked: bool) -> None:
        """``asked`` says that the user accepts a store of any size."""
        self.stop()
        self._gridding.run(lambda work: self._fill(made(work), work, asked))

    def stop(self) -> None:
        """Gives up the store."""
        self._gridding.run(None)
        self._storing.run(None)
        self.layer, self.store, self.withheld = None, "", False

    def corrected_pixel(self, pixel: int, step: Correction) -> Block | None:
        """A pixel of the plane with its baseline and metrics, if this step has corrected it."""
        if not (layer := self.layer) or not step.record().items() <= layer.data.history[-1].items():
            return None
        if not len(rows := np.flatnonzero(layer.pixels == pixel)):
            return None
        source, row = layer.data.source.with_baseline() or layer.data.source, int(rows[0])
        block = source.read(row, row + 1)
        return replace(block, per_pixel={**source.stored_values(row, row + 1), **block.per_pixel})

    def _show(self, layer: Layer, thread: JobThread, work: StoppableWork) -> None:
        with thread.unless_stale(work):
            self.layer = layer
        self._improved()

    def _fill(self, data: Dataset, work: StoppableWork, asked: bool) -> None:
        if data.source.by_mz:  # the user has persisted it
            return self._show(Layer.whole(data, work), self._gridding, work)
        stored = unwrap(data.source)[0].per_pixel  # these reveal mixed polarities or MS levels
        for raster, pixels, block in coarse_grids(data, work):
            source = MemorySource(block)
            source.kind, source.per_pixel = data.kind, {k: v[pixels] for k, v in stored.items()}
            layer = Layer(replace(data.of_pixels(pixels), source=source), raster, pixels)
            self._show(layer, self._gridding, work)
        self._show(replace(layer, mean=_mean(layer.data, work)), self._gridding, work)
        if len(layer.pixels) == len(data):
            return
        size, free = _store_bytes(data, block), shutil.disk_usage(tempfile.gettempdir()).free
        with self._gridding.unless_stale(work):
            self.store = format_bytes(size)
            self.withheld = size > min(_UNASKED_BYTES, _UNASKED_SHARE * free) and not asked
            if not self.withheld:
                self._storing.run(functools.partial(self._persist, data))

    def _persist(self, data: Dataset, work: StoppableWork) -> None:
        self._show(Layer.whole(_persisted(data, work), work), self._storing, work)


def _persisted(data: Dataset, work: StoppableWork) -> Dataset:
    def watch(done: int, total: int) -> None:
        work.check()
        work.tell(done / total)

    options = Options(work.workers, keep_baseline=data.layout.has_baseline, watch=watch)
    return persist(data, None, options)


def _store_bytes(data: Dataset, sample: Block) -> float:
    """Size before compression. Spectra are stored twice, by pixel and by m/z; baselines once."""
    points, copies = len(data) * len(sample.values) / len(sample), 2 + data.layout.has_baseline
    return points * copies * data.layout.point_bytes


def _mean(data: Dataset, work: Work) -> Curve | None:
    if not data.layout.points:
        return None
    try:
        require_unmixed(data)
        return mean_spectrum(data, work)
    except ValueError as error:  # the images need no mean
        warn(f"There is no mean spectrum. {error}")
        return None
