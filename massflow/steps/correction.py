"""Baseline correction: estimate, scale, subtract, clip."""

import os
from dataclasses import dataclass, replace
from typing import Any

from .. import kernels
from ..baseline.method import Method
from ..baseline.table import make_method
from ..block import Block, float_type, read_only
from ..io import open_slide
from ..parameters import Parameters, number, switch
from ..quality.metrics import block_metrics
from ..slide import Slide
from ..source import Layout, Source, Step


def _learned_for(earlier: Slide | str | os.PathLike[str]) -> dict[str, Any]:
    slide = earlier if isinstance(earlier, Slide) else open_slide(earlier)
    for entry in reversed(slide.history):
        if learned := entry.get("parameters", {}).get("learned"):
            return dict(learned)
    raise ValueError(f"{earlier} holds nothing learned. Give an output of the method auto.")


@dataclass(frozen=True)
class Correction(Parameters, Step):
    name = "baseline"

    method: Method
    baseline_scale: float = number(1.0, "Share of the estimate that is subtracted.", 0, 1)
    clip: bool = switch(True, "Set negative results to zero.")
    measure: bool = False  # whether blocks get their metrics

    @classmethod
    def of(
        cls,
        method: str | Method = "asls",
        baseline_scale: float | None = None,
        clip: bool = True,
        **parameters: Any,
    ) -> "Correction":
        if isinstance(earlier := parameters.get("learned"), Slide | str | os.PathLike):
            parameters["learned"] = _learned_for(earlier)
        made = make_method(method, parameters)
        return cls(made, made.default_scale if baseline_scale is None else baseline_scale, clip)

    def prepare(self, source: Source) -> "Correction":
        prepared = self.method._prepare(source)
        return self if prepared is self.method else replace(self, method=prepared)

    def scratch_bytes(self, points: int) -> int:
        return self.method._scratch_bytes(points)

    def for_slide(self) -> "Correction":
        return replace(self, measure=True)

    def layout(self, before: Layout) -> Layout:
        return replace(before, dtype=float_type(before.dtype), has_baseline=True)

    def record(self) -> dict[str, Any]:
        parameters = {**self.method.values(), **self.values()}
        return {"step": self.name, "method": self.method.name, "parameters": parameters}

    def apply(self, block: Block) -> Block:
        block = block.as_float()
        baseline = self.method._baselines(block)
        scale = baseline.dtype.type(self.baseline_scale)
        left = kernels.subtract(read_only(block.values), baseline, scale, self.clip)
        metrics = block_metrics(block, baseline, self.clip) if self.measure else None
        return Block(left, block.offsets, block.mz, block.own_axes, baseline, metrics)
