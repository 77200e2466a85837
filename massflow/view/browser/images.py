"""Every ion's image and means: one pass over the areas by ion, into a scratch file.

An image lists only the pixels that are not zero, each with a step and a code.

- The step is the distance from the previous such pixel, in one byte. A byte of 0 adds 255 to the
  step that follows.
- The code is the leading bits of the area's float32, so its relative error is bounded, even after
  the page has normalised it. Codes count down from the ion's largest area in that slide. Code 1
  marks an area that is too small to encode, and the highest code marks NaN.

``ImageStore`` in ``data.js`` decodes this.
"""

import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from ...core.block import Array
from ...core.running import stream
from ...study.store import Study
from ...tables.cells import Cells
from ...tables.full_disk import naming_a_full_disk
from .means import Means
from .packing import deflated
from .panels import panels_of

FINE_CELLS = 2**23  # a study with up to this many values gets codes of two bytes, not one
_DROPPED_BITS = {1: 19, 2: 14}  # of the mantissa, by a code's bytes: errors of 3.2% and 0.1%
_IN_MEMORY = 2**26


def _steps(cells: Cells) -> tuple[Array, Array]:
    """The step bytes of all ions end to end, and the offset of each ion in them."""
    steps, firsts = np.diff(cells.indices, prepend=np.int32(0)), cells.indptr[:-1]
    firsts = firsts[firsts < len(steps)]
    steps[firsts] = cells.indices[firsts] + 1
    long = np.flatnonzero(steps > 255)
    zeros = (steps[long] - 1) // 255
    steps[long] -= 255 * zeros
    places = np.repeat(long, zeros)
    offsets = cells.indptr + places.searchsorted(cells.indptr)
    return np.insert(steps.astype(np.uint8), places, 0), offsets


class Images:
    def __init__(self, study: Study, scratch: IO[bytes]) -> None:
        self.panels, self.shown = panels_of(study.raw)
        self.means = Means(study)
        self._view = view = replace(study.raw, overlaps=study.table.overlaps, threads=1)
        self.ions, self._scratch, self._ends = len(view.ions), scratch, [0]
        self._dtype = np.dtype("<u2" if self.ions * len(self.shown) <= FINE_CELLS else "u1")
        self._shift = _DROPPED_BITS[self._dtype.itemsize]
        self._tops = np.searchsorted(self.shown, view.starts)
        means, checksum = [], 0
        batches = view.ion_batches(4 * self.means.wholes[-1])
        for texts, mean in stream(self._batch, batches, study.raw.threads):
            means.append(mean)
            for text in texts:
                self._ends.append(self._ends[-1] + scratch.write(text))
                checksum = zlib.crc32(text, checksum)
        table, self.size = np.hstack(means), self._ends[-1]  # in bytes
        self.mean = table[0]  # of the raw areas
        self.sample_means = table[1:]  # normalised, if the table is
        self.described: dict[str, Any] = {"bytes": self._dtype.itemsize, "shift": self._shift}
        self.described |= {"tops": self._tops.tolist(), "checksum": checksum}

    @classmethod
    @contextmanager
    def of(cls, study: Study) -> Iterator[Self]:
        folder = study.record.folder
        beside = str(folder) if isinstance(folder, Path) else None  # TMPDIR may be in memory
        with tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=beside) as scratch:
            with naming_a_full_disk(f"The report's temporary file in {beside or 'TMPDIR'}"):
                images = cls(study, scratch)
            yield images

    def _codes(self, cells: Cells) -> tuple[Array, Array]:
        """The base for each ion and slide, and the code of each cell."""
        areas, last = cells.data.astype(np.float32), np.iinfo(self._dtype).max
        gaps, levels = ~np.isfinite(areas), areas.view(np.int32)
        levels[gaps] = 0
        levels += 1 << (self._shift - 1)
        levels >>= self._shift
        spans = zip(cells.indptr[:-1].tolist(), cells.indptr[1:].tolist(), strict=True)
        edges = np.array([a + cells.indices[a:b].searchsorted(self._tops) for a, b in spans])
        counts, bases = np.diff(edges).ravel(), np.zeros(edges[:, 1:].size, "<i4")
        starts = edges[:, :-1].ravel()[counts > 0]
        bases[counts > 0] = np.maximum.reduceat(levels, starts) - (last - 1)
        levels -= np.repeat(bases, counts)
        codes = np.maximum(levels, 1, out=levels).astype(self._dtype)
        codes[gaps] = last
        return bases.reshape(len(edges), -1), codes

    def _batch(self, first: int, stop: int) -> tuple[list[bytes], Array]:
        """The encoded image of each of these ions: its count of pixels, bases, means, codes and
        steps. Also a matrix of means: a row over all samples, and then a row for each."""
        cells = self._view.take(ions=slice(first, stop)).cells()
        totals = self.means.totals(cells)
        sums, counts = totals[self.means.wholes[:-1], 0].sum(axis=0)
        with np.errstate(invalid="ignore"):
            means = (totals[:, :, 0] / totals[:, :, 1]).reshape(-1, stop - first)
            of_samples = totals[self.means.wholes[:-1], -1]
            mean = np.vstack([sums / counts, of_samples[:, 0] / of_samples[:, 1]])
        cells = cells[self.shown] if len(self.shown) < cells.shape[0] else cells
        cells.eliminate_zeros()
        (bases, codes), (steps, ends), at = self._codes(cells), _steps(cells), cells.indptr.tolist()
        heads = np.column_stack(
            [np.diff(at).astype("<i4"), bases, means.T.astype("<f4", "C").view("<i4")]
        )
        parts: Any = (
            (h, codes[at[k] : at[k + 1]], steps[ends[k] : ends[k + 1]]) for k, h in enumerate(heads)
        )
        # Run-length coding only: noise has no other repeats, and searching for them is slow.
        return [deflated(b"".join(each), zlib.Z_RLE).encode() for each in parts], mean

    def text(self, ion: int) -> str:
        self._scratch.seek(self._ends[ion])
        return self._scratch.read(self._ends[ion + 1] - self._ends[ion]).decode()
