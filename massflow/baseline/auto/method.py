"""A baseline that learns from the whole slide and needs no parameters."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ... import kernels
from ...core.block import Array, Block
from ...core.curves import curves_of
from ...core.dataset import Dataset
from ...core.kind import DROPPED, Kind
from ...core.parameters import Parameter, documented, shown
from ...core.units import count_of
from ...core.work import Work
from ..method import Method
from .learned import FEWEST_POINTS, Learned, without_dropouts

_SAMPLE = 512
_COPIES = 5  # of the sample, while learning


def _checked(name: str, value: Any) -> dict[str, Any] | None:
    if value is not None and not isinstance(value, dict):
        raise TypeError(f"{name} must come from a slide's history, not be {value!r}.")
    if value is not None:
        Learned.from_json(value)
    return copy.deepcopy(value)


@documented
@dataclass(frozen=True)
class Auto(Method):
    """Learns where a slide's peaks are and how its baselines vary, from a sample of its pixels.

    Each pixel is then fitted outside those peaks and any of its own. The baseline runs through the
    middle of the noise, so use ``clip=False`` for areas. A spectrum that is mostly zeros has no
    baseline. It learns at the call, also for lazy data, from up to 512 pixels.

    Here ``learned`` is the dict that a history holds. ``baseline_correction`` also takes it as a
    corrected ``Slide`` or its path, so that all the slides of a study are processed alike. A slide
    that extends beyond the learned m/z range is refused.

    Examples
    --------
    >>> slide = open_slide("data/simulated.imzML")
    >>> first, _ = MSIPreprocessor.baseline_correction(slide, "auto")
    >>> second, _ = MSIPreprocessor.baseline_correction(slide.select(y=8), "auto", learned=first)
    >>> np.array_equal(first.spectrum_at(10, 8), second.spectrum_at(10, 8))
    True
    """

    name = "auto"
    _prose = (
        "a fit outside the peaks, with peak regions and baseline shapes that were learned "
        "from a sample of pixels"
    )
    _min_points = FEWEST_POINTS
    _none_if_sparse = _ignores_dropouts = True

    learned: dict[str, Any] | None = Parameter(
        str, "Reuse what was learned for this earlier output.", _checked
    ).field(None)

    def __repr__(self) -> str:
        return f"Auto(learned={self._model and self._model.summary})"

    def __getstate__(self) -> dict[str, Any]:
        """Pickles hold the record alone, whose format is versioned."""
        return {"learned": self.learned}

    def __setstate__(self, state: dict[str, Any]) -> None:
        object.__setattr__(self, "learned", state["learned"])  # those of release 0.1.0 hold more

    @cached_property
    def _model(self) -> Learned | None:
        return None if self.learned is None else Learned.from_json(self.learned)

    def _prepare(self, data: Dataset, work: Work) -> "Auto":
        layout, model = data.layout, self._model
        if not layout.pixels or layout.points < FEWEST_POINTS or data.kind.sparse:
            return self
        sample = [(data.source, data.source.sample(_SAMPLE))]
        if model is None:
            learn = partial(_learn_from, kind=data.kind)
            return Auto(work.learn(learn, sample, "Learning the baseline", _COPIES))
        if layout.own_axes:
            x = work.learn(
                partial(_typical_range, kind=data.kind), sample, "Checking the range", _COPIES
            )
        else:
            x = np.array([0, layout.points - 1]) if layout.mz is None else layout.mz
        if len(x) and not model.covers(x.min(), x.max()):
            raise ValueError(
                f"learned covers m/z {model.edges[0]:g} to {model.edges[-1]:g}, but this axis runs "
                f"from {x.min():g} to {x.max():g}. Learn on the slide with the widest range."
            )
        return self

    @classmethod
    def _remarks(cls, parameters: dict[str, Any]) -> list[str]:
        if not parameters.get("learned"):
            return []
        found = parameters["learned"]["summary"]
        narrowest, widest = found["peak_width"]
        return [
            f"Learned from {count_of(found['pixels'], 'pixel')}: "
            f"{found['peak_regions']} peak regions over {found['peak_share']:.0%} of the axis, "
            f"peaks {narrowest:g} to {widest:g} points wide.",
            f"For these data, ASLS would need --lam {shown(found['asls_lam'])} "
            f"and SNIP --m {found['snip_m']}.",
        ]

    def _uncertain_ranges(self) -> list[tuple[str, float, float]]:
        ranges = self._model.summary.get("doubts", {}) if self._model else {}
        return [(code, low, high) for code, its in ranges.items() for low, high in its]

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
        for rows in np.flatnonzero(wanted & ~covered)[:, None]:  # outside the learned range
            if own := _learn(alone := block.take(rows)):
                out[block.positions(rows)] = own.baselines(alone)
        return out


def _has_baseline(block: Block) -> Array:
    return kernels.has_background(*block.spectra) & (block.lengths >= FEWEST_POINTS)


def _ends(block: Block) -> tuple[Array, Array]:
    x, starts = block.axes
    return x[starts], x[starts + block.lengths - 1]


def _learn(block: Block) -> Learned | None:
    from .learning import learn  # loads SciPy

    return learn(without_dropouts(block)) if len(block) else None


def _usable(sample: Block, kind: Kind) -> Block:
    """The spectra of the sample that have a baseline, cleaned as ``_estimate`` would get them."""
    block, parts = sample.as_float().sorted(), []
    for part in (c.block for c in curves_of(block, kind)) if kind.holes == DROPPED else [block]:
        if not np.isfinite(part.values).all():
            part = replace(part, values=kernels.bridge_gaps(*part.spectra))
        wanted = _has_baseline(part)
        parts.append(part if wanted.all() else part.take(np.flatnonzero(wanted)))
    return parts[0] if len(parts) == 1 else Block.join(parts)


def _learn_from(sample: Block, kind: Kind) -> dict[str, Any] | None:
    from .advice import advice

    if not (model := _learn(block := _usable(sample, kind))):
        return None
    return replace(model, summary=model.summary | advice(block, model)).as_json()


def _typical_range(sample: Block, kind: Kind) -> Array:
    """The median ends of per-pixel axes. Empty if no pixel in the sample has a baseline."""
    return np.median(_ends(block), axis=1) if len(block := _usable(sample, kind)) else np.empty(0)
