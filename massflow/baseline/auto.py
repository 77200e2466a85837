"""A baseline that learns from the whole slide and needs no parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import kernels
from ..block import Array, Block
from ..execution import near_the_data
from ..parameters import Parameter
from ..source import Source
from .learned import Learned
from .learning import FEWEST_POINTS, learn
from .method import Method

_SAMPLE = 512


def _checked(name: str, value: Any) -> dict[str, Any] | None:
    if value is not None and not isinstance(value, dict):
        raise TypeError(f"{name} must come from a slide's history, not be {value!r}.")
    return value if value is None else Learned.from_json(value).as_json()


@dataclass(frozen=True)
class Auto(Method):
    """Learns where a slide's peaks are and how its baselines vary, from a sample of its pixels.

    Each pixel is then fitted outside those peaks and any of its own. A spectrum that is mostly
    zeros has no baseline. ``baseline_correction`` also takes ``learned`` as an earlier output or
    its path, so that all the slides of a study are processed alike.
    """

    name = "auto"
    _min_points = FEWEST_POINTS

    learned: dict[str, Any] | None = Parameter(
        str, "Reuse what was learned for this earlier output.", _checked
    ).field(None)

    def __repr__(self) -> str:
        return f"Auto(learned={self._model and self._model.summary})"

    @cached_property
    def _model(self) -> Learned | None:
        return None if self.learned is None else Learned.from_json(self.learned)

    def _prepare(self, source: Source) -> "Auto":
        layout, model = source.layout, self._model
        if not layout.pixels or layout.points < FEWEST_POINTS:
            return self
        if model is None:
            return Auto(near_the_data(_learn_from, source))
        if layout.own_axes:
            x = near_the_data(_typical_range, source)
        else:
            x = np.array([0, layout.points - 1]) if layout.mz is None else layout.mz
        if len(x) and not model.covers(x.min(), x.max()):
            raise ValueError(
                f"learned covers m/z {model.edges[0]:g} to {model.edges[-1]:g}, but this axis runs "
                f"from {x.min():g} to {x.max():g}. Learn on the slide with the widest range."
            )
        return self

    def _scratch_bytes(self, points: int) -> int:
        return 32 * points

    def _estimate(self, block: Block) -> Array:
        wanted = _has_baseline(block)
        covered, model = np.zeros_like(wanted), self._model
        if model:
            covered = wanted & model.covers(*_ends(block))
            if covered.all():
                return model.baselines(block)
        out = np.zeros_like(block.values)
        if model and len(rows := np.flatnonzero(covered)):
            out[block.positions(rows)] = model.baselines(block.take(rows))
        for rows in np.flatnonzero(wanted & ~covered)[:, None]:  # unlike all of the sample
            if own := learn(alone := block.take(rows)):
                out[block.positions(rows)] = own.baselines(alone)
        return out


def _has_baseline(block: Block) -> Array:
    return kernels.has_background(*block.spectra, *block.axes) & (block.lengths >= FEWEST_POINTS)


def _ends(block: Block) -> tuple[Array, Array]:
    x, starts = block.axes
    return x[starts], x[starts + block.lengths - 1]


def _sample(source: Source) -> Block:
    """Those of a fixed set of pixels that have a baseline, as ``_estimate`` would get them."""
    block = source.take(source.sample_pixels(_SAMPLE)).as_float().sorted()
    block = replace(block, values=kernels.bridge_gaps(*block.spectra))
    return block.take(np.flatnonzero(_has_baseline(block)))


def _learn_from(source: Source) -> dict[str, Any] | None:
    model = learn(block, advise=True) if len(block := _sample(source)) else None
    return model.as_json() if model else None


def _typical_range(source: Source) -> Array:
    """Of per-pixel axes; empty if no pixel in the sample has a baseline."""
    return np.median(_ends(block), axis=1) if len(block := _sample(source)) else np.empty(0)
