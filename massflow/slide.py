"""A slide: lazy intensities with their m/z axis, coordinates, metadata and history."""

import copy
import operator
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import reductions
from .array_source import ArraySource, checked_axis, is_instance, real_array
from .block import Array
from .errors import warn
from .execution import lazy_intensity, worker_count
from .grid import Cube, Plane, checked_coordinates, cube_coordinates
from .resampling import Resampling
from .source import Processed, Source, Step, unwrap
from .spectrum import SpectrumBaseModule
from .units import Width
from .version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .quality import Finding

ALREADY_CORRECTED = "This slide's file says that a baseline has already been subtracted from it."


class Slide:
    """The spectra of one image. Nothing is read until it is needed.

    ``intensity`` is ``(pixels, points)`` with ``coordinates`` (x, y and optionally z for each
    pixel), or a ``(y, x, points)`` cube, whose coordinates count from 1. It may be a NumPy,
    Dask, Zarr or h5py array. Images take the lowest z plane unless given ``z``.
    """

    coordinates: Array
    metadata: dict[str, Any]
    history: list[dict[str, Any]]
    _source: Source
    _workers: int | None = None

    def __init__(
        self,
        intensity: Any,
        mz: ArrayLike,
        coordinates: ArrayLike | None = None,
        *,
        metadata: dict[str, Any] | None = None,
    ) -> None:
        if is_instance(intensity, "xarray", "DataArray"):
            intensity = intensity.data
        array = real_array(
            intensity if hasattr(intensity, "dtype") else np.asarray(intensity), "intensity"
        )
        if len(array.shape) not in (2, 3) or 0 in array.shape[:-1]:
            raise ValueError(
                "intensity must be (pixels, points) or (y, x, points) with at least one pixel, "
                f"not of shape {array.shape}."
            )
        source = ArraySource(array, checked_axis(mz, array.shape[-1]))
        places = cube_coordinates(source.grid) if coordinates is None else coordinates
        self._set(source, places, metadata or {}, [])

    def _set(
        self, source: Source, coordinates: Any, metadata: dict[str, Any], history: list[Any]
    ) -> None:
        self._source, self.metadata, self.history = source, dict(metadata), list(history)
        self.coordinates = checked_coordinates(coordinates, source.layout.pixels)

    @classmethod
    def _of(
        cls,
        source: Source,
        coordinates: Any,
        metadata: dict[str, Any],
        history: list[Any] | None = None,
    ) -> Self:
        slide = cls.__new__(cls)
        slide._set(source, coordinates, metadata, history or [])
        return slide

    def _then(self, step: Step, workers: int | None = None) -> Self:
        """A lazy slide with one more step, which has been prepared."""
        if step.record()["step"] == "baseline" and "baseline" in self._steps_in_file():
            warn(ALREADY_CORRECTED)
        after = copy.copy(self)
        after._source = Processed(self._source, step)
        after._workers = self._workers if workers is None else worker_count(workers)
        after.metadata = copy.deepcopy(self.metadata)
        after.history = [*copy.deepcopy(self.history), {**step.record(), "version": __version__}]
        return after

    def _steps_in_file(self) -> list[str]:
        names = steps_so_far(self)
        return names[: len(names) - len(unwrap(self._source)[1])]

    def __len__(self) -> int:
        return self._source.layout.pixels

    def __getitem__(self, index: int) -> SpectrumBaseModule:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"Pixel {index} is outside this slide of {len(self):,} pixels.")
        pixel = int(index) % len(self)
        mz, intensity = self._source.read(pixel, pixel + 1).row(0)
        return SpectrumBaseModule(mz.copy(), intensity.copy(), self.coordinates[pixel])

    def __iter__(self) -> Iterator[SpectrumBaseModule]:
        for start, stop in self._source.layout.spans(self._source.block_rows()):
            block = self._source.read(start, stop)
            for row in range(len(block)):
                mz, intensity = block.row(row)
                yield SpectrumBaseModule(mz.copy(), intensity.copy(), self.coordinates[start + row])

    def __repr__(self) -> str:
        points = f"{'up to ' * (self.mz is None)}{self._source.layout.points:,} points"
        return f"<Slide: {len(self):,} pixels, {points}, {self._source.layout.dtype}>"

    def _repr_html_(self) -> str:
        from .view.cards import slide_card

        return slide_card(self)

    def spectrum_at(self, x: int, y: int, z: int | None = None) -> SpectrumBaseModule:
        """The pixel at these coordinates, as the file gives them."""
        place = (x, y, self.coordinates[:, 2].min() if z is None else z)
        found = np.flatnonzero((self.coordinates == place).all(axis=1))
        if not len(found):
            raise KeyError(f"No spectrum was measured at x={x}, y={y}, z={place[2]}.")
        return self[int(found[-1])]

    @property
    def mz(self) -> Array | None:
        """The shared axis, or None where each pixel has its own."""
        return self._source.layout.mz

    @property
    def intensity(self) -> Any:
        """A Dask array ``(pixels, points)``; with per-pixel axes, padded with NaN."""
        return lazy_intensity(self._source)

    def cube(self, z: int | None = None) -> Any:
        """A Dask array ``(y, x, points)`` over the bounding box; NaN where nothing was measured."""
        return Cube(self._source, Plane(self.coordinates, z)).lazy()

    def ion_image(self, mz: float, tolerance: float | str, z: int | None = None) -> Array:
        """The sum within ``mz ± tolerance`` (Da, or like ``"10ppm"``), as ``(y, x)``."""
        half = Width.parse(tolerance).at(mz)
        plane = Plane(self.coordinates, z)
        return plane.image(
            reductions.window_sums(self._source, mz - half, mz + half, self._workers)
        )

    def tic_image(self, z: int | None = None) -> Array:
        """The summed intensity of each pixel, as ``(y, x)``."""
        plane = Plane(self.coordinates, z)
        return plane.image(reductions.window_sums(self._source, -np.inf, np.inf, self._workers))

    def mean_spectrum(self) -> SpectrumBaseModule:
        """The mean over all pixels, leaving out gaps; of per-pixel axes, on ``resample()``'s."""
        return SpectrumBaseModule(*reductions.mean_spectrum(self._source, None, self._workers))

    def plot_ion_image(self, mz: float, tolerance: float | str, **options: Any) -> "Axes":
        """Draw ``ion_image``. The options are those of ``massflow.view.plot_image``."""
        from .view.images import plot_ion_image

        return plot_ion_image(self, mz, tolerance, **options)

    def plot_tic_image(self, **options: Any) -> "Axes":
        """Draw ``tic_image``. The options are those of ``massflow.view.plot_image``."""
        from .view.images import plot_tic_image

        return plot_tic_image(self, **options)

    def check(self) -> "list[Finding]":
        """Reasons to doubt the result of ``baseline_correction``, from a sample of its pixels."""
        from .quality.diagnosis import check

        return check(self)

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HTML page about the result of ``baseline_correction``. Reads every pixel."""
        from .view.report import write_report

        write_report(self, path, overwrite=overwrite)

    def resample(
        self, step: float | str | None = None, mz_range: tuple[float, float] | None = None
    ) -> Self:
        """A lazy slide on one axis, with the same total intensity in each pixel.

        ``step`` is in Da, or like ``"5ppm"``; by default it follows the data's own spacing.
        The bins cover ``mz_range``, and points beyond them are dropped. Without it, per-pixel
        axes are read once, now, to find their range.
        """
        resampling = Resampling.of(step, mz_range)
        return self._then(resampling.prepare(self._source, self._workers))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        resume: bool = False,
        keep_baseline: bool = False,
        workers: int | None = None,
        memory: int | str | None = None,
        progress: bool = False,
    ) -> None:
        """Stream to disk, in the format of the extension, on the active Dask client if any.

        The output appears under its name only once complete. ``resume`` carries on an
        interrupted Zarr output; ``memory`` is a budget such as ``"2GB"``.
        """
        from .jobs import Options, save

        workers = self._workers if workers is None else workers
        save(self, path, Options(overwrite, resume, keep_baseline, workers, memory, progress))


def steps_so_far(slide: Slide) -> list[str]:
    """The names of the steps that other programs and we have applied."""
    return [*slide.metadata.get("earlier_processing", ()), *(e["step"] for e in slide.history)]
