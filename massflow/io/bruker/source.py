"""Reads frames without their zeros. Threads never share a handle, and a pickle holds none."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.block import Array, Block, offsets_of
from ...core.layout import BLOCK_BYTES, Layout
from ...core.source import Source
from ...core.stamp import Stamp
from ...errors import FormatError
from .calibration import unusable
from .frames import COPY_AGAIN, Frames
from .library import Handle

_SAME_GRID = 0.01  # frames whose calibrations differ by fewer samples share one m/z grid
# The library multiplies the counts of a TDF by 100 ms over the frame's accumulation time.
PER_ACCUMULATION = "counts per 100 ms of accumulation"


class BrukerSource(Source):
    def __init__(self, frames: Frames, centroids: bool, recalibrated: bool) -> None:
        self._recalibrated = recalibrated
        self.unit = PER_ACCUMULATION if frames.has_mobility else ""
        self._frames, self._centroids, self._idle = frames, centroids, list[Handle]()
        self._folder, binary = frames.database.parent, frames.binary
        self.files, self.selection = (self._folder,), "centroids" if centroids else "profiles"
        self.stamp = Stamp.of(binary, f"{self._folder.name}/{binary.name}")
        most = frames.table["peaks"]  # exact for centroids; mobility scans may share a sample
        if not centroids:
            whole = np.full(len(most), frames.samples)
            most = np.minimum(most, whole) if frames.has_mobility else whole
        dtype, mz_dtype, points = np.dtype("f4"), np.dtype("f8"), int(most.max())
        self.layout = Layout(len(most), points, dtype, None, most, mz_dtype, counted=centroids)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "grid"} | {"_idle": []}

    @cached_property
    def grid(self) -> Array:
        """The m/z of each of the digitiser's samples, in the first frame."""
        with self._handle() as handle:
            return handle.mz(int(self._frames.table["id"][0]), np.arange(self._frames.samples))

    def block_rows(self, block_bytes: int = BLOCK_BYTES) -> int:
        if self._centroids or self._frames.has_mobility:
            return super().block_rows(block_bytes)
        # A TSF does not count a profile's non-zero points, but its bytes are an upper bound.
        assert self.stamp is not None
        starts, sizes = self._frames.table["offset"], np.zeros(self.layout.pixels, np.int64)
        sizes[starts >= 0] = np.diff(starts[starts >= 0], append=self.stamp.version.size)
        sizes = sizes.clip(1, self._frames.samples)
        return replace(self.layout, points=int(sizes.max()), lengths=sizes).block_rows(block_bytes)

    def read(self, start: int, stop: int) -> Block:
        return self.take(np.arange(start, stop))

    def take(self, pixels: Array) -> Block:
        with self.unchanged():
            grid = None if self._centroids else self.grid
            with self._handle() as handle:
                spectra = [self._spectrum(handle, pixel, grid) for pixel in pixels.tolist()]
        mz = np.concatenate([np.empty(0), *(mz for mz, _ in spectra)])
        values = np.concatenate([np.empty(0), *(y for _, y in spectra)], dtype=self.layout.dtype)
        offsets = offsets_of(np.array([len(y) for _, y in spectra], np.int64))
        per_pixel = {name: column[pixels] for name, column in self.per_pixel.items()}
        return Block(values, offsets, mz, True, None, per_pixel)

    @contextmanager
    def _handle(self) -> Iterator[Handle]:
        """Lends a handle to one thread. A handle that has failed is not used again."""
        try:
            handle = self._idle.pop()
        except IndexError:
            try:
                handle = Handle(self._folder, self._frames.has_mobility, self._recalibrated)
            except RuntimeError as error:
                raise self._damaged("cannot be opened", error) from None
            if handle.recalibrated != self._recalibrated:
                raise unusable(self._folder, "Bruker's library does not accept it") from None
        yield handle
        self._idle.append(handle)

    def _spectrum(self, handle: Handle, pixel: int, grid: Array | None) -> tuple[Array, Array]:
        row = self._frames.table[["id", "offset", "scans", "peaks"]][pixel]
        frame, offset, scans, peaks = row.tolist()
        if offset < 0 or (grid is None and not peaks):
            return np.empty(0), np.empty(0)
        try:
            if grid is None:
                mz, counts = handle.centroids(frame)
                if len(mz) != peaks:
                    raise RuntimeError(f"{len(mz):,} peaks in place of {peaks:,}")
                return mz, counts
            samples, counts = handle.summed_scans(frame, scans) if scans else handle.profile(frame)
            if len(samples) and samples[-1] >= len(grid):
                raise RuntimeError("a point lies past the end of the scan")
            ends = np.array([0, len(grid) - 2])
            moved = (handle.mz(frame, ends) - grid[ends]) / (grid[ends + 1] - grid[ends])
            same = np.abs(moved).max() < _SAME_GRID
            return grid[samples] if same else handle.mz(frame, samples), counts
        except RuntimeError as error:
            raise self._damaged(f"has a damaged pixel {pixel}", error) from None

    def _damaged(self, cause: str, error: RuntimeError) -> FormatError:
        said = error.args[0]
        said = said.decode(errors="replace") if isinstance(said, bytes) else said
        return FormatError(f"{self._folder.name} {cause} ({said}). {COPY_AGAIN}")
