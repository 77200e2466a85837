"""Plots of one spectrum: alone, with its baseline, and under several methods."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..baseline.method import Method
from ..core.naming import axis_name
from ..core.parameters import values_text
from ..preprocessor import MSIPreprocessor
from ..slide import unwrapped
from ..spectrum import SpectrumBaseModule
from ..steps.correction import Correction
from .canvas import new_axes
from .lines import SIZE, draw_curves
from .thinning import Range, checked_range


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
) -> Axes:
    """The raw ``spectrum`` with both results of ``baseline_correction``; the baseline is dashed."""
    mz, mz_range = _checked(spectrum).mz_list, checked_range(mz_range)
    curves = [spectrum.intensity, np.asarray(corrected), np.asarray(baseline)]
    if any(curve.shape != mz.shape for curve in curves):
        raise ValueError(
            f"spectrum has {len(mz):,} points, but corrected has shape {curves[1].shape} "
            f"and baseline {curves[2].shape}."
        )
    lines, axis = [(mz, curve) for curve in curves], axis_name(spectrum._metadata)
    return draw_curves(ax or new_axes(SIZE)[0], lines, axis, mz_range, kind=spectrum._kind)


def plot_methods(
    spectrum: SpectrumBaseModule,
    methods: Iterable[str | Method | Mapping[str, Any]],
    axes: Iterable[Axes] | None = None,
    *,
    mz_range: Range | None = None,
    **common: Any,
) -> list[Axes]:
    """One panel for each method, side by side.

    A method is a name, an object, or a dict of keywords for ``baseline_correction``.
    ``common`` keywords, such as ``baseline_scale=1``, go to all of them. Here ``auto`` learns
    from this one spectrum, not from its slide.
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
    size = (12.0, 3.2 * -(-len(steps) // 3))
    panels = new_axes(size, len(steps)) if axes is None else list(np.ravel(np.array(axes, object)))
    if len(panels) != len(steps):
        raise ValueError(f"There are {len(steps)} methods, but {len(panels)} axes.")
    for ax, step, result in zip(panels, steps, results, strict=True):
        plot_correction(spectrum, *result, ax, mz_range=mz_range)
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
