"""The front door: every preprocessing step, for every kind of input."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .baseline.method import Method
from .core.arrays import on_array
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
from .tables.table import FeatureTable


class MSIPreprocessor:
    """Preprocessing steps. Each returns new data of the kind it was given.

    ``data`` is a NumPy array of any shape, a ``SpectrumBaseModule``, an xarray ``DataArray``,
    or, with lazy results, a Dask, Zarr or h5py array or a ``Slide``. For bare arrays, ``mz``
    is the axis and ``axis`` the dimension that it runs along. ``workers`` defaults to all the
    cores that this process may use; lazy arrays run on Dask's scheduler instead.
    """

    @staticmethod
    def baseline_correction(
        data: Any,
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
        axis: int | str = -1,
        clip: bool = True,
        workers: int | None = None,
        **parameters: Any,
    ) -> tuple[Any, Any]:
        """Return ``(corrected, baseline)``.

        ``baseline = baseline_scale * estimate`` and ``corrected = max(data - baseline, 0)``;
        ``clip=False`` keeps negatives. ``baseline_scale`` defaults to 0.6 for ASLS and SNIP,
        which leaves 40% of the baseline in, and to 1 for the other methods. A parameter left
        out takes the method's default: see the classes in ``massflow.baseline``.

        NaN and infinite points are bridged for the estimate and are NaN in both results.
        """
        parameters.update(lam=lam, p=p, niter=niter, m=m, decreasing=decreasing, epsilon=epsilon)
        step = Correction.of(method, baseline_scale, clip, **unwrapped(parameters))
        corrected, baseline = run([step], data, mz, axis, workers, ("values", "baseline"))
        return corrected, baseline

    @staticmethod
    def subtract_blank(
        data: Any,
        blank: Any = None,
        *,
        mask: Any = None,
        clip: bool = True,
        mz: ArrayLike | None = None,
        axis: int | str = -1,
        workers: int | None = None,
    ) -> Any:
        """Return ``max(data - blank, 0)``; ``clip=False`` keeps negatives.

        ``blank`` is a spectrum, a 1-D array, or a ``Slide`` or its path, whose mean is taken.
        Its axis must be that of the data. Instead, ``mask`` is True at the off-tissue pixels of
        ``data`` itself: an image like ``tic_image()``, or one value for each pixel. Either mean
        is taken now, even for lazy data.
        """
        step = BlankSubtraction(**unwrapped({"blank": blank, "mask": mask, "clip": clip}))
        return run([step], data, mz, axis, workers)[0]

    @staticmethod
    def smooth(
        data: Any,
        method: str = "savgol",
        *,
        mz: ArrayLike | None = None,
        axis: int | str = -1,
        workers: int | None = None,
        **parameters: Any,
    ) -> Any:
        """Return the smoothed spectra, as SciPy's filters give them. Widths are in samples.

        ``"savgol"`` takes ``window=7`` and ``order=2``, ``"gaussian"`` takes ``sigma=1``, and
        ``"moving_average"`` takes ``window=5``. Gaps are bridged, and are NaN in the result.
        """
        return run([Smoothing.from_keys(method, **parameters)], data, mz, axis, workers)[0]

    @staticmethod
    def normalize(
        data: Any,
        method: str = "tic",
        *,
        mz: ArrayLike | None = None,
        axis: int | str = -1,
        workers: int | None = None,
        **parameters: Any,
    ) -> Any:
        """Return each spectrum divided by its ``"tic"`` (sum), ``"rms"`` or ``"median"``.

        ``"reference"`` divides by the sum within the m/z ``reference ± tolerance`` (in Da, or
        like ``"10ppm"``). An all-zero pixel stays zero. Any other pixel without a positive
        divisor becomes NaN, with a warning.
        """
        return run([Normalization.from_keys(method, **parameters)], data, mz, axis, workers)[0]

    @staticmethod
    def align(
        slide: Any,
        reference: Any = None,
        tolerance: float | str | None = None,
        *,
        workers: int | None = None,
    ) -> Any:
        """Return a lazy slide without the drift of m/z from pixel to pixel.

        A shared axis stays, and areas are kept; per-pixel axes only move. ``reference`` is an
        earlier aligned slide or its path, which puts a study on one scale, or known m/z values or
        a compound list, which recalibrate. ``tolerance`` is the largest drift to look for, in Da
        or like ``"50ppm"``; by default it is estimated. The drift is learned now, from a sample.
        """
        step = Alignment.from_keys(**unwrapped({"reference": reference, "tolerance": tolerance}))
        return run([step], slide, None, -1, workers)[0]

    @staticmethod
    def pick_peaks(data: Any, snr: float = 3.0, *, workers: int | None = None) -> Any:
        """Return the centroids of a ``Slide`` (lazily) or of a ``SpectrumBaseModule``.

        A peak is kept if its height over the local background is ``snr`` times the local noise.
        The peak width is learned now, from a sample. Centroids pass through, with a warning.
        """
        return run([PeakPicking(snr)], data, None, -1, workers)[0]

    @staticmethod
    def apply(
        data: Any,
        function: Callable[[Array, Array], ArrayLike],
        *,
        mz: ArrayLike | None = None,
        axis: int | str = -1,
        workers: int | None = None,
    ) -> Any:
        """Return the data with ``function(mz, intensity)`` in place of each spectrum's intensities.

        The function returns one value for each point. An error in it names the pixel. The history
        holds a fingerprint of its code and of the values that it uses, so a job does not resume
        with another function.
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
            data = data._then(step, workers)
        return [data if field == "values" else data._then(TakeBaseline()) for field in fields]
    if not isinstance(data, SpectrumBaseModule):
        return on_array(steps, data, fields, mz, axis, Work(workers))
    if any(step.moves_axis for step in steps):
        alone = Slide(data.intensity[None, None], data.mz_list, metadata=data._metadata)
        for step in steps:
            alone = alone._then(step, workers)
        result = alone[0]
        result.coordinates = list(data.coordinates)
        return [result]
    results = on_array(steps, data.intensity, fields, data.mz_list, -1, Work(workers))
    if fields[0] == "values":
        results[0] = data._with(results[0])
    return results


def estimate_baseline(
    data: Any,
    method: str | Method = "asls",
    *,
    mz: ArrayLike | None = None,
    axis: int | str = -1,
    workers: int | None = None,
    **parameters: Any,
) -> Any:
    """The unscaled estimate alone. Arguments are those of ``baseline_correction``."""
    step = Correction.estimating(method, **unwrapped(parameters))
    return run([step], data, mz, axis, workers, ("baseline",))[0]


def baseline_quality(
    data: Any, baseline: Any, *, axis: int | str = -1, clip: bool = True, workers: int | None = None
) -> dict[str, Any]:
    """Eight metrics for each spectrum, by name; docs/methods.md defines them.

    ``data`` is the uncorrected input and ``baseline`` what was subtracted, as
    ``baseline_correction`` takes and returns them. Each value has the shape of ``data`` without
    ``axis``: a float for one spectrum, lazy for lazy arrays, and in pixel order for a ``Slide``.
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
) -> list[finding.Feature]:
    """One feature for each ion that has a peak in at least ``min_frequency`` of a slide's pixels.

    Each has ``name``, ``mz``, ``tolerance`` (half its window), ``frequencies`` (one for each
    slide), ``frequency`` (the highest) and ``score``. Give the list to ``feature_table``. Align
    the slides first, and correct the baseline of profiles.
    """
    listed = [slides] if isinstance(slides, Slide | str) else list(slides)
    if not listed or not all(isinstance(slide, Slide) for slide in listed):
        raise TypeError("slides must be a Slide or a list of them. Use open_slide for a file.")
    frequency = finding.Search(min_frequency).min_frequency
    return finding.find_features([s._data for s in listed], frequency, listed[0]._work(workers))


def feature_table(
    slide: Slide,
    compounds: str | os.PathLike[str] | Iterable[Any] | None = None,
    *,
    snr: float | None = None,
    tolerance: float | str | None = None,
    spacing: str = "axis",
    spectrum_type: str = "auto",
    decimal: str | None = None,
    workers: int | None = None,
) -> FeatureTable:
    """The area of each compound in each pixel, as ``integrate_peak`` gives it.

    ``compounds`` is a CSV or xlsx file, the result of ``find_features``, or tuples
    ``(name, mz, tolerance, baseline)``. ``tolerance`` serves those that have none. Without
    ``compounds``, the windows are those of ``find_features``. With ``snr``, or under four pixels,
    they are the peaks of the mean spectrum with that signal-to-noise ratio (5). A compound outside
    the m/z range is NaN, with a warning. Centroids are summed.
    """
    if not isinstance(slide, Slide):
        raise TypeError(f"slide must be a Slide, not {type(slide).__name__}. Use open_slide.")
    width = None if tolerance is None else Width.parse(tolerance)
    extraction = Extraction(snr, spacing, spectrum_type, width)
    listed = extraction.listed(compounds, decimal)
    return extraction.measure(slide._data, listed, slide._work(workers))
