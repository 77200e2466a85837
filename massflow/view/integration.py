"""The plot of a window integration."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..core.array_source import Sliceable
from ..core.block import Block
from ..core.kind import PROFILE
from ..core.spectrum_type import classify_block
from ..features.integration import FEWEST_FOR_A_LINE, integrate_peak, line_under, window_of
from .canvas import new_axes
from .thinning import outline

_MARGIN = 0.3  # shown on each side, as a share of the window
_MOST_IN_LEGEND, _MOST_JUDGED = 12, 8  # traces


def plot_integration(
    x: ArrayLike,
    intensity: ArrayLike | Sliceable,
    left: float,
    right: float,
    baseline: bool = True,
    spacing: str = "axis",
    *,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw what ``integrate_peak`` measures: each trace, with its baseline dashed in its colour.

    Parameters
    ----------
    x, intensity, left, right, baseline, spacing
        As for ``integrate_peak``.
    labels : list of str, optional
        One for each trace. The legend gives them with the areas, for up to 12 traces.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from massflow.view import plot_integration
    >>> ax = plot_integration(range(7), [10, 10, 10, 50, 10, 10, 10], 0, 6, labels=["M+0"])
    >>> ax.get_legend().texts[0].get_text()
    'M+0: 40'
    """
    areas = np.ravel(integrate_peak(x, intensity, left, right, baseline, spacing))
    if labels is not None and len(labels) != len(areas):
        raise ValueError(f"There are {len(areas)} traces, but {len(labels)} labels.")
    inside, traces = window_of(x, intensity, left, right)
    margin = _MARGIN * (right - left)
    axis, whole = window_of(x, intensity, -np.inf, np.inf)
    traces, whole = (a.reshape(len(areas), a.shape[-1]) for a in (traces, whole))
    kind = classify_block(Block.dense(whole[:_MOST_JUDGED], axis)) if whole.size else PROFILE
    kind = PROFILE if kind.doubtful else kind  # such as a chromatogram with uneven times
    subtracted = baseline and len(inside) >= FEWEST_FOR_A_LINE
    ax = ax or new_axes((6.5, 3.6))[0]
    for row, area in enumerate(areas):
        label = f"{'area' if labels is None else f'{labels[row]}:'} {area:.4g}"
        corners = outline(axis, whole[row], kind, (left - margin, right + margin))
        colour = ax.plot(*corners, linewidth=1.2, label=label)[0].get_color()
        under = np.zeros(len(inside))
        if subtracted:
            ends = line_under(traces[row])
            ax.plot(inside[[0, -1]], ends, linestyle="--", linewidth=1.2, color=colour)
            under = np.interp(inside, inside[[0, -1]], ends)
        ax.fill_between(inside, under, traces[row], color=colour, alpha=0.12, linewidth=0)
    for edge in filter(np.isfinite, (left, right)):
        ax.axvline(edge, color="#8a9099", linewidth=0.6)
    if 0 < len(areas) <= _MOST_IN_LEGEND:
        ax.legend(loc="best", framealpha=1, edgecolor="none", fontsize="small")
    ax.set(ylabel="intensity", xmargin=0)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
