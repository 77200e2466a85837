"""Drawing spectra as thinned lines or sticks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..core.block import Array
from .canvas import new_axes
from .thinning import Range, checked_range, thinned

SIZE = (9.0, 3.4)
_RAW: dict[str, Any] = {"label": "raw", "color": "#8a9099", "linewidth": 0.7}
_CORRECTED: dict[str, Any] = {"label": "corrected", "color": "#0072b2", "linewidth": 0.7}
_BASELINE: dict[str, Any] = {
    "label": "baseline", "color": "#d55e00", "linewidth": 1.5, "linestyle": "--", "zorder": 3,
}  # fmt: skip


def _trace(
    ax: Axes, mz: Array, values: Array, mz_range: Range | None, sticks: bool = False, **style: Any
) -> None:
    """A thinned line, which is thinned afresh when the axes are zoomed."""

    def points(within: Range | None) -> tuple[Array, Array]:
        x, y = thinned(mz, values, within)
        return (np.repeat(x, 3), np.outer(y, [0, 1, 0]).ravel()) if sticks else (x, y)

    def zoomed(ax: Axes) -> None:
        low, high = sorted(ax.get_xlim())
        margin = (high - low) / 4  # so that the line runs on to the frame
        line.set_data(*points((low - margin, high + margin)))

    (line,) = ax.plot(*points(mz_range), **style)
    ax.callbacks.connect("xlim_changed", zoomed)


def _framed(ax: Axes, axis: str, mz_range: Range | None) -> Axes:
    ax.set_xlabel(axis, parse_math=False)
    ax.set(ylabel="intensity", xmargin=0)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    if mz_range:
        ax.set_xlim(mz_range)
    return ax


def draw_spectrum(
    mz: Array,
    values: Array,
    sticks: bool,
    axis: str,
    ax: Axes | None,
    mz_range: Range | None,
    **style: Any,
) -> Axes:
    mz_range, ax = checked_range(mz_range), ax or new_axes(SIZE)[0]
    if "lw" not in style:
        style.setdefault("linewidth", 0.7)
    _trace(ax, mz, values, mz_range, sticks, **style)
    return _framed(ax, axis, mz_range)


def draw_curves(
    ax: Axes, curves: list[tuple[Array, Array]], axis: str, mz_range: Range | None = None
) -> Axes:
    """Raw, corrected and baseline, each with its m/z values."""
    for (mz, values), style in zip(curves, (_RAW, _CORRECTED, _BASELINE), strict=True):
        _trace(ax, mz, values, mz_range, **style)
    ax.legend(loc="upper right", frameon=False, fontsize="small")
    return _framed(ax, axis, mz_range)


def draw_picks(
    ax: Axes,
    profile: tuple[Array, Array],
    picks: tuple[Array, Array],
    axis: str,
    mz_range: Range | None,
) -> Axes:
    _trace(ax, *profile, mz_range, label="profile", color=_RAW["color"], linewidth=0.7)
    _trace(ax, *picks, mz_range, sticks=True, label="centroids", color="#d55e00", linewidth=1)
    return _framed(ax, axis, mz_range)
