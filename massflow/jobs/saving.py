"""One job: a slide, through its steps, to one output."""

import json
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ..core.block import Block
from ..core.dataset import Dataset
from ..core.per_pixel import LENGTH, Tally, Values, emitted
from ..core.running import active_client, map_blocks, stream
from ..core.stamp import ChangedError
from ..errors import JobError, warn
from ..io import open_dataset
from ..io.formats import ZARR, Format, format_of
from .cluster import checked_workers
from .identity import identity_of, made, require_same
from .options import Options, Outcome
from .staging import Staging, require_apart


def save(slide: Dataset, path: str | os.PathLike[str], options: Options) -> Outcome:
    began = time.perf_counter()
    job = _Job(slide, Path(path).expanduser().absolute(), options)
    values = job.run()
    layout = slide.layout.with_lengths(values.get(LENGTH))
    return Outcome(time.perf_counter() - began, layout, emitted(values), job.reused)


def _with_baseline(slide: Dataset, kind: Format) -> Dataset:
    if not kind.holds_baseline:
        raise JobError(
            f"{kind.name} cannot hold the baseline too. Save as Zarr or HDF5 to keep it."
        )
    if (source := slide.source.with_baseline()) is None:
        raise JobError("This slide has no baseline to keep. Leave out --keep-baseline.")
    return replace(slide, source=source)


class _Job:
    def __init__(self, slide: Dataset, output: Path, options: Options) -> None:
        self.output, self.options, self.kind = output, options, format_of(output)
        self.slide = _with_baseline(slide, self.kind) if options.keep_baseline else slide
        self.source, self.client, self.reused = self.slide.source, active_client(), 0
        require_apart(self.kind.outputs(output), self.source.files)
        self.identity = identity_of(slide, options.keep_baseline)

    def run(self) -> Values:
        options = self.options
        if options.resume and not options.overwrite and made(self.output, self.identity):
            self.reused = len(self.slide)
            done = open_dataset(self.output).source
            lengths = {} if done.layout.lengths is None else {LENGTH: done.layout.lengths}
            return {**lengths, **done.per_pixel}
        with Staging(self.kind.outputs(self.output), options.overwrite) as staging:
            work = self._begin(staging)
            built, files = work / self.output.name, [*self.source.files, work]
            try:
                with checked_workers(self.client, files) if self.client else nullcontext():
                    values = self._write(built, staging)
                if identity_of(self.slide, options.keep_baseline) != self.identity:
                    raise ChangedError("it has another size or time. Open it again.")
                staging.commit(work)
            except ChangedError as error:
                staging.keep = False
                raise JobError(
                    f"The input of {built.name} changed during the job, or just before: {error}"
                ) from None
            except BaseException as error:
                if staging.keep:
                    error.add_note(
                        f"Finished blocks are kept in {staging.folder.name}. "
                        "Run the same job with --resume (resume=True) to carry on."
                    )
                raise
        return values

    def _begin(self, staging: Staging) -> Path:
        """The folder to work in: an earlier run's, or a new one that no stray worker knows."""
        manifest = staging.folder / "job.json"
        try:
            earlier = json.loads(manifest.read_text())
        except (FileNotFoundError, ValueError):
            earlier = None
        resumed = earlier and self.options.resume
        if resumed:
            require_same(self.identity, earlier["identity"], self.output)
        rows = earlier["rows"] if resumed else None
        self.rows, self.workers = self.options.plan(self.source, rows=rows)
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

    def _write(self, built: Path, staging: Staging) -> Values:
        keep_baseline = self.options.keep_baseline
        if self.kind is ZARR:
            return self._write_store(built, staging)
        if not self.client:
            with self.options.bar(built.name, len(self.slide)) as advance:
                return _write_in_order(
                    self.slide, built, keep_baseline, self.rows, self.workers, advance
                )
        # One file has one writer: all workers fill a store, and then one of them copies it.
        values = self._write_store(store := built.with_name("blocks.zarr"), staging)
        self.client.submit(_copy_store, store, built, keep_baseline, pure=False).result()
        return values

    def _write_store(self, path: Path, staging: Staging) -> Values:
        layout, options = self.source.layout, self.options
        writer = ZARR.module.StoreWriter(
            path, path.with_name("done"), self.source, self.rows, options.keep_baseline
        )
        writer.begin()
        spans = layout.spans(self.rows)
        if staging.keep:
            found = stream(writer.has, spans, self.workers)
            spans = [span for span, done in zip(spans, found, strict=True) if not done]
        self.reused = layout.pixels - sum(stop - start for start, stop in spans)
        try:
            with options.bar(self.output.name, layout.pixels, self.reused) as advance:
                map_blocks(
                    self.source, writer.write, spans, self.workers, advance, writer.part_rows
                )
        finally:
            staging.keep = bool(self.identity) and self.kind is ZARR and writer.has_any()
        return writer.finish(self.slide, self.identity)


def _write_in_order(
    slide: Dataset,
    path: Path,
    keep_baseline: bool,
    rows: int,
    workers: int,
    advance: Callable[[int], None],
) -> Values:
    kind, source = format_of(path), slide.source

    def blocks() -> Iterator[Block]:
        for block in stream(source.read, source.layout.spans(rows), workers):
            yield block
            advance(len(block))

    extra = {"keep_baseline": keep_baseline} if kind.holds_baseline else {}
    kind.module.write(path, slide, tally := Tally(blocks()), **extra)
    return tally.values


def _copy_store(store: Path, path: Path, keep_baseline: bool) -> None:
    slide = open_dataset(store)
    slide = _with_baseline(slide, ZARR) if keep_baseline else slide
    _write_in_order(slide, path, keep_baseline, slide.source.block_rows(), 1, lambda pixels: None)
