"""The front door: every preprocessing step, for every kind of input."""

from typing import Any

from numpy.typing import ArrayLike

from .baseline.method import Method
from .baseline.table import make_method
from .inputs import run_step
from .steps.correction import Correction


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
    step = Correction(make_method(method, parameters), 1.0, False)
    return run_step(step, data, ("baseline",), mz, axis, workers)[0]
