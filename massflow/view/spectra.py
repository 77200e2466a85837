"""Plots of one spectrum: alone, with its baseline, and under several methods."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..baseline.method import Method
from ..core.naming import axis_name
from ..core.parameters import values_text
from ..core.selection import Range
from ..preprocessor import MSIPreprocessor
from ..slide import unwrapped
from ..spectrum import SpectrumBaseModule
from ..steps.correction import Correction
from .canvas import new_axes
from .lines import draw_curves, draw_whole_above
from .thinning import Curve, checked_range, outline

_SIZE = (9.0, 4.0)


def _checked(spectrum: Any) -> SpectrumBaseModule:
    if not isinstance(spectrum, SpectrumBaseModule):
        raise TypeError(
            f"spectrum must be a SpectrumBaseModule, not {type(spectrum).__name__}. "
            "Use slide[i] for a pixel, or SpectrumBaseModule(mz, intensity) for arrays."
        )
    return spectrum


def plot_correction(
    spectrum: SpectrumBaseModule,
    corrected: ArrayLike,
    baseline: ArrayLike,
    ax: Axes | None = None,
    *,
    mz_range: Range | None = None,
    to_baseline: bool | None = None,
) -> Axes:
    """Draw a raw spectrum with both results of ``baseline_correction``; the baseline is dashed.

    Parameters
    ----------
    spectrum : SpectrumBaseModule
        The raw one.
    corrected, baseline : array_like
        One value for each of its points.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    mz_range : (float, float), optional
        The part of the axis to show.
    to_baseline : bool, optional
        Scale the plot to the baseline, which cuts tall peaks off. That is the default for a new
        figure, where a strip above shows them whole.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from massflow.view import plot_correction
    >>> spectrum = open_slide("data/simulated.imzML")[0]
    >>> plot_correction(spectrum, *MSIPreprocessor.baseline_correction(spectrum)).get_xlabel()
    'm/z'
    """
    curves, mz_range = _curves(_checked(spectrum), corrected, baseline), checked_range(mz_range)
    panels = new_axes(_SIZE) if ax is None else [ax]
    _draw(panels, spectrum, [curves], mz_range, to_baseline, fresh=ax is None)
    return panels[0]


def _curves(spectrum: SpectrumBaseModule, corrected: ArrayLike, baseline: ArrayLike) -> list[Curve]:
    mz = spectrum.mz_list
    curves = [spectrum.intensity, np.asanyarray(corrected), np.asanyarray(baseline)]
    if any(curve.shape != mz.shape for curve in curves):
        raise ValueError(
            f"spectrum has {len(mz):,} points, but corrected has shape {curves[1].shape} "
            f"and baseline {curves[2].shape}."
        )
    return [(mz, curve) for curve in curves]


def _draw(
    panels: list[Axes],
    spectrum: SpectrumBaseModule,
    results: list[list[Curve]],
    mz_range: Range | None,
    to_baseline: bool | None,
    fresh: bool,
) -> None:
    """Panels that are scaled to their baselines all get one scale, so that they compare."""
    kind, axis, limits = spectrum._kind, axis_name(spectrum._metadata), []
    scaled = fresh if to_baseline is None else to_baseline
    for ax, curves in zip(panels, results, strict=True):
        ax.set_autoscaley_on(ax.get_autoscaley_on() or scaled)
        draw_curves(ax, curves, axis, mz_range, to_baseline=scaled, kind=kind)
        limits.append(ax.get_ylim())
    if not scaled:
        return
    low, high = np.min(limits), np.max(limits)
    _, raw = outline(*results[0][0], kind, mz_range)
    for ax in panels:
        ax.set_ylim(low, high)
        if fresh and ((raw < low) | (raw > high)).any():
            draw_whole_above(ax, results[0][0], kind, mz_range)


def plot_methods(
    spectrum: SpectrumBaseModule,
    methods: Iterable[str | Method | Mapping[str, object]],
    axes: Iterable[Axes] | None = None,
    *,
    mz_range: Range | None = None,
    to_baseline: bool | None = None,
    **common: object,
) -> list[Axes]:
    """Draw one spectrum's correction by several methods, side by side.

    Parameters
    ----------
    spectrum : SpectrumBaseModule
        The raw one. Here ``auto`` learns from it alone, not from its slide.
    methods : list
        Each is a name, a method object, or a dict of keywords for ``baseline_correction``.
    axes : list of matplotlib.axes.Axes, optional
        One for each method; by default those of a new figure.
    mz_range, to_baseline
        As for ``plot_correction``.
    **common
        Keywords for all the methods, such as ``baseline_scale=1``.

    Returns
    -------
    list of matplotlib.axes.Axes

    Examples
    --------
    >>> from massflow.view import plot_methods
    >>> spectrum = open_slide("data/simulated.imzML")[0]
    >>> axes = plot_methods(spectrum, ["asls", {"method": "tophat", "m": 30}])
    >>> [ax.get_title("left") for ax in axes]
    ['asls, 60% subtracted', 'tophat, m=30']
    """
    listed = [methods] if isinstance(methods, str | Method | Mapping) else list(methods)
    calls = [{**common, **(m if isinstance(m, Mapping) else {"method": m})} for m in listed]
    steps, mz_range = [Correction.of(**unwrapped(call)) for call in calls], checked_range(mz_range)
    if not steps:
        raise ValueError("methods is empty. Give one or more, such as ['asls', 'snip'].")
    results = [
        MSIPreprocessor.baseline_correction(
            _checked(spectrum), step.method, baseline_scale=step.baseline_scale, clip=step.clip
        )
        for step in steps
    ]
    size = (12.0, 3.6 * -(-len(steps) // 3))
    panels = new_axes(size, len(steps)) if axes is None else list(np.ravel(np.array(axes, object)))
    if len(panels) != len(steps):
        raise ValueError(f"There are {len(steps)} methods, but {len(panels)} axes.")
    curves = [_curves(spectrum, *result) for result in results]
    _draw(panels, spectrum, curves, mz_range, to_baseline, fresh=axes is None)
    for ax, step in zip(panels, steps, strict=True):
        ax.set_title(_title(step), loc="left", fontsize="medium")
        if ax is not panels[0] and (legend := ax.get_legend()):
            legend.remove()
    return panels


def _title(step: Correction) -> str:
    method = step.method
    changed = {
        name: value
        for name, value in method.values().items()
        if value != method.declared()[name][1]
    }
    scale = f"{step.baseline_scale:.0%} subtracted" if step.baseline_scale < 1 else ""
    return ", ".join(filter(None, [method.name, values_text(changed), scale]))
