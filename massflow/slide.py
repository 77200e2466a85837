"""A slide: lazy intensities with their m/z axis, coordinates, metadata and history."""

import copy
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .core import reductions
from .core.array_source import ArraySource, checked_axis, is_instance, real_array
from .core.block import Array, Block
from .core.dask_views import Cube, lazy_intensity
from .core.dataset import Dataset
from .core.grid import Plane, cube_coordinates
from .core.remote import locate
from .core.step import Step
from .core.units import Width
from .core.work import Work
from .io import open_dataset
from .jobs import Options, save
from .quality import Finding, diagnosis
from .spectrum import SpectrumBaseModule
from .steps.alignment import mass_shifts
from .steps.resampling import Resampling
from .steps.selecting import Select
from .steps.tissue import tissue_mask
from .steps.user_function import mapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Ends = tuple[float | None, float | None]


class Slide:
    """The spectra of one image. Nothing is read until it is needed.

    ``intensity`` is ``(pixels, points)`` with ``coordinates`` (x, y and optionally z for each
    pixel), or a ``(y, x, points)`` cube, whose coordinates count from 1. It may be a NumPy,
    Dask, Zarr or h5py array. Images take the lowest z plane unless given ``z``.
    """

    coordinates: Array
    metadata: dict[str, Any]
    history: list[dict[str, Any]]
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
        self._hold(Dataset.of(source, places, metadata))

    def _hold(self, data: Dataset) -> None:
        self._source, self.coordinates = data.source, data.coordinates
        self.metadata, self.history = data.metadata, data.history

    @classmethod
    def _of(cls, data: Dataset) -> Self:
        slide = cls.__new__(cls)
        slide._hold(data)
        return slide

    @property
    def _data(self) -> Dataset:
        """What the layers below take. Made anew, since users may change the attributes."""
        return Dataset(self._source, self.coordinates, self.metadata, self.history)

    def _work(self, workers: int | None = None) -> Work:
        return Work(self._workers if workers is None else workers)

    def _then(self, step: Step, workers: int | None = None) -> Self:
        """A lazy slide with one more step."""
        work = self._work(workers)
        return self._as(step.on(self._data, work), work)

    def _as(self, data: Dataset, work: Work) -> Self:
        after = copy.copy(self)
        after._hold(data)
        after._workers = work.workers
        return after

    def _spectrum(self, block: Block, row: int, pixel: int) -> SpectrumBaseModule:
        mz, intensity = block.row(row)
        spectrum = SpectrumBaseModule(mz.copy(), intensity.copy(), self.coordinates[pixel])
        spectrum._metadata = {key: self.metadata.get(key) for key in ("spectrum_type", "axis_name")}
        return spectrum

    def __len__(self) -> int:
        return self._source.layout.pixels

    def __getitem__(self, index: int) -> SpectrumBaseModule:
        if isinstance(index, slice) or np.ndim(index):
            raise TypeError("An index gives one spectrum. For several, use slide.select(pixels=).")
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"Pixel {index} is outside this slide of {len(self):,} pixels.")
        pixel = int(index) % len(self)
        return self._spectrum(self._source.read(pixel, pixel + 1), 0, pixel)

    def __iter__(self) -> Iterator[SpectrumBaseModule]:
        for start, stop in self._source.layout.spans(self._source.block_rows()):
            block = self._source.read(start, stop)
            yield from (self._spectrum(block, row, start + row) for row in range(len(block)))

    def __repr__(self) -> str:
        layout = self._source.layout
        return f"<Slide: {len(self):,} pixels, {layout.points_text}, {layout.dtype}>"

    def _repr_html_(self) -> str:
        from .view.cards import slide_card

        return slide_card(self._data)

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
        return lazy_intensity(self._source, self._work().counted(self._source))

    def cube(self, z: int | None = None) -> Any:
        """A Dask array ``(y, x, points)`` over the bounding box; NaN where nothing was measured."""
        plane = Plane(self.coordinates, z)
        return Cube(self._source, self._work().counted(self._source), plane).lazy()

    def _sums(self, low: float = -np.inf, high: float = np.inf) -> Array:
        return reductions.window_sums(self._data, low, high, self._work())

    def ion_image(self, mz: float, tolerance: float | str, z: int | None = None) -> Array:
        """The sum within ``mz ± tolerance`` (Da, or like ``"10ppm"``), as ``(y, x)``."""
        half = Width.parse(tolerance).at(mz)
        return Plane(self.coordinates, z).image(self._sums(mz - half, mz + half))

    def tic_image(self, z: int | None = None) -> Array:
        """The summed intensity of each pixel, as ``(y, x)``."""
        return Plane(self.coordinates, z).image(self._sums())

    def mean_spectrum(self) -> SpectrumBaseModule:
        """The mean over all pixels, leaving out gaps; of per-pixel axes, on ``resample()``'s."""
        return SpectrumBaseModule(*reductions.mean_spectrum(self._data, self._work()))

    def mass_shift(self, mz: ArrayLike) -> Array:
        """After ``align``: by how many ppm each pixel read too high, as ``(pixels, len(mz))``."""
        return mass_shifts(self._data, mz, self._work())

    def plot_ion_image(self, mz: float, tolerance: float | str, **options: Any) -> "Axes":
        """Draw ``ion_image``. The options are those of ``massflow.view.plot_image``."""
        from .view.images import plot_image

        half = Width.parse(tolerance).at(mz)
        sums, label = self._sums(mz - half, mz + half), f"m/z {mz:.7g} ± {half:.3g}"
        return plot_image(self, sums, **{"label": label, **options})

    def plot_tic_image(self, **options: Any) -> "Axes":
        """Draw ``tic_image``. The options are those of ``massflow.view.plot_image``."""
        from .view.images import plot_image

        return plot_image(self, self._sums(), **{"label": "total ion current", **options})

    def check(self) -> list[Finding]:
        """Reasons to doubt the lazy steps that made this slide, from a sample of its pixels."""
        diagnosis.require_examinable(self._data)
        return diagnosis.check(self._data)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write one HTML page about the lazy steps that made this slide. Reads every pixel."""
        from .view.report import write_report

        write_report(self._data, locate(path, storage_options), self._work(), overwrite=overwrite)

    def select(
        self,
        pixels: ArrayLike | None = None,
        *,
        x: Ends | int | None = None,
        y: Ends | int | None = None,
        z: Ends | int | None = None,
        mz: Ends | None = None,
    ) -> Self:
        """A lazy slide of some pixels or a part of the m/z range. No value changes.

        ``pixels`` is one bool for each pixel, indices, or an image like ``tic_image()``. The
        others are ``(low, high)`` with both ends included. Pixels keep their order and coordinates.
        """
        return self._then(Select.from_keys(pixels, x=x, y=y, z=z, mz=mz))

    def tissue_mask(self) -> Array:
        """One bool for each pixel, in file order: whether its ions are those of tissue.

        Without evidence of a margin, every pixel with signal is True, and a warning says so.
        """
        return tissue_mask(self._data, self._work())

    def map(
        self, function: Callable[[Array, Array], ArrayLike], *, workers: int | None = None
    ) -> Array:
        """``function(mz, intensity)`` of each pixel, as ``(pixels,)`` or ``(pixels, k)``.

        It runs on threads, or on the active Dask client. An error in it names the pixel.
        """
        return mapped(self._data, function, self._work(workers))

    def resample(
        self,
        step: float | str | None = None,
        mz_range: tuple[float, float] | None = None,
        *,
        keep: str = "sum",
    ) -> Self:
        """A lazy slide on one axis. It keeps each pixel's ``"sum"``, or the ``"height"`` of peaks.

        ``step`` is in Da, or like ``"5ppm"``; by default it follows the data's own spacing.
        The bins cover ``mz_range``, and points beyond them are dropped. Without it, per-pixel
        axes are read once, now, to find their range.
        """
        return self._then(Resampling.from_keys(mz_step=step, mz_range=mz_range, keep=keep))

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
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Stream to disk or a URL, in the extension's format, on the active Dask client if any.

        The output appears under its name only once complete. ``resume`` carries on an
        interrupted Zarr output; ``memory`` is a budget such as ``"2GB"``.
        """
        workers = self._work(workers).workers
        options = Options(workers, overwrite, resume, keep_baseline, memory, progress)
        save(self._data, path, options, storage_options)


def unwrapped(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A step's keywords, with any slide among them as the layers below take it."""
    return {key: value._data if isinstance(value, Slide) else value for key, value in keys.items()}


def open_slide(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    mz: str | os.PathLike[str] | ArrayLike | None = None,
    mz_dim: int | None = None,
    decimal: str | None = None,
    spectrum_type: str | None = None,
    polarity: str | None = None,
    ms_level: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Slide:
    """Open a slide, reading its index but no spectra. The extension gives the format.

    The keywords settle what a file leaves open. ``dataset`` names the array or text column of
    intensities. ``mz`` is the axis: a name in the file, an npy or text file, or the values.
    ``mz_dim`` is the dimension that runs along m/z, from 0. ``decimal`` is "." or ",".
    ``spectrum_type``, "profile" or "centroid", overrides what is judged from the data.
    ``polarity`` ("positive" or "negative") and ``ms_level`` select among mixed spectra.
    ``path`` may be a URL, such as ``s3://lab/a.imzML``; ``storage_options`` go to fsspec.
    """
    where = {"dataset": dataset, "mz": mz, "mz_dim": mz_dim, "decimal": decimal}
    which = {"polarity": polarity, "ms_level": ms_level}
    return Slide._of(open_dataset(path, spectrum_type, storage_options, **where, **which))
