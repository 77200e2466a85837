"""One job: a slide, through its steps, to one output."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..block import Array, Block
from ..execution import map_blocks, stream, worker_count
from ..io.formats import IMZML, ZARR, format_of
from ..slide import Slide
from .progress import progress_bar
from .staging import Staging, require_apart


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
    metrics: Array | None


def save(slide: Slide, path: str | os.PathLike[str], options: Options) -> Outcome:
    began, output = time.perf_counter(), Path(path).expanduser().absolute()
    kind = format_of(output)
    outputs = [output.with_suffix(".ibd"), output] if kind is IMZML else [output]
    require_apart(outputs, slide._source.files)
    source, workers, metrics = slide._source, worker_count(options.workers), None
    rows = source.block_rows()
    spans = source.layout.spans(rows)
    with (
        Staging(outputs, options.overwrite) as staging,
        progress_bar(output.name, len(slide), 0, options.progress) as advance,
    ):
        staging.clear()
        built = staging.folder / "work"
        built.mkdir()
        if kind is ZARR:
            writer = ZARR.module.StoreWriter(
                built / output.name, built / "done", source.layout, rows, options.keep_baseline
            )
            writer.begin()
            map_blocks(source, writer.write, spans, workers, advance)
            metrics = writer.finish(slide)
        else:

            def blocks() -> Iterator[Block]:
                for block in stream(source.read, spans, workers):
                    yield block
                    advance(len(block))

            extra = {"keep_baseline": options.keep_baseline} if kind.holds_baseline else {}
            kind.module.write(built / output.name, slide, blocks(), **extra)
        staging.commit(built)
    return Outcome(time.perf_counter() - began, metrics)
