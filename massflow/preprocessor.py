"""The front door: every preprocessing step, for every kind of input."""

from typing import Any

from numpy.typing import ArrayLike

from .baseline.method import Method
from .inputs import run_step
from .slide import Slide, steps_so_far
from .source import Step
from .steps.blank_subtraction import BlankSubtraction
from .steps.correction import Correction
from .steps.order import check_order
from .steps.table import normalization, smoothing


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
        step = Correction.of(method, baseline_scale, clip, **parameters)
        corrected, baseline = run_step(step, data, ("values", "baseline"), mz, axis, workers)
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
        step = BlankSubtraction(blank, mask, clip, workers)
        placed = step.placed_on(data) if isinstance(data, Slide) else step
        return _run("blank", placed, data, mz, axis, workers)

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
        return _run("smooth", smoothing(method, **parameters), data, mz, axis, workers)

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
        return _run("normalize", normalization(method, **parameters), data, mz, axis, workers)


def _run(name: str, step: Step, data: Any, mz: Any, axis: int | str, workers: int | None) -> Any:
    if isinstance(data, Slide):
        check_order(steps_so_far(data), name)
    return run_step(step, data, ("values",), mz, axis, workers)[0]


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
    step = Correction.of(method, 1.0, False, **parameters)
    return run_step(step, data, ("baseline",), mz, axis, workers)[0]
