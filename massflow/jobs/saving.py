"""One job: a slide, through its steps, to one output."""

import copy
import functools
import json
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from ..block import Array, Block
from ..errors import JobError, warn
from ..execution import active_client, map_blocks, stream, worker_count
from ..io import open_slide
from ..io.formats import ZARR, Format, format_of
from ..slide import Slide
from ..source import unwrap
from .budget import plan
from .cluster import checked_workers
from .identity import identity_of, made, require_same
from .options import Options, Outcome
from .progress import progress_bar
from .staging import Staging, require_apart


def save(slide: Slide, path: str | os.PathLike[str], options: Options) -> Outcome:
    began = time.perf_counter()
    job = _Job(slide, Path(path).expanduser().absolute(), options)
    metrics = job.run()
    return Outcome(time.perf_counter() - began, metrics, job.reused)


def _with_baseline(slide: Slide, kind: Format) -> Slide:
    if not kind.holds_baseline:
        raise JobError(
            f"{kind.name} cannot hold the baseline too. Save as Zarr or HDF5 to keep it."
        )
    if (source := slide._source.with_baseline()) is None:
        raise JobError("This slide has no baseline to keep. Leave out --keep-baseline.")
    slide = copy.copy(slide)
    slide._source = source
    return slide


class _Job:
    def __init__(self, slide: Slide, output: Path, options: Options) -> None:
        self.output, self.options, self.kind = output, options, format_of(output)
        self.slide = _with_baseline(slide, self.kind) if options.keep_baseline else slide
        self.source, self.client, self.reused = self.slide._source, active_client(), 0
        require_apart(self.kind.outputs(output), self.source.files)
        self.identity = identity_of(slide, options.keep_baseline)

    def run(self) -> Array | None:
        options = self.options
        if options.resume and not options.overwrite and made(self.output, self.identity):
            self.reused = len(self.slide)
            return getattr(open_slide(self.output)._source, "_metrics", None)
        with Staging(self.kind.outputs(self.output), options.overwrite) as staging:
            work = self._begin(staging)
            built, files = work / self.output.name, [*self.source.files, work]
            try:
                with checked_workers(self.client, files) if self.client else nullcontext():
                    metrics = self._write(built, staging)
                if identity_of(self.slide, options.keep_baseline) != self.identity:
                    staging.keep = False
                    raise JobError(
                        f"The input of {built.name} changed during the job. Run it again."
                    )
                staging.commit(work)
            except BaseException as error:
                if staging.keep:
                    error.add_note(
                        f"Finished blocks are kept in {staging.folder.name}. "
                        "Run the same job with --resume (resume=True) to carry on."
                    )
                raise
        return metrics

    def _begin(self, staging: Staging) -> Path:
        """The folder to work in: an earlier run's, or a new one that no stray worker knows."""
        manifest, workers = staging.folder / "job.json", worker_count(self.options.workers)
        try:
            earlier = json.loads(manifest.read_text())
        except (FileNotFoundError, ValueError):
            earlier = None
        resumed = earlier and self.options.resume
        if resumed:
            require_same(self.identity, earlier["identity"], self.output)
        self.rows, self.workers = plan(
            self.source,
            1 if self.client else workers,
            self.options.memory,
            earlier["rows"] if resumed else None,
        )
        if resumed:
            return staging.folder / earlier["work"]
        if earlier:
            warn(f"{self.output.name} was interrupted; without --resume it starts again.")
        staging.clear()
        (work := staging.folder / uuid.uuid4().hex[:12]).mkdir()
        if self.identity and self.kind is ZARR:
            manifest.write_text(
                json.dumps({"identity": self.identity, "rows": self.rows, "work": work.name})
            )
        return work

    def _write(self, built: Path, staging: Staging) -> Array | None:
        keep_baseline = self.options.keep_baseline
        if self.kind is ZARR:
            return self._write_store(built, staging)
        if not self.client:
            with progress_bar(built.name, len(self.slide), 0, self.options.progress) as advance:
                return _write_in_order(
                    self.slide, built, keep_baseline, self.rows, self.workers, advance
                )
        # One file has one writer: all workers fill a store, and then one of them copies it.
        metrics = self._write_store(store := built.with_name("blocks.zarr"), staging)
        self.client.submit(_copy_store, store, built, keep_baseline, pure=False).result()
        return metrics

    def _write_store(self, path: Path, staging: Staging) -> Array | None:
        layout, options = self.source.layout, self.options
        writer = ZARR.module.StoreWriter(
            path, path.with_name("done"), layout, self.rows, options.keep_baseline
        )
        writer.begin()
        spans = layout.spans(self.rows)
        if staging.keep:
            found = stream(writer.has, spans, self.workers)
            spans = [span for span, done in zip(spans, found, strict=True) if not done]
        self.reused = layout.pixels - sum(stop - start for start, stop in spans)
        try:
            with progress_bar(
                self.output.name, layout.pixels, self.reused, options.progress
            ) as advance:
                origin, steps = unwrap(self.source)
                write = functools.partial(writer.write, steps=steps)
                map_blocks(origin, write, spans, self.workers, advance)
        finally:
            staging.keep = bool(self.identity) and self.kind is ZARR and writer.has_any()
        return writer.finish(self.slide, self.identity)


def _write_in_order(
    slide: Slide,
    path: Path,
    keep_baseline: bool,
    rows: int,
    workers: int,
    advance: Callable[[int], None],
) -> Array | None:
    kind, source, metrics = format_of(path), slide._source, list[Array]()

    def blocks() -> Iterator[Block]:
        for block in stream(source.read, source.layout.spans(rows), workers):
            if block.metrics is not None:
                metrics.append(block.metrics)
            yield block
            advance(len(block))

    extra = {"keep_baseline": keep_baseline} if kind.holds_baseline else {}
    kind.module.write(path, slide, blocks(), **extra)
    return np.concatenate(metrics) if metrics else None


def _copy_store(store: Path, path: Path, keep_baseline: bool) -> None:
    slide = open_slide(store)
    slide = _with_baseline(slide, ZARR) if keep_baseline else slide
    _write_in_order(slide, path, keep_baseline, slide._source.block_rows(), 1, lambda pixels: None)
