"""What a job is asked to do, and what came of it."""

from dataclasses import dataclass

from ..block import Array


@dataclass(frozen=True)
class Options:
    overwrite: bool = False
    resume: bool = False
    keep_baseline: bool = False
    workers: int | None = None
    memory: int | str | None = None
    progress: bool = False


@dataclass(frozen=True)
class Outcome:
    seconds: float
    metrics: Array | None  # (pixels, METRICS)
    reused: int = 0  # pixels that an earlier run had finished
