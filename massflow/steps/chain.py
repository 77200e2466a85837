"""Several steps as one, so that a block of an array passes them all while it is in cache."""

from dataclasses import dataclass
from typing import Any

from ..block import Block
from ..source import Processed, Source, Step, apply_steps


@dataclass(frozen=True)
class Chain(Step):
    steps: tuple[Step, ...]

    def prepare(self, source: Source) -> "Chain":
        prepared = []
        for step in self.steps:
            prepared.append(step.prepare(source))
            source = Processed(source, prepared[-1])
        return Chain(tuple(prepared))

    def record(self) -> dict[str, Any]:
        return {"step": "chain", "parameters": {"steps": [step.record() for step in self.steps]}}

    def apply(self, block: Block) -> Block:
        return apply_steps(self.steps, block)
