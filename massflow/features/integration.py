"""Window integration with a linear baseline."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from ..core.array_source import Sliceable, checked_axis, is_instance, real_array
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
    intensity: ArrayLike | Sliceable,
    left: float,
    right: float,
    baseline: bool = True,
    spacing: str = "axis",
) -> float | Array:
    """The trapezoid area of a window, over a linear baseline, and never less than zero.

    The definition is the one that the MANIC GC-MS tool documents. The line cuts into a peak that
    reaches the window's ends, so allow two half-height widths on each side.

    Parameters
    ----------
    x : array_like
        The axis: m/z, or time.
    intensity : array_like
        One trace, or several along the last dimension. Of a stored array, only the window is read.
    left, right : float
        The window holds the points with ``left <= x <= right``.
    baseline : bool, default True
        Subtract a line from the mean of the first three intensities, placed at the first point, to
        the mean of the last three, placed at the last. With fewer than six points nothing is
        subtracted.
    spacing : {"axis", "unit"}, default "axis"
        Integrate over ``x``, or over the sample index.

    Returns
    -------
    float or ndarray
        One area for each trace. A gap in the window, or a window without points, gives NaN.

    Examples
    --------
    >>> integrate_peak(range(7), [10, 10, 10, 50, 10, 10, 10], left=0, right=6)
    40.0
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
        by_index = settings.spacing == "unit"
        areas, _ = kernels.window_areas(*block.spectra, *block.axes, *window, by_index)
    return areas.reshape(grid) if grid else areas.item()
