"""Window integration with a linear baseline."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from ..core.array_source import checked_axis, is_instance, real_array
from ..core.block import Array, Block
from ..core.parameters import Parameters, one_of, switch
from ..errors import warn

FEWEST_FOR_A_LINE = 6


def spacing_parameter() -> Any:
    return one_of("axis", "Integrate over the axis, or over the sample index.", ("axis", "unit"))


@dataclass(frozen=True)
class Integration(Parameters):
    name = "integrate_peak"

    baseline: bool = switch(True, "Subtract a line between the ends of the window.")
    spacing: str = spacing_parameter()


def _sliceable(intensity: Any) -> Any:
    """Arrays stay as they are, so that only the window of a stored one is read."""
    if is_instance(intensity, "pandas", "Series") or is_instance(intensity, "pandas", "DataFrame"):
        table = intensity.to_numpy()
        # Nullable columns come as objects, and a missing value among them is a gap.
        return intensity.to_numpy(float, na_value=np.nan) if table.dtype == object else table
    is_array = isinstance(getattr(intensity, "dtype", None), np.dtype)
    return intensity if is_array else np.asarray(intensity)


def window_of(x: ArrayLike, intensity: Any, left: float, right: float) -> tuple[Array, Array]:
    """The axis and the traces within ``left <= x <= right``, in rising order."""
    for name, edge in (("left", left), ("right", right)):
        if not isinstance(edge, numbers.Real):
            raise TypeError(f"{name} must be a number, not {edge!r}.")
    if not left <= right:
        raise ValueError(f"The window must have left <= right, not {left} and {right}.")
    traces = _sliceable(intensity)
    if not (traces := real_array(traces, "intensity")).shape:
        raise ValueError("intensity must be one trace or several, not a single number.")
    axis = checked_axis(x, traces.shape[-1], "x").astype(float)
    inside = np.flatnonzero((axis >= left) & (axis <= right))
    first, end = (int(inside[0]), int(inside[-1]) + 1) if len(inside) else (0, 0)
    inside = inside[np.argsort(axis[inside], kind="stable")]
    return axis[inside], np.asarray(traces[..., first:end])[..., inside - first]


def line_under(trace: Array) -> Array:
    """What is subtracted from the trace of a window, at its first and its last point."""
    return np.array([trace[:3].mean(dtype=float), trace[-3:].mean(dtype=float)])


def integrate_peak(
    x: ArrayLike,
    intensity: Any,
    left: float,
    right: float,
    baseline: bool = True,
    spacing: str = "axis",
) -> Any:
    """The trapezoid area over ``left <= x <= right``, and never less than zero.

    ``baseline`` subtracts a line from the mean of the first three intensities, placed at the
    first point, to the mean of the last three, placed at the last; with fewer than six points
    nothing is subtracted. ``spacing="unit"`` integrates over the sample index and not over ``x``.

    ``intensity`` is one trace, which gives a float, or has traces along its last dimension,
    which gives an array. A gap in the window, or a window without points, gives NaN.
    """
    settings = Integration(baseline, spacing)
    axis, traces = window_of(x, intensity, left, right)
    grid = traces.shape[:-1]
    if len(axis) < 2:
        held = "only one point, so its area is 0" if len(axis) else "no point, so its area is NaN"
        warn(f"The window from {left:g} to {right:g} holds {held}.")
    areas = np.full(math.prod(grid), np.nan)
    if traces.size:
        block = Block.dense(traces.reshape(-1, len(axis)), axis).as_float()
        window = axis[:1].copy(), axis[-1:].copy(), np.array([settings.baseline])
        modes = settings.spacing == "unit", False, False  # neither summed nor restored
        areas, _ = kernels.window_areas(*block.spectra, *block.axes, *window, *modes)
    return areas.reshape(grid) if grid else areas.item()
