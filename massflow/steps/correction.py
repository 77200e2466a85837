"""Baseline correction: estimate, scale, subtract, clip."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .. import kernels
from ..baseline.catalogue import METHODS, make_method
from ..baseline.dead_channels import bridged_at
from ..baseline.method import Method
from ..baseline.ranges import InRanges
from ..core import curves
from ..core.block import Array, Block, float_type, read_only
from ..core.dataset import Dataset, Entry
from ..core.kind import BETWEEN_RANGES, DROPPED, PROFILE, Kind
from ..core.layout import Layout
from ..core.parameters import method_in, number, switch, values_text
from ..core.spacing import FULLEST
from ..core.step import Step
from ..core.work import Work
from ..errors import warn
from ..io import open_dataset
from ..quality.diagnosis import examine
from ..quality.findings import CENTROIDS, Finding, of_ranges, processed_before
from ..quality.metrics import MEANINGS, block_metrics

ALREADY_CORRECTED = "This slide's file says that a baseline has already been subtracted from it."


def _dead_finding(dead: Sequence[float]) -> Finding:
    places = ", ".join(f"{mz:.8g}" for mz in dead)
    named = ", ".join(f"{mz:.8g}" for mz in dead[:8]) + ", …" * (len(dead) > 8)
    return Finding(
        "dead_channel",
        f"The channel at m/z {named} is zero or less in every pixel. A peak on it is too low.",
        f'To have NaN there, begin a recipe with step = "gaps" and mz = [{places}].',
    )


def _learned_for(earlier: Dataset | str | os.PathLike[str]) -> dict[str, Any]:
    data = earlier if isinstance(earlier, Dataset) else open_dataset(earlier)
    for entry in reversed(data.history):
        if entry["step"] == Correction.step and entry.get("parameters", {}).get("learned"):
            return dict(entry["parameters"]["learned"])
    raise ValueError(f"{data.name} holds nothing learned. Give an output of the method auto.")


@dataclass(frozen=True)
class Correction(Step):
    step = "baseline"
    rank = 20
    order_warnings: ClassVar = {
        "smooth": "smoothing widens peaks and hides the noise that a baseline goes by",
        "normalize": "the baseline counts towards each pixel's divisor",
    }
    term = "MS:1000593", "baseline reduction"
    paths = ("learned",)
    emits = MEANINGS
    comparable = True  # a study subtracts any baseline that is left

    method: Method
    baseline_scale: float = number(1.0, "Share of the estimate that is subtracted.", 0, 1)
    clip: bool = switch(True, "Set negative results to zero.")
    measure: bool = False  # whether blocks get their metrics
    subtracts: bool = True  # False if the caller wants only the estimate
    kind: Kind = PROFILE
    ranges: InRanges | None = None  # replaces a method that learns, if there are several m/z ranges

    @classmethod
    def of(
        cls,
        method: str | Method = "asls",
        baseline_scale: float | None = None,
        clip: bool = True,
        **parameters: Any,
    ) -> Self:
        if isinstance(earlier := parameters.get("learned"), Dataset | str | os.PathLike):
            parameters["learned"] = _learned_for(earlier)
        learned = parameters.get("learned")
        parted = isinstance(learned, dict) and "ranges" in learned
        made = make_method(method, parameters | {"learned": None} if parted else parameters)
        scale = made.default_scale if baseline_scale is None else baseline_scale
        ranges = InRanges.from_json(made, parameters["learned"]) if parted else None
        return cls(made, scale, clip, ranges=ranges)

    @classmethod
    def estimating(cls, method: str | Method, **parameters: Any) -> Self:
        """For a caller that takes only the baseline."""
        return replace(cls.of(method, 1.0, False, **parameters), subtracts=False)

    @classmethod
    def from_keys(cls, method: Any = "asls", **keys: Any) -> Self:
        method_in(METHODS, method, keys, *cls.declared())
        return cls.of(method, **keys)

    def prepare(self, data: Dataset, work: Work) -> Self:
        kind, method, ranges = data.kind, self.method, self.ranges
        work.expect(["pointwise.subtract", "metrics._sum"], data.source)
        learns_ranges = kind.holes == BETWEEN_RANGES and method.values().get("learned", 0) is None
        if learns_ranges and not ranges:
            ranges = InRanges.of(method, data)
        if ranges:
            ranges = ranges.prepared(data, work)
        else:
            method = method._prepare(data, work)
        if data.bare and method is self.method and kind == self.kind and not ranges:
            return self
        ready = replace(self, method=method, measure=not data.bare, kind=kind, ranges=ranges)
        for finding in ready._uncertain_ranges():
            warn(str(finding))
        return ready

    def _uncertain_ranges(self) -> list[Finding]:
        methods = self.ranges.methods if self.ranges else [self.method]
        return of_ranges([each for method in methods for each in method._uncertain_ranges()])

    def kind_after(self, before: Kind) -> Kind:
        return replace(before, dead=(), sparse=before.sparse and self.spares_zeros)

    @property
    def spares_zeros(self) -> bool:
        return self.method._none_if_sparse

    def for_kind(self, kind: Kind) -> Self:
        return replace(self, kind=kind)

    def without_metrics(self) -> Self:
        return replace(self, measure=False) if self.measure else self

    def scratch_bytes(self, points: int) -> int:
        return curves.scratch_bytes(self.method._scratch_bytes, self.kind, points)

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype), has_baseline=True)

    def review(self, data: Dataset) -> None:
        """The order of the steps is left to ``findings``, which gives a remedy too."""
        if self.step in data.steps_in_file:
            warn(ALREADY_CORRECTED)
        if data.kind.centroids:
            warn(str(CENTROIDS))

    def findings(self, data: Dataset) -> list[Finding]:
        if self.kind.sparse and self.spares_zeros:
            return processed_before(data.steps_so_far)
        uncertain, seen = self._uncertain_ranges(), examine(data, self.without_metrics())
        codes = [finding.code for finding in uncertain]
        dead = [_dead_finding(self._dead)] if self._dead else []
        return dead + uncertain + [f for f in seen if f.code not in codes]

    @property
    def _dead(self) -> tuple[float, ...]:
        return () if self.method._ignores_dropouts else self.kind.dead

    def record(self) -> Entry:
        parameters = {**self.method.values(), **self.values()}
        if self.ranges:
            parameters["learned"] = self.ranges.as_json()
        return {"step": self.step, "method": self.method.name, "parameters": parameters}

    @classmethod
    def sentence(cls, entry: Entry) -> str:
        values = {name: value for name, value in entry["parameters"].items() if value is not None}
        if entry["method"] == "auto" and "learned" not in values:
            return "No baseline was found in the spectra, so none was subtracted."
        scale, clip = values.pop("baseline_scale"), values.pop("clip")
        method = METHODS[entry["method"]]
        settings = f", with {text}" if (text := values_text(method._unset | values)) else ""
        scaled = "" if scale == 1 else f"multiplied by {scale:g} and "
        negatives = "set to zero" if clip else "kept"
        return (
            f"The baseline of each spectrum was estimated by {method._prose}{settings}. The "
            f"estimate was {scaled}subtracted, and negative intensities were {negatives}."
        )

    @classmethod
    def remarks(cls, entry: Entry, values: Mapping[str, Any]) -> list[str]:
        parameters = entry["parameters"]
        scale = parameters["baseline_scale"]
        line = f"Subtracted {100 * scale:g}% of the estimated baseline"
        if scale < 1:
            left = f"{100 * (1 - scale):g}% stays in. --baseline-scale 1 removes all of it"
            line = f"Note: {line}; {left}"
        lines, sizes = [f"{line}."], values.get("baseline_rmse")
        if sizes is not None and (unchanged := int((sizes == 0).sum())):
            lines.append(f"{unchanged:,} of {len(sizes):,} pixels have no baseline.")
        if parts := (parameters.get("learned") or {}).get("ranges"):
            return [*lines, f"Each of the {len(parts)} m/z ranges has learned alone."]
        return lines + METHODS[entry["method"]]._remarks(parameters)

    def _baseline(self, block: Block) -> Array:
        estimate = self.ranges.baselines if self.ranges else self.method._baselines
        if self._dead and not block.own_axes:
            block = bridged_at(block, self._dead)
        if not (self.spares_zeros and self.kind.holes == DROPPED):
            return curves.on_curves(estimate, block, self.kind)
        # A sparse spectrum has no baseline, so only the others need their zeros restored.
        baseline = np.zeros_like(block.values)
        if len(full := np.flatnonzero(block.lengths > FULLEST * curves.grid_points(self.kind))):
            estimates = curves.on_curves(estimate, block.take(full), self.kind)
            baseline[block.positions(full)] = estimates
        return baseline

    def apply(self, block: Block) -> Block:
        block = block.as_float()
        estimate = self._baseline(block)
        if not (self.subtracts or self.measure):
            return replace(block, baseline=estimate)
        # NumPy allocates the output: unlike Numba it asks for huge pages, which are much faster.
        left = block.room["values"] if "values" in block.room else np.empty_like(estimate)
        baseline = block.room.get("baseline", estimate)
        scale, floor = estimate.dtype.type(self.baseline_scale), 0.0 if self.clip else -np.inf
        kernels.subtract(read_only(block.values), estimate, scale, floor, left, baseline)
        metrics = block_metrics(block, baseline, self.clip) if self.measure else {}
        emitted = {**block.per_pixel, **metrics}
        return Block(left, block.offsets, block.mz, block.own_axes, baseline, emitted)


class TakeBaseline(Step):
    """Passes on what was subtracted, in place of what was left."""

    step = "take_baseline"
    only_selects = True

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype), has_baseline=False)

    def apply(self, block: Block) -> Block:
        assert block.baseline is not None
        return Block(block.baseline, block.offsets, block.mz, block.own_axes)
