"""Bruker's own library, which imzy ships and wraps."""

import functools
import platform
from pathlib import Path
from typing import Any

import numpy as np

from ...core.block import Array
from ...errors import FormatError, needs_extra
from ..formats import BRUKER_EXPORT

_SYSTEMS, _MACHINES = ("Linux", "Windows"), ("x86_64", "amd64")


@functools.cache
def _reader_class(mobility: bool) -> Any:
    if platform.system() not in _SYSTEMS or platform.machine().lower() not in _MACHINES:
        raise FormatError(
            "Bruker's library runs only on Linux and Windows, on x86-64. Run massflow convert on "
            f"such a machine, or {BRUKER_EXPORT}."
        )
    try:
        with needs_extra("bruker"):
            import imzy

            base: Any = imzy.TDFReader if mobility else imzy.TSFReader
    except OSError as error:
        raise FormatError(
            f"Bruker's library does not load ({error}). Install what it lacks, or {BRUKER_EXPORT}."
        ) from None

    class ByFrame(base):
        """Takes frame numbers. imzy's own list of pixels would be cached in the user's folder."""

        def set_region_information(self, roi: object = None) -> None:
            pass

        def _frame_id_for_index(self, index: int) -> int:
            return index

    return ByFrame


class Handle:
    """An open run, for one thread at a time. The library's errors are ``RuntimeError``."""

    def __init__(self, folder: Path, mobility: bool, recalibrated: bool) -> None:
        self._reader = reader = _reader_class(mobility)(folder, use_recalibrated_state=recalibrated)
        ask = getattr(reader.dll, f"{'tims' if mobility else 'tsf'}_has_recalibrated_state")
        # The library silently ignores a recalibration that it cannot use.
        self.recalibrated = bool(ask(reader.handle))

    def mz(self, frame: int, samples: Array) -> Array:
        """The m/z of these samples by the frame's calibration, which follows the temperature."""
        return self._reader.index_to_mz(frame, samples.astype(float))

    def centroids(self, frame: int) -> tuple[Array, Array]:
        return self._reader.read_centroid_spectrum(frame)

    def profile(self, frame: int) -> tuple[Array, Array]:
        """The digitiser's samples that are not zero, and their counts."""
        counts = self._reader.read_profile_spectrum(frame)
        samples = np.flatnonzero(counts != 0)
        return samples, counts[samples]

    def summed_scans(self, frame: int, scans: int) -> tuple[Array, Array]:
        """As ``profile``, summed over ion mobility. imzy's own sum takes ten times as long."""
        # The buffer holds the size of each scan, then each scan's samples and counts.
        buffer = self._reader._read_scan_buffer_profile(frame, 0, scans)
        sizes = buffer[:scans].astype(np.int64)
        at = scans + np.arange(sizes.sum()) + np.repeat(np.cumsum(sizes) - sizes, sizes)
        samples, slots = np.unique(buffer[at], return_inverse=True)
        counts = np.bincount(slots, buffer[at + np.repeat(sizes, sizes)], len(samples))
        return samples[counts != 0], counts[counts != 0]
