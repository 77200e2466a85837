"""Running a slide's steps once, into a store that is quick to read by pixel and by m/z."""

import copy
import errno
import functools
import os
import shutil
import tempfile
import weakref
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core import means
from ..core.binning import CENTROID_STEP, Bins, axis_ends
from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.per_pixel import Values
from ..core.remote import Location, locate
from ..core.running import Advance, near_the_data, sum_blocks
from ..core.selection import Range
from ..core.source import Source, unwrap
from ..core.sums import block_totals
from ..io.formats import ZARR
from ..io.hints import Hints
from ..io.own_layout import StoredSource
from ..io.tiling import spectrum_chunks
from .files import AnyStaging
from .options import Options
from .saving import Job

_MARGIN = 1.25  # by this factor, a slide's m/z range may exceed that of a few of its pixels
_WIDEST = 1000  # the highest m/z over the lowest, beyond which bins would take too much memory


class _TemporaryFolder:
    """Removed once nothing refers to it, or when Python ends. A pickled copy removes nothing."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="massflow-"))
        weakref.finalize(self, _remove, self.path, os.getpid())

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child
        shutil.rmtree(folder, ignore_errors=True)


def persist(slide: Dataset, path: str | os.PathLike[str] | None, options: Options) -> Dataset:
    """The same slide, read from a new store: at ``path``, or in a temporary folder."""
    if path is not None:
        return _persisted(slide, _checked(locate(path)), options, None)
    if slide.source.by_mz and not options.keep_baseline:
        return _like(slide, slide.source)
    folder = _TemporaryFolder()
    try:
        return _persisted(slide, folder.path / f"{Path(slide.name).stem}.zarr", options, folder)
    except BaseException:  # a notebook keeps the traceback, and with it the folder
        _remove(folder.path, os.getpid())
        raise


def _checked(output: Location) -> Path:
    if not isinstance(output, Path):
        raise ValueError(f"A slide is persisted on a disk, not at {output}. For a URL, use save.")
    if output.suffix.lower() != ".zarr":
        raise ValueError(
            f"A persisted slide is a Zarr store, so {output.name} must end in .zarr. For other "
            "formats, use save."
        )
    return output


def _persisted(
    slide: Dataset, output: Path, options: Options, folder: _TemporaryFolder | None
) -> Dataset:
    try:
        _Persisting(slide, output, options, lasting=folder is None).run()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)):
            raise
        place = (folder.path if folder else output).parent
        raise OSError(
            error.errno,
            f"There is no room to persist {slide.name} in {place}. It needs about twice the size "
            "of its spectra. Nothing was kept. Make room, or give persist a path on another disk.",
        ) from None
    source = _opened(output)
    source.folder, source.lazy_baseline = folder, slide.source.with_baseline()
    source.unit = unwrap(slide.source)[0].unit
    return _like(slide, source)


def _opened(store: Path) -> StoredSource:
    """Opens the store without the warnings of ``open_slide``, which the input has given."""
    return ZARR.module.read(store, Hints()).source


def _like(slide: Dataset, source: Source) -> Dataset:
    return Dataset(source, slide.coordinates, dict(slide.metadata), copy.deepcopy(slide.history))


@dataclass(frozen=True)
class _Summary:
    """What is gathered from consecutive blocks while they are written."""

    totals: list[Array]
    bounds: list[Array]  # of the chunks of each block's records
    sums: Array | int  # sums and counts for the mean, at each point or in bins; else 0
    ends: Range

    def __add__(self, later: "_Summary") -> "_Summary":
        ends = min(self.ends[0], later.ends[0]), max(self.ends[1], later.ends[1])
        lists = self.totals + later.totals, self.bounds + later.bounds
        return _Summary(*lists, self.sums + later.sums, ends)


def _write(block: Block, start: int, by_pixel: Any, by_mz: Any, bins: Bins | None) -> _Summary:
    by_pixel.write(block, start)
    bounds = by_mz.write(block, start, ends := axis_ends(block.axis))
    sums: Array | int = 0
    if bins:
        sums = means.binned_sums_and_counts(block, start, bins)
    elif not block.own_axes:
        sums = means.sums_and_counts(block, start, None)
    return _Summary([block_totals(block)], [bounds], sums, ends)


def _sampled_range(source: Source) -> Range:
    return axis_ends(source.take(source.sample_pixels(8)).axis)


class _Persisting(Job):
    """A job that is never resumed, so that it leaves nothing behind when it fails."""

    resumable = False

    def __init__(self, slide: Dataset, output: Path, options: Options, lasting: bool) -> None:
        super().__init__(slide, output, options)
        self.lasting = lasting

    def _write(self, work: Any, staging: AnyStaging) -> Values:
        path, layout = work / self.output.name, self.source.layout
        chunk = spectrum_chunks(layout, self.rows)
        by_pixel = self._writer(path, work, staging.lock.claim, chunk)
        by_mz = ZARR.module.ByMzWriter(path, layout, self.rows)
        by_pixel.begin()
        by_mz.begin()
        wide = self._wide_bins()
        write = functools.partial(_write, by_pixel=by_pixel, by_mz=by_mz, bins=wide)
        with self.options.bar(f"Persisting {self.slide.name}", layout.pixels) as advance:
            summary = sum_blocks(self.source, write, layout.spans(self.rows), self.workers, advance)
            self._require_same_input()
            values: Values = by_pixel.finish(self.slide, None, persisted=True)
            bins, mean = self._mean(path, summary, wide, advance)
        by_mz.finish(np.concatenate(summary.totals), mean, bins, summary.bounds, summary.ends)
        if self.lasting:
            staging.commit(work)
        else:  # it need not outlive a power cut, so nothing waits for the disk
            path.rename(self.output)
        return values

    def _wide_bins(self) -> Bins | None:
        """For centroids: bins over a generous m/z range, so that the mean needs no second pass."""
        if not (self.source.layout.own_axes and self.slide.kind.centroids):
            return None
        low, high = near_the_data(_sampled_range, unwrap(self.source)[0])
        if not 0 < low <= high < _WIDEST * low:
            return None
        return Bins(CENTROID_STEP, (low / _MARGIN, high * _MARGIN), 0.0, self.slide.kind)

    def _mean(
        self, path: Path, summary: _Summary, wide: Bins | None, advance: Advance
    ) -> tuple[Bins | None, Array | None]:
        """The bins and the mean spectrum. If the bins did not fit, the store is read once more."""
        if not self.source.layout.own_axes:
            return None, means.mean_of(*np.asarray(summary.sums))
        if summary.ends[0] > summary.ends[1]:
            return None, None
        work = replace(self.options, watch=lambda done, total: advance(0))  # under the one bar
        try:
            bins = means.slide_bins(self.slide, work, summary.ends)
        except ValueError:  # no axis suits them, which mean_spectrum says if it is called
            return None, None
        assert bins
        if wide and (part := bins.within(wide)):
            return bins, means.mean_of(*np.asarray(summary.sums)[:, part])
        return bins, means.binned_mean(_opened(path), bins, work)
