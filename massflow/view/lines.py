"""Drawing spectra as thinned lines or sticks."""

from dataclasses import replace
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from ..core.block import Array
from ..core.kind import CENTROIDS, PROFILE, Kind
from ..core.selection import Range
from .canvas import new_axes
from .thinning import Curve, baseline_limits, checked_range, outline

SIZE = (9.0, 3.4)
_BELOW = 0.03  # of the height, under the lowest point
_RAW: dict[str, Any] = {"label": "raw", "color": "#8a9099", "linewidth": 0.7}
_CORRECTED: dict[str, Any] = {"label": "corrected", "color": "#0072b2", "linewidth": 0.7}
_BASELINE: dict[str, Any] = {
    "label": "baseline", "color": "#d55e00", "linewidth": 1.5, "linestyle": "--", "zorder": 3,
}  # fmt: skip


def _trace(
    ax: Axes, mz: Array, values: Array, kind: Kind, mz_range: Range | None, **style: Any
) -> Curve:
    """Draws a thinned line, and thins it afresh when the axes are zoomed. Returns its points."""

    def zoomed(ax: Axes) -> None:
        low, high = sorted(ax.get_xlim())
        margin = (high - low) / 4  # so that the line runs on to the frame
        line.set_data(*outline(mz, values, kind, (low - margin, high + margin)))

    (line,) = ax.plot(*(corners := outline(mz, values, kind, mz_range)), **style)
    ax.callbacks.connect("xlim_changed", zoomed)
    return corners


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
    kind: Kind,
    axis: str,
    ax: Axes | None,
    mz_range: Range | None,
    **style: Any,
) -> Axes:
    mz_range, ax = checked_range(mz_range), ax or new_axes(SIZE)[0]
    if "lw" not in style:
        style.setdefault("linewidth", 0.7)
    _trace(ax, mz, values, kind, mz_range, **style)
    return _framed(ax, axis, mz_range)


def draw_curves(
    ax: Axes,
    curves: list[Curve],
    axis: str,
    mz_range: Range | None = None,
    *,
    to_baseline: bool = False,
    kind: Kind = PROFILE,
) -> Axes:
    """Raw, corrected and baseline, each with its m/z values. Outlines need no ``kind``.

    ``to_baseline`` cuts tall peaks off, so that the baseline fills much of the height.
    """
    corners = [
        _trace(ax, mz, values, kind, mz_range, **style)
        for (mz, values), style in zip(curves, (_RAW, _CORRECTED, _BASELINE), strict=True)
    ]
    ax.legend(loc="upper right", framealpha=0.9, edgecolor="none", fontsize="small")
    if to_baseline and (limits := baseline_limits(corners)):
        low, high = limits
        ax.set_ylim(low - _BELOW * (high - low), high)
    return _framed(ax, axis, mz_range)


def draw_whole_above(ax: Axes, raw: Curve, kind: Kind, mz_range: Range | None) -> None:
    """A strip with the peaks at their full height, for axes that cut them off."""
    # Its height is in inches: a layout engine cannot make room for one that follows the axes'.
    above = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, cast(Any, ax.transAxes))
    frame = blended_transform_factory(ax.transAxes, above)
    strip = ax.inset_axes((0, 0.15, 1, 0.7), transform=frame, sharex=ax)
    _trace(strip, *raw, kind, mz_range, **_RAW)
    strip.set(xmargin=0)
    strip.tick_params(labelbottom=False)
    strip.locator_params(axis="y", nbins=2)
    strip.spines[["top", "right"]].set_visible(False)


def draw_picks(
    ax: Axes, profile: Curve, picks: Curve, axis: str, mz_range: Range | None, kind: Kind
) -> Axes:
    """A spectrum of this ``kind``, with the centroids that were picked from it."""
    _trace(ax, *profile, kind, mz_range, label="profile", color=_RAW["color"], linewidth=0.7)
    sticks = replace(CENTROIDS, borders=kind.borders)
    _trace(ax, *picks, sticks, mz_range, label="centroids", color="#d55e00", linewidth=1)
    return _framed(ax, axis, mz_range)
