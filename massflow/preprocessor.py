"""The public calls for every preprocessing step, on every kind of input."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, overload

from numpy.typing import ArrayLike

from .baseline.method import Method
from .core.array_source import Sliceable
from .core.arrays import DEFAULT_AXIS, on_array
from .core.block import Array
from .core.step import Step
from .core.units import Width
from .core.work import Work
from .features import finding
from .features.extraction import Extraction
from .quality import assessment
from .slide import Slide, unwrapped
from .spectrum import SpectrumBaseModule
from .steps.alignment import Alignment
from .steps.blank_subtraction import BlankSubtraction
from .steps.correction import Correction, TakeBaseline
from .steps.normalization import Normalization
from .steps.picking import PeakPicking
from .steps.smoothing import Smoothing
from .steps.user_function import UserFunction
from .tables.compound import Compound, Feature
from .tables.table import FeatureTable

AnySpectra = Slide | SpectrumBaseModule | Sliceable
# These tell a type checker that a call returns the kind of data that it was given.
Spectra = TypeVar("Spectra", Slide, SpectrumBaseModule, Array, Sliceable)
Several = TypeVar("Several", Slide, Array, Sliceable)
WithAxis = TypeVar("WithAxis", Slide, SpectrumBaseModule)


class MSIPreprocessor:
    """The preprocessing steps, as static methods. Each returns new data of the kind it was given.

    The usual order is ``subtract_blank``, ``baseline_correction``, ``smooth``, ``normalize``,
    ``align``, ``pick_peaks``. Chained steps on a slide read each block once. They share these
    parameters:

    - ``data`` is never changed. A ``Slide`` gives a lazy ``Slide`` with the step in its history,
      and a ``SpectrumBaseModule`` a new one. A NumPy array of any shape gives one of that shape, an
      xarray ``DataArray`` one with its coordinates, and a Dask, Zarr or h5py array a lazy Dask
      array. Values have the type ``np.result_type(input, np.float32)``.
    - ``mz`` is the axis of a bare array; by default a ``DataArray``'s coordinate, or the sample
      index.
    - ``axis`` is the dimension of a bare array that runs along m/z; of a ``DataArray`` also by
      name. If it is left out, it is the one that a ``DataArray`` calls ``m/z``, ``mz``, ``mass`` or
      the like, and otherwise the last.
    - ``workers`` is the number of threads, by default all the cores that this process may use. Lazy
      arrays run on Dask's scheduler instead.

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> corrected, baseline = MSIPreprocessor.baseline_correction(slide, "auto")
    >>> result = MSIPreprocessor.normalize(MSIPreprocessor.smooth(corrected))
    >>> [entry["step"] for entry in result.history]
    ['baseline', 'smooth', 'normalize']
    """

    @overload
    @staticmethod
    def baseline_correction(
        data: SpectrumBaseModule,
        method: str | Method = "asls",
        lam: float | None = None,
        p: float | None = None,
        niter: int | None = None,
        baseline_scale: float | None = None,
        m: int | None = None,
        decreasing: bool | None = None,
        epsilon: float | None = None,
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        clip: bool = True,
        workers: int | None = None,
        **parameters: object,
    ) -> tuple[SpectrumBaseModule, Array]: ...

    @overload
    @staticmethod
    def baseline_correction(
        data: Several,
        method: str | Method = "asls",
        lam: float | None = None,
        p: float | None = None,
        niter: int | None = None,
        baseline_scale: float | None = None,
        m: int | None = None,
        decreasing: bool | None = None,
        epsilon: float | None = None,
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        clip: bool = True,
        workers: int | None = None,
        **parameters: object,
    ) -> tuple[Several, Several]: ...

    @staticmethod
    def baseline_correction(
        data: AnySpectra,
        method: str | Method = "asls",
        lam: float | None = None,
        p: float | None = None,
        niter: int | None = None,
        baseline_scale: float | None = None,
        m: int | None = None,
        decreasing: bool | None = None,
        epsilon: float | None = None,
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        clip: bool = True,
        workers: int | None = None,
        **parameters: object,
    ) -> tuple[AnySpectra, AnySpectra]:
        """Estimate the baseline of each spectrum, and subtract it.

        NaN and infinite points are bridged for the estimate, and are NaN in both results. Dead
        channels, which are zeros amid a clear background, are bridged too. A spectrum that is too
        short for its method has a zero baseline.

        Parameters
        ----------
        data : Slide, SpectrumBaseModule or array
            The spectra.
        method : str or method object, default "asls"
            A class of ``massflow.baseline``: its name, such as ``"auto"`` or ``"snip"``, or an
            instance. A parameter that is left out takes that one's value.
        lam : float, optional
            Stiffness of the penalised methods: larger gives a smoother baseline.
        p : float, optional
            Of ASLS, the weight of points above the baseline, between 0 and 1.
        niter : int, optional
            Most solves of an iterative method.
        baseline_scale : float from 0 to 1, optional
            The share of the estimate to subtract. It defaults to 0.6 for ASLS and SNIP, which
            leaves 40% of the baseline in, and to 1 for the other methods.
        m : int, optional
            Half-window of the windowed methods, in samples.
        decreasing, epsilon : optional
            SNIP's order of windows, and its stopping rule.
        clip : bool, default True
            Set negative results to zero.
        mz, axis, workers
            As ``MSIPreprocessor`` describes them.
        **parameters
            The method's other parameters, such as ``degree``.

        Returns
        -------
        corrected : like data
            ``max(data - baseline, 0)``.
        baseline : like data
            ``baseline_scale * estimate``; for a ``SpectrumBaseModule``, a 1-D array.

        Examples
        --------
        >>> y = np.array([10, 10, 10, 50, 10, 10, 10])
        >>> MSIPreprocessor.baseline_correction(y, "snip", m=2, epsilon=0, baseline_scale=1)[0]
        array([ 0.,  0.,  0., 40.,  0.,  0.,  0.])
        >>> MSIPreprocessor.baseline_correction(y, "snip", m=2, epsilon=0)[0]  # 60% is subtracted
        array([ 4.,  4.,  4., 44.,  4.,  4.,  4.])
        """
        parameters.update(lam=lam, p=p, niter=niter, m=m, decreasing=decreasing, epsilon=epsilon)
        step = Correction.of(method, baseline_scale, clip, **unwrapped(parameters))
        corrected, baseline = run([step], data, mz, axis, workers, ("values", "baseline"))
        return corrected, baseline

    @staticmethod
    def subtract_blank(
        data: Spectra,
        blank: AnySpectra | str | os.PathLike[str] | None = None,
        *,
        mask: ArrayLike | os.PathLike[str] | None = None,
        clip: bool = True,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        workers: int | None = None,
    ) -> Spectra:
        """Subtract a blank, such as the spectrum of the matrix alone.

        Give either ``blank`` or ``mask``. Their mean is taken now, even for lazy data. An all-zero
        pixel stays zero.

        Profiles and their blank must share one axis, so ``Slide.resample`` those that have their
        own. From centroids with their own m/z in each pixel, the blank's mean is subtracted within
        the window of each ion that recurs in the slide, and no point is added.

        Parameters
        ----------
        data : Slide, SpectrumBaseModule or array
            The spectra.
        blank : SpectrumBaseModule, 1-D array, Slide or path, optional
            One spectrum, or a slide whose mean is taken. That slide is refused if only one of the
            two was normalised, or if only ``data`` has lost its baseline.
        mask : array_like of bool or path, optional
            True at the off-tissue pixels of ``data`` itself: an image like ``tic_image()``, one
            value for each pixel, or an npy file of either. For an array, it has the array's shape
            without m/z.
        clip : bool, default True
            Set negative results to zero.
        mz, axis, workers
            As ``MSIPreprocessor`` describes them.

        Returns
        -------
        like data
            ``max(data - blank, 0)``.

        Examples
        --------
        >>> spectra = np.array([[2, 1, 2], [5, 9, 1]])
        >>> MSIPreprocessor.subtract_blank(spectra, mask=[True, False])[1]
        array([3., 8., 0.])
        """
        step = BlankSubtraction(**unwrapped({"blank": blank, "mask": mask, "clip": clip}))
        return run([step], data, mz, axis, workers)[0]

    @staticmethod
    def smooth(
        data: Spectra,
        method: str = "savgol",
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        workers: int | None = None,
        **parameters: object,
    ) -> Spectra:
        """Smooth each spectrum, as SciPy's filters do with their default ends.

        Keep the window near the peaks' width at half height. Gaps are bridged, and are NaN in the
        result. Centroids pass through, with a warning.

        Parameters
        ----------
        data : Slide, SpectrumBaseModule or array
            The spectra.
        method : {"savgol", "gaussian", "moving_average"}, default "savgol"
            SciPy's ``savgol_filter``, ``gaussian_filter1d`` or ``uniform_filter1d``. Savitzky-Golay
            can dip below zero beside a sharp peak.
        mz, axis, workers
            As ``MSIPreprocessor`` describes them.
        **parameters
            - ``window``: an odd number of samples, up to 10,001; 7 for savgol, 5 for
              moving_average.
            - ``order``: the degree of savgol's polynomial, from 0 to 10 and under ``window``; 2.
            - ``sigma``: the Gaussian's standard deviation in samples, from 0.01 to 1,000; 1.
            - ``adds_points``: whether a slide whose zeros were dropped gets back those that its
              peaks spread onto. By default it does if a peak would lose over 1% of its area.

        Returns
        -------
        like data

        Examples
        --------
        >>> MSIPreprocessor.smooth(np.array([3, 3, 9, 3, 3]), "moving_average", window=3)
        array([3., 5., 5., 5., 3.])
        """
        return run([Smoothing.from_keys(method, **parameters)], data, mz, axis, workers)[0]

    @staticmethod
    def normalize(
        data: Spectra,
        method: str = "tic",
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        workers: int | None = None,
        **parameters: object,
    ) -> Spectra:
        """Divide each spectrum by a measure of its size.

        Gaps are left out of that. An all-zero pixel stays zero. Any other pixel without a positive
        divisor becomes NaN, with a warning.

        Parameters
        ----------
        data : Slide, SpectrumBaseModule or array
            The spectra.
        method : {"tic", "rms", "median", "reference"}, default "tic"
            The sum of its intensities, their root mean square, their median with zeros included, or
            their sum within ``reference ± tolerance``.
        mz, axis, workers
            As ``MSIPreprocessor`` describes them.
        **parameters
            For ``"reference"``: ``reference``, the ion's m/z, and ``tolerance``, in Da or like
            ``"10ppm"``.

        Returns
        -------
        like data

        Examples
        --------
        >>> MSIPreprocessor.normalize(np.array([1, 3, 4]))
        array([0.125, 0.375, 0.5  ])
        """
        return run([Normalization.from_keys(method, **parameters)], data, mz, axis, workers)[0]

    @staticmethod
    def align(
        slide: WithAxis,
        reference: Slide | os.PathLike[str] | ArrayLike | Sequence[Compound] | None = None,
        tolerance: float | str | None = None,
        *,
        workers: int | None = None,
    ) -> WithAxis:
        """Take out the drift of m/z from pixel to pixel.

        A shared axis stays, and areas are kept; per-pixel axes only move. The drift is learned now,
        from a sample. A pixel is moved only on evidence that it is off.

        Parameters
        ----------
        slide : Slide
            Profiles or centroids.
        reference : Slide, path or array_like, optional
            An earlier aligned slide or its path, which puts a study on one scale; or known m/z
            values or a compound list, which recalibrate. By default, the slide's own recurring
            peaks.
        tolerance : float or str, optional
            The largest drift to look for: in Da, or like ``"50ppm"``, and under 10% of the m/z. By
            default it is estimated.
        workers : int, optional
            Threads; by default all the cores that this process may use.

        Returns
        -------
        Slide
            Lazy. Its ``mass_shift`` gives the drift.

        Examples
        --------
        >>> from massflow.simulation import Scene, Simulation
        >>> slide = Simulation(Scene(width=12, height=9, drift=1000, centroids=True)).slide()
        >>> shifts = MSIPreprocessor.align(slide).mass_shift(1500)
        >>> round(float(shifts.std()), -2)  # ppm
        900.0
        """
        step = Alignment.from_keys(**unwrapped({"reference": reference, "tolerance": tolerance}))
        return run([step], slide, None, -1, workers)[0]

    @staticmethod
    def pick_peaks(data: WithAxis, snr: float = 3.0, *, workers: int | None = None) -> WithAxis:
        """Turn profiles into centroids.

        The peak width is learned now, from a sample. Centroids pass through, with a warning.

        Parameters
        ----------
        data : Slide or SpectrumBaseModule
            The profiles.
        snr : float from 0.1, default 3
            A peak is kept if its height over the local background is so many times the local noise.
        workers : int, optional
            Threads; by default all the cores that this process may use.

        Returns
        -------
        like data
            The m/z and the height of each peak. A slide is lazy, and each pixel has its own axis.

        Examples
        --------
        >>> spectrum = open_slide("data/simulated.imzML")[100]
        >>> MSIPreprocessor.pick_peaks(spectrum, snr=30).mz_list[:3].round()
        array([ 571.,  811., 1046.])
        """
        return run([PeakPicking(snr)], data, None, -1, workers)[0]

    @staticmethod
    def apply(
        data: Spectra,
        function: Callable[[Array, Array], ArrayLike],
        *,
        mz: ArrayLike | None = None,
        axis: int | str = DEFAULT_AXIS,
        workers: int | None = None,
    ) -> Spectra:
        """Run a function of your own on each spectrum, as a step.

        An error in it names the pixel. For lazy data, the function and the values that it uses are
        copied now, so later changes to them have no effect. The history holds their fingerprint,
        so a job does not resume with another function.

        Parameters
        ----------
        data : Slide, SpectrumBaseModule or array
            The spectra.
        function : callable
            ``function(mz, intensity)`` gives the new intensities, one for each point. A function
            of one array, such as ``np.log1p``, is refused. Spectra without points are skipped.
        mz, axis, workers
            As ``MSIPreprocessor`` describes them.

        Returns
        -------
        like data

        Examples
        --------
        >>> MSIPreprocessor.apply(np.array([1, 4, 9]), lambda mz, intensity: np.sqrt(intensity))
        array([1., 2., 3.])
        """
        return run([UserFunction.from_keys(function)], data, mz, axis, workers)[0]


def run(
    steps: Sequence[Step],
    data: Any,
    mz: Any,
    axis: int | str,
    workers: int | None,
    fields: Sequence[str] = ("values",),
) -> list[Any]:
    """Steps on any kind of input. One result for each of ``fields``: "values" or "baseline"."""
    if isinstance(data, Slide | SpectrumBaseModule) and (mz is not None or axis != -1):
        raise TypeError(f"A {type(data).__name__} has its own axis; leave out mz and axis.")
    if isinstance(data, Slide):
        for step in steps:
            step.review(data._data)
        data = data._then(*steps, workers=workers)
        return [data if field == "values" else data._then(TakeBaseline()) for field in fields]
    if not isinstance(data, SpectrumBaseModule):
        return on_array(steps, data, fields, mz, axis, Work(workers))
    if any(step.moves_axis for step in steps):
        alone = Slide(data.intensity[None, None], data.mz_list, metadata=data._metadata)
        result = alone._then(*steps, workers=workers)[0]
        result.coordinates = list(data.coordinates)
        return [result]
    results = on_array(
        steps, data.intensity, fields, data.mz_list, -1, Work(workers), data._centroids
    )
    if fields[0] == "values":
        results[0] = data._with(results[0])
    return results


@overload
def estimate_baseline(
    data: SpectrumBaseModule,
    method: str | Method = "asls",
    *,
    mz: ArrayLike | None = None,
    axis: int | str = DEFAULT_AXIS,
    workers: int | None = None,
    **parameters: object,
) -> Array: ...


@overload
def estimate_baseline(
    data: Several,
    method: str | Method = "asls",
    *,
    mz: ArrayLike | None = None,
    axis: int | str = DEFAULT_AXIS,
    workers: int | None = None,
    **parameters: object,
) -> Several: ...


def estimate_baseline(
    data: AnySpectra,
    method: str | Method = "asls",
    *,
    mz: ArrayLike | None = None,
    axis: int | str = DEFAULT_AXIS,
    workers: int | None = None,
    **parameters: object,
) -> AnySpectra:
    """Estimate the baseline of each spectrum, without scaling or subtracting it.

    Parameters
    ----------
    data, method, **parameters
        As for ``MSIPreprocessor.baseline_correction``.
    mz, axis, workers
        As ``MSIPreprocessor`` describes them.

    Returns
    -------
    like data
        For a ``SpectrumBaseModule``, a 1-D array.

    Examples
    --------
    >>> estimate_baseline(np.array([10, 11, 50, 13, 14]), "rubberband")
    array([10., 11., 12., 13., 14.])
    """
    step = Correction.estimating(method, **unwrapped(parameters))
    return run([step], data, mz, axis, workers, ("baseline",))[0]


@overload
def baseline_quality(
    data: SpectrumBaseModule,
    baseline: AnySpectra,
    *,
    axis: int | str = DEFAULT_AXIS,
    clip: bool = True,
    workers: int | None = None,
) -> dict[str, float]: ...


@overload
def baseline_quality(
    data: Slide | Array,
    baseline: AnySpectra,
    *,
    axis: int | str = DEFAULT_AXIS,
    clip: bool = True,
    workers: int | None = None,
) -> dict[str, Array]: ...


@overload
def baseline_quality(
    data: Sliceable,
    baseline: AnySpectra,
    *,
    axis: int | str = DEFAULT_AXIS,
    clip: bool = True,
    workers: int | None = None,
) -> dict[str, Sliceable]: ...


def baseline_quality(
    data: AnySpectra,
    baseline: AnySpectra,
    *,
    axis: int | str = DEFAULT_AXIS,
    clip: bool = True,
    workers: int | None = None,
) -> Mapping[str, float | Sliceable]:
    """Eight metrics of each spectrum's correction.

    Gaps are left out, and an undefined value is NaN.

    Parameters
    ----------
    data : Slide, SpectrumBaseModule or array
        The uncorrected spectra.
    baseline : like data
        What was subtracted, as ``baseline_correction`` returns it.
    clip : bool, default True
        Whether negative results were set to zero.
    axis, workers
        As ``MSIPreprocessor`` describes them.

    Returns
    -------
    dict
        Each value has the shape of ``data`` without ``axis``: a float for one spectrum, lazy for
        lazy arrays, and in pixel order for a ``Slide``.

        - ``tic_ratio``: the positive sum of the result over that of the data.
        - ``corr_all``: the Pearson correlation of the data and the result.
        - ``negative_fraction``: the share of ``data - baseline`` below zero, before clipping.
        - ``negative_ratio``: the share of the result below zero; 0 when clipped.
        - ``baseline_rmse``: the RMS of the baseline.
        - ``baseline_range``: its maximum less its minimum.
        - ``baseline_smoothness``: the RMS of its second difference.
        - ``residual_rmse``: the RMS of ``data - baseline``.

    Examples
    --------
    >>> baseline_quality(np.array([10, 10, 70, 10]), np.full(4, 10))["tic_ratio"]
    0.6
    """
    if isinstance(data, Slide):
        under = baseline._data if isinstance(baseline, Slide) else baseline
        return assessment.of_slide(data._data, under, clip, Work(workers))
    values, baseline = (
        a.intensity if isinstance(a, SpectrumBaseModule) else a for a in (data, baseline)
    )
    mz = getattr(data, "mz_list", None)
    return assessment.of_arrays(values, baseline, mz, axis, clip, workers)


def find_features(
    slides: Slide | Iterable[Slide], min_frequency: float = 0.01, *, workers: int | None = None
) -> list[Feature]:
    """One feature for each ion whose peaks recur beyond chance in any one slide.

    Align the slides first, and correct the baseline of profiles.

    Parameters
    ----------
    slides : Slide or list of Slide
        Of one polarity, and all profiles or all centroids.
    min_frequency : float from 0 to 1, default 0.01
        The least share of a slide's pixels with a peak of the ion.
    workers : int, optional
        Threads; by default all the cores that this process may use.

    Returns
    -------
    list of Feature
        In rising m/z, as ``feature_table`` takes them.

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> corrected, _ = MSIPreprocessor.baseline_correction(slide, "auto", clip=False)
    >>> [round(feature.mz) for feature in find_features(corrected, min_frequency=0.9)]
    [811, 1233, 2090, 2342]
    """
    listed = [slides] if isinstance(slides, Slide | str) else list(slides)
    if not listed or not all(isinstance(slide, Slide) for slide in listed):
        raise TypeError("slides must be a Slide or a list of them. Use open_slide for a file.")
    frequency = finding.Search(min_frequency).min_frequency
    return finding.find_features([s._data for s in listed], frequency, listed[0]._work(workers))


def feature_table(
    slide: Slide,
    compounds: str | os.PathLike[str] | Iterable[Compound | Sequence[object]] | None = None,
    *,
    snr: float | None = None,
    tolerance: float | str | None = None,
    spacing: str = "axis",
    spectrum_type: str = "auto",
    decimal: str | None = None,
    workers: int | None = None,
) -> FeatureTable:
    """The area of each compound in each pixel, as ``integrate_peak`` gives it.

    Centroids have no area, and are summed. A compound outside the m/z range is NaN, with a warning.

    Parameters
    ----------
    slide : Slide
        The spectra.
    compounds : path or list, optional
        A CSV or xlsx compound list, the result of ``find_features``, or tuples
        ``(name, mz, tolerance, baseline)``, of which the last two may be left out. By default, the
        windows of ``find_features``.
    snr : float from 0.01, optional
        In place of ``compounds``: take the peaks of the mean spectrum with this signal-to-noise
        ratio. A slide of under four pixels always takes those, at 5 by default.
    tolerance : float or str, optional
        Half of the window, for compounds that have none: in Da, or like ``"10ppm"``.
    spacing : {"axis", "unit"}, default "axis"
        Integrate over the m/z, or over the sample index.
    spectrum_type : {"auto", "profile", "centroid"}, default "auto"
        Overrides the type that is detected from the data.
    decimal : {".", ","}, optional
        The decimal mark of the compound list.
    workers : int, optional
        Threads; by default all the cores that this process may use.

    Returns
    -------
    FeatureTable

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> feature_table(slide, [("A", 570.74, 4.2), ("B", 810.8, "8000ppm", False)])
    <FeatureTable: 227 pixels, 2 compounds>
    """
    if not isinstance(slide, Slide):
        raise TypeError(f"slide must be a Slide, not {type(slide).__name__}. Use open_slide.")
    width = None if tolerance is None else Width.parse(tolerance)
    extraction = Extraction(snr, spacing, spectrum_type, width)
    listed = extraction.listed(compounds, decimal)
    return extraction.measure(slide._data, listed, slide._work(workers))
