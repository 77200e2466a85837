"""A slide: lazy intensities with their m/z axis, coordinates, metadata and history."""

from __future__ import annotations

import copy
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .core import means
from .core.array_source import Sliceable
from .core.block import Array
from .core.dask_views import lazy_intensity
from .core.dataset import Dataset
from .core.grid import Plane
from .core.mixtures import require_unmixed
from .core.remote import locate
from .core.selection import EVERYTHING
from .core.spectrum_type import kind_of
from .core.step import Step, through
from .core.sums import pixel_sums, windows_around
from .core.units import Width
from .core.work import Work
from .io import open_dataset
from .io.cubes import cube_of, data_array_of, from_array
from .jobs import Options, persist, save
from .quality import Finding, diagnosis
from .spectrum import SpectrumBaseModule
from .steps.alignment import mass_shifts
from .steps.resampling import Resampling
from .steps.selecting import Select
from .steps.tissue import tissue_mask
from .steps.user_function import mapped

if TYPE_CHECKING:
    from dask.array import Array as DaskArray
    from matplotlib.axes import Axes
    from xarray import DataArray

Ends = tuple[float | None, float | None]


class Slide:
    """The spectra of one image. Nothing is read until it is needed.

    ``len(slide)`` counts the pixels. ``slide[i]`` and iteration give each as a
    ``SpectrumBaseModule``, in file order. For a file, use ``open_slide``.

    Parameters
    ----------
    intensity : array
        ``(pixels, points)``, or a ``(y, x, points)`` cube, of NumPy, Dask, Zarr, h5py or xarray.
        Dimensions that xarray names ``y``, ``x`` and like m/z may come in any order.
    mz : array_like, optional
        The finite m/z of each point. Leave it out for a ``DataArray`` to use its own labels: its
        m/z values, its x, y and z if they number pixels, and whatever ``to_xarray`` has added.
    coordinates : array_like of int, optional
        x, y and optionally z of each pixel. By default a cube's count from 1, and the pixels of a
        2-D array form one row.
    metadata : dict, optional
        Such as ``{"polarity": "positive", "spectrum_type": "centroid"}``.

    Attributes
    ----------
    coordinates : ndarray of int
        ``(pixels, 3)``: x, y and z as in the file; z is 1 where it has none.
    metadata : dict
        What is known of the acquisition, such as the pixel size, polarity and instrument.
    history : list of dict
        Each step that made this slide, with its parameters and massflow's version.

    Examples
    --------
    >>> slide = Slide(np.ones((2, 3, 4)), mz=[100, 101, 102, 103])
    >>> slide
    <Slide: 6 pixels, 4 points, float64>
    >>> slide.coordinates[-1].tolist()
    [3, 2, 1]
    """

    coordinates: Array
    metadata: dict[str, Any]
    history: list[dict[str, Any]]
    _workers: int | None = None

    def __init__(
        self,
        intensity: ArrayLike | Sliceable,
        mz: ArrayLike | None = None,
        coordinates: ArrayLike | None = None,
        *,
        metadata: Mapping[str, object] | None = None,
    ) -> None:
        self._hold(from_array(intensity, mz, coordinates, metadata))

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
        """The slide as lower layers take it. It is made anew, since the attributes may change."""
        return Dataset(self._source, self.coordinates, self.metadata, self.history)

    def _work(self, workers: int | None = None) -> Work:
        return Work(self._workers if workers is None else workers)

    def _then(self, *steps: Step, workers: int | None = None) -> Self:
        """A lazy slide with these further steps."""
        work = self._work(workers)
        return self._as(through(steps, self._data, work), work)

    def _as(self, data: Dataset, work: Work) -> Self:
        after = copy.copy(self)
        after._hold(data)
        after._workers = work.workers
        return after

    def _spectrum(self, mz: Array, intensity: Array, pixel: int) -> SpectrumBaseModule:
        stated = self.metadata.get("spectrum_type")
        metadata = {"spectrum_type": stated, "axis_name": self.metadata.get("axis_name")}
        centroids = stated == "centroid" and not kind_of(self._source, stated).doubtful
        place = self.coordinates[pixel].tolist()
        return SpectrumBaseModule._of(mz, intensity, place, metadata, centroids)

    def __len__(self) -> int:
        return self._source.layout.pixels

    def __getitem__(self, index: int) -> SpectrumBaseModule:
        if not isinstance(index, int | np.integer) and (isinstance(index, slice) or np.ndim(index)):
            raise TypeError("An index gives one spectrum. For several, use slide.select(pixels=).")
        pixel, pixels = operator.index(index), self._source.layout.pixels
        if not -pixels <= pixel < pixels:
            raise IndexError(f"Pixel {index} is outside this slide of {pixels:,} pixels.")
        return self._spectrum(*self._source.spectrum(pixel % pixels), pixel % pixels)

    def __iter__(self) -> Iterator[SpectrumBaseModule]:
        for start, stop in self._source.layout.spans(self._source.block_rows()):
            block = self._source.read(start, stop)
            for row, (mz, intensity) in enumerate(map(block.row, range(len(block)))):
                yield self._spectrum(mz.copy(), intensity.copy(), start + row)

    def __repr__(self) -> str:
        layout = self._source.layout
        return f"<Slide: {len(self):,} pixels, {layout.points_text}, {layout.dtype}>"

    def _repr_html_(self) -> str:
        from .view.cards import slide_card

        return slide_card(self._data)

    def spectrum_at(self, x: int, y: int, z: int | None = None) -> SpectrumBaseModule:
        """The pixel at these coordinates.

        Parameters
        ----------
        x, y : int
            As the file gives them.
        z : int, optional
            The plane; by default the lowest.

        Returns
        -------
        SpectrumBaseModule
            The last one, if the position was measured twice.

        Raises
        ------
        KeyError
            If nothing was measured there.

        Examples
        --------
        >>> open_slide("data/simulated.imzML").spectrum_at(10, 8)
        <SpectrumBaseModule: 4,000 points, m/z 500 to 3000, at (10, 8, 1)>
        """
        place = (x, y, self.coordinates[:, 2].min() if z is None else z)
        found = np.flatnonzero((self.coordinates == place).all(axis=1))
        if not len(found):
            raise KeyError(f"No spectrum was measured at x={x}, y={y}, z={place[2]}.")
        return self[int(found[-1])]

    @property
    def mz(self) -> Array | None:
        """The shared axis, or None where each pixel has its own.

        Examples
        --------
        >>> open_slide("data/simulated.imzML").mz[:3].round(2)
        array([500.  , 500.36, 500.73])
        """
        return self._source.layout.mz

    @property
    def intensity(self) -> DaskArray:
        """A Dask array ``(pixels, points)``; with per-pixel axes, padded with NaN.

        With those, a column is not one m/z. For sums across pixels, call ``resample`` first.

        Examples
        --------
        >>> open_slide("data/simulated.imzML").intensity[:2].compute().shape
        (2, 4000)
        """
        return lazy_intensity(self._source, self._work().counted(self._source))

    def cube(self, z: int | None = None) -> DaskArray:
        """The spectra laid out as an image.

        Parameters
        ----------
        z : int, optional
            The plane; by default the lowest.

        Returns
        -------
        dask.array.Array
            ``(y, x, points)`` over the bounding box; NaN where nothing was measured.

        Raises
        ------
        ValueError
            If each pixel has its own axis. Call ``resample`` first.

        Examples
        --------
        >>> open_slide("data/simulated.imzML").cube().shape
        (15, 20, 4000)
        """
        return cube_of(self._data, z).lazy()

    def to_xarray(self, z: int | None = None) -> DataArray:
        """``cube`` with its labels, which ``Slide`` takes back. It needs the extra ``xarray``.

        Parameters
        ----------
        z : int, optional
            The plane; by default the lowest.

        Returns
        -------
        xarray.DataArray
            Lazy, with the dimensions and coordinates ``y``, ``x`` and ``mz``. Its coordinate
            ``measured`` is False where there is no pixel, and its attribute ``massflow`` holds the
            metadata and the history.

        Examples
        --------
        >>> cube = open_slide("data/simulated.imzML").to_xarray()
        >>> cube.dims
        ('y', 'x', 'mz')
        >>> Slide(cube.sel(mz=slice(None, 1000)))
        <Slide: 227 pixels, 1,143 points, float32>
        """
        return data_array_of(self._data, z)

    def ion_image(self, mz: ArrayLike, tolerance: float | str, z: int | None = None) -> Array:
        """The sum of each pixel's finite intensities within ``mz ± tolerance``.

        Parameters
        ----------
        mz : float or list of float
            The middle of the window. The slide is read once, however many there are.
        tolerance : float or str
            Half of the window: in Da, or like ``"5mDa"`` or ``"10ppm"``.
        z : int, optional
            The plane; by default the lowest.

        Returns
        -------
        ndarray
            ``(y, x)`` over the bounding box; NaN where nothing was measured. For a list,
            ``(len(mz), y, x)``. An image is all NaN, with a warning, if its window lies outside the
            m/z range or between two points of a profile.

        Examples
        --------
        >>> slide = Slide([[[1, 2, 3], [4, 5, 6]]], mz=[100, 101, 102])
        >>> slide.ion_image(101, "10ppm")
        array([[2., 5.]])
        >>> slide.ion_image([100, 102], "10ppm").shape
        (2, 1, 2)
        """
        windows, plane = windows_around(mz, tolerance), Plane(self.coordinates, z)
        images = plane.image(pixel_sums(self._data, windows, self._work()))
        return images if np.ndim(mz) else images[0]

    def tic_image(self, z: int | None = None) -> Array:
        """The total ion current: the sum of each pixel's finite intensities.

        Parameters
        ----------
        z : int, optional
            The plane; by default the lowest.

        Returns
        -------
        ndarray
            ``(y, x)`` over the bounding box; NaN where nothing was measured.

        Examples
        --------
        >>> Slide([[[1, 2, 3], [4, 5, 6]]], mz=[100, 101, 102]).tic_image()
        array([[ 6., 15.]])
        """
        return Plane(self.coordinates, z).image(
            pixel_sums(self._data, [EVERYTHING], self._work())[0]
        )

    def mean_spectrum(self) -> SpectrumBaseModule:
        """The mean over all pixels, leaving out gaps.

        Returns
        -------
        SpectrumBaseModule
            On the slide's axis; for per-pixel axes, on that of ``resample()``. A region from
            ``select`` takes the axis of its whole slide, so that their means subtract.

        Examples
        --------
        >>> Slide([[1, 2, 3], [3, np.nan, 5]], mz=[100, 101, 102]).mean_spectrum().intensity
        array([2., 2., 4.])
        """
        data, work = self._data, self._work()
        require_unmixed(data)
        bins = means.slide_bins(data, work)
        return SpectrumBaseModule(*means.mean_spectrum(data, work, bins))

    def mass_shift(self, mz: ArrayLike) -> Array:
        """The drift that ``MSIPreprocessor.align`` took out of this slide.

        Parameters
        ----------
        mz : float or array_like
            Where along the axis.

        Returns
        -------
        ndarray
            By how many ppm each pixel read too high: ``(pixels, len(mz))``, or ``(pixels,)`` for
            one m/z.

        Examples
        --------
        >>> aligned = MSIPreprocessor.align(open_slide("data/simulated.imzML"))
        >>> aligned.mass_shift([800, 2000]).shape
        (227, 2)
        """
        return mass_shifts(self._data, mz, self._work())

    def plot_ion_image(self, mz: float, tolerance: float | str, **options: object) -> Axes:
        """Draw ``ion_image``.

        Parameters
        ----------
        mz, tolerance
            As for ``ion_image``.
        **options
            Those of ``massflow.view.plot_image``, such as ``ax``, ``z`` or ``cmap``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> open_slide("data/simulated.imzML").plot_ion_image(810.8, 6, cmap="magma")
        <Axes: xlabel='x', ylabel='y'>
        """
        if np.ndim(mz):
            raise TypeError("plot_ion_image draws one m/z. For several, call it for each.")
        sums = pixel_sums(self._data, windows_around(mz, tolerance), self._work())
        label = f"m/z {mz:.7g} ± {Width.parse(tolerance).at(mz):.3g}"
        return self._plot(sums[0], {"label": label, **options})

    def plot_tic_image(self, **options: object) -> Axes:
        """Draw ``tic_image``.

        Parameters
        ----------
        **options
            Those of ``massflow.view.plot_image``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> open_slide("data/simulated.imzML").plot_tic_image(percentile=100)
        <Axes: xlabel='x', ylabel='y'>
        """
        totals = pixel_sums(self._data, [EVERYTHING], self._work())[0]
        return self._plot(totals, {"label": "total ion current", **options})

    def _plot(self, values: Array, options: dict[str, Any]) -> Axes:
        from .view.images import plot_image

        return plot_image(self, values, **options)

    def check(self) -> list[Finding]:
        """Reasons to doubt the lazy steps that made this slide, from a sample of its pixels.

        A saved result cannot be checked, since it no longer holds the raw spectra.

        Returns
        -------
        list of massflow.quality.Finding
            Empty if there are none.

        Examples
        --------
        >>> slide = open_slide("data/simulated.imzML")
        >>> corrected, _ = MSIPreprocessor.baseline_correction(slide, "snip", m=3, baseline_scale=1)
        >>> [finding.code for finding in corrected.check()]
        ['climbs']
        """
        diagnosis.require_examinable(self._data)
        return diagnosis.check(self._data)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, object] | None = None,
    ) -> None:
        """Write one HTML page about the lazy steps that made this slide. Reads every pixel.

        Parameters
        ----------
        path : str or path
            A file or URL that ends in ``.html``.
        overwrite : bool, default False
            Replace an existing output.
        storage_options : dict, optional
            For fsspec, if the path is a URL.

        Examples
        --------
        >>> slide = open_slide("data/simulated.imzML").select(y=8)
        >>> MSIPreprocessor.baseline_correction(slide, "auto")[0].report("report.html")
        >>> from pathlib import Path
        >>> Path("report.html").is_file()
        True
        """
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
        """Some pixels, or a part of the m/z range. No value changes.

        A pixel must meet every condition. Pixels keep their order and their coordinates.

        Parameters
        ----------
        pixels : array_like, optional
            A mask with one value for each pixel or shaped like ``tic_image()``, or indices. A mask
            holds booleans, or 0 and 1. A pandas ``Series`` is aligned by its index.
        x, y, z : int or (low, high), optional
            One coordinate, or a range with both ends included. None is an open end.
        mz : (low, high), optional
            The same, of the m/z.

        Returns
        -------
        Slide
            Lazy, with the selection in its history.

        Examples
        --------
        >>> open_slide("data/simulated.imzML").select(x=(5, 9), y=8, mz=(None, 1000))
        <Slide: 5 pixels, 1,143 points, float32>
        """
        return self._then(Select.from_keys(pixels, x=x, y=y, z=z, mz=mz))

    def tissue_mask(self) -> Array:
        """Which pixels are on the tissue, by the ions that they hold.

        Off-tissue pixels lack the tissue's ions. If there is no clear evidence of any, every pixel
        with signal counts as tissue, with a warning. Pixels where the laser misfired never count.

        Returns
        -------
        ndarray of bool
            One for each pixel, in file order, as ``select`` takes them.

        Examples
        --------
        >>> means = np.tile([50] * 10 + [0] * 30, (12, 12, 1))  # ten ions of the matrix
        >>> means[3:9, 3:9] = [20] * 10 + [100] * 30  # and thirty of the tissue
        >>> counts = np.random.default_rng(0).poisson(means)
        >>> mz = np.geomspace(200, 900, 40)
        >>> slide = Slide(counts, mz, metadata={"spectrum_type": "centroid"})
        >>> slide.select(slide.tissue_mask())
        <Slide: 36 pixels, 40 points, int64>
        """
        return tissue_mask(self._data, self._work())

    def map(
        self, function: Callable[[Array, Array], ArrayLike], *, workers: int | None = None
    ) -> Array:
        """Measure each pixel with a function of your own.

        It runs now, on threads or on the active Dask client. An error in it names the pixel.

        Parameters
        ----------
        function : callable
            ``function(mz, intensity)`` gives one number, or ``k`` of them for every pixel. Integer
            intensities arrive as float64, so that they cannot overflow.
        workers : int, optional
            Threads; by default all the cores that this process may use.

        Returns
        -------
        ndarray
            ``(pixels,)`` or ``(pixels, k)``. NaN for a pixel without points, if the function fails
            on it.

        Examples
        --------
        >>> slide = Slide([[1, 9, 3], [7, 5, 6]], mz=[100.0, 101.0, 102.0])
        >>> slide.map(lambda mz, intensity: mz[intensity.argmax()])  # the base peak
        array([101., 100.])
        """
        return mapped(self._data, function, self._work(workers))

    def resample(
        self,
        step: float | str | None = None,
        mz_range: tuple[float, float] | None = None,
        *,
        keep: str = "sum",
    ) -> Self:
        """Put all the spectra on one new axis.

        Parameters
        ----------
        step : float or str, optional
            The width of a bin: in Da, or like ``"5ppm"``. By default it follows the data's own
            spacing.
        mz_range : (float, float), optional
            What the bins cover; points beyond them are dropped. Without it, per-pixel axes are read
            once, now, to find their range.
        keep : {"sum", "height"}, default "sum"
            Whether each pixel's summed intensity stays, or the height of its peaks.

        Returns
        -------
        Slide
            Lazy.

        Examples
        --------
        >>> open_slide("data/simulated.imzML").resample(2, mz_range=(600, 1000))
        <Slide: 227 pixels, 201 points, float32>
        """
        return self._then(Resampling.from_keys(mz_step=step, mz_range=mz_range, keep=keep))

    def persist(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        keep_baseline: bool = False,
        workers: int | None = None,
        memory: int | str | None = None,
        progress: bool = True,
    ) -> Self:
        """Run the steps once, into a store that is quick to read by m/z and by pixel.

        No value changes. Afterwards an ion image reads only its window, and the TIC image and the
        mean spectrum are at hand. The store takes about twice the room of a saved one.

        Parameters
        ----------
        path : str or path, optional
            A ``.zarr`` folder to keep, which ``open_slide`` opens later. By default the store is
            temporary, and is removed once the slide is no longer used.
        overwrite, keep_baseline, workers, memory
            As for ``save``.
        progress : bool, default True
            Show a progress bar.

        Returns
        -------
        Slide

        Examples
        --------
        >>> corrected, _ = MSIPreprocessor.baseline_correction(open_slide("data/simulated.imzML"))
        >>> corrected.persist(progress=False).ion_image([810.8, 1200], 6).shape
        (2, 15, 20)
        """
        work = self._work(workers)
        options = Options(work.workers, overwrite, False, keep_baseline, memory, progress)
        return self._as(persist(self._data, path, options), work)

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
        storage_options: Mapping[str, object] | None = None,
    ) -> None:
        """Stream to disk or a URL, on the active Dask client if there is one.

        The output appears under its name only once it is complete.

        Parameters
        ----------
        path : str or path
            Its extension gives the format: ``.zarr``, ``.imzML``, ``.h5``, ``.hdf5``, ``.npz``,
            ``.npy``, ``.csv``, ``.tsv``, ``.txt`` or ``.cdf``.
        overwrite : bool, default False
            Replace an existing output.
        resume : bool, default False
            Carry on with an interrupted Zarr output.
        keep_baseline : bool, default False
            Store the subtracted baseline too, in Zarr, HDF5 or npz.
        workers : int, optional
            Threads; by default all the cores that this process may use.
        memory : int or str, optional
            A budget: in bytes, or like ``"2GB"``.
        progress : bool, default False
            Show a progress bar.
        storage_options : dict, optional
            For fsspec, if the path is a URL.

        Examples
        --------
        >>> MSIPreprocessor.normalize(open_slide("data/simulated.imzML")).save("normalized.zarr")
        >>> [entry["step"] for entry in open_slide("normalized.zarr").history]
        ['normalize']
        """
        workers = self._work(workers).workers
        options = Options(workers, overwrite, resume, keep_baseline, memory, progress)
        save(self._data, path, options, storage_options)


def unwrapped(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A step's keywords, with each ``Slide`` among them replaced by its ``Dataset``."""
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
    storage_options: Mapping[str, object] | None = None,
) -> Slide:
    """Open a slide, reading its index but no spectra.

    The keywords say what a file does not. If one of them is needed, the error names it.

    Parameters
    ----------
    path : str or path
        A file, a folder, or a URL such as ``s3://lab/a.imzML``. Its extension gives the format:
        imzML, Zarr, HDF5, MATLAB 7.3, npz, npy, text, mzML or ANDI netCDF. A folder of spectra
        opens too, and with the extra ``bruker`` a timsTOF's ``.d`` folder.
    dataset : str, optional
        The array of intensities; in text, their column, by name or by number from 1.
    mz : str, path or array_like, optional
        The axis: a name in the file, an npy or text file, or the values.
    mz_dim : int, optional
        The dimension that runs along m/z, from 0.
    decimal : {".", ","}, optional
        The decimal mark of text.
    spectrum_type : {"profile", "centroid"}, optional
        Overrides the type that is detected from the data. For a Bruker TSF run, ``"centroid"``
        reads the vendor's centroids.
    polarity : {"positive", "negative"}, optional
        Only these spectra, of a file that mixes them.
    ms_level : int, optional
        Only the spectra of this MS level.
    storage_options : dict, optional
        For fsspec, if the path is a URL.

    Returns
    -------
    Slide

    Raises
    ------
    FormatError
        If the file is damaged or ambiguous.

    Examples
    --------
    >>> open_slide("data/simulated.imzML")
    <Slide: 227 pixels, 4,000 points, float32>
    """
    where = {"dataset": dataset, "mz": mz, "mz_dim": mz_dim, "decimal": decimal}
    which = {"polarity": polarity, "ms_level": ms_level}
    return Slide._of(open_dataset(path, spectrum_type, storage_options, **where, **which))
