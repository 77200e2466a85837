"""One job: a slide, through its steps, to one output."""

import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.block import Block
from ..core.dataset import Dataset
from ..core.per_pixel import LENGTH, BlockStream, Values, emitted
from ..core.remote import Location, StorageOptions, Url, locate
from ..core.running import Span, active_client, map_blocks, stream
from ..core.source import unwrap
from ..core.stamp import ChangedError
from ..errors import FormatError, JobError, warn
from ..io import open_dataset
from ..io.formats import ZARR, Format, format_of
from .cluster import checked_workers
from .durability import sync_all
from .files import AnyStaging, local_folder, staging_for
from .identity import identity_of, made, require_same
from .locking import LostLeaseError
from .options import Options, Outcome
from .outputs import MARK, require_apart
from .url_staging import UrlStaging


def save(
    slide: Dataset,
    path: str | os.PathLike[str] | Url,
    options: Options,
    storage_options: StorageOptions = None,
) -> Outcome:
    began = time.perf_counter()
    job = Job(slide, locate(path, storage_options), options)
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


class Job:
    resumable = True

    def __init__(self, slide: Dataset, output: Location, options: Options) -> None:
        self.output, self.options, self.kind = output, options, format_of(output)
        self.slide = _with_baseline(slide, self.kind) if options.keep_baseline else slide
        self.source, self.client, self.reused = self.slide.source, active_client(), 0
        self.outputs = self.kind.outputs(output)
        require_apart(self.outputs, self.source.files)
        with unwrap(self.source)[0].unchanged():
            self.identity = identity_of(self.slide, options.keep_baseline)

    def run(self) -> Values:
        try:
            return self._run()
        finally:
            if self.source.tiles:
                self.source.tiles.release()

    def _run(self) -> Values:
        overwrite = self.options.overwrite
        if self.options.resume and not overwrite and self.kind is ZARR and self._was_finished():
            if (values := self._repaired()) is not None:
                return values
            overwrite = True  # the store is this job's own, and cannot be repaired
        with staging_for(self.outputs, overwrite) as staging:
            work = self._begin(staging)
            try:
                with self._checked_workers(staging):
                    return self._write(work, staging)
            except ChangedError as error:
                staging.keep = False
                raise JobError(
                    f"The input of {self.output.name} changed during the job: {error}"
                ) from None
            except BaseException as error:
                if staging.keep and not isinstance(error, LostLeaseError):
                    error.add_note(
                        f"Finished blocks are kept, and listed in {staging.folder.name}. "
                        "Run the same job with --resume (resume=True) to carry on."
                    )
                raise

    def _was_finished(self) -> bool:
        """Whether the output is the finished store of this same job."""
        staging = staging_for(self.outputs, overwrite=True)
        if (staging.folder / MARK).exists():
            with staging:  # entering it finishes or undoes an interrupted swap
                pass
        return made(self.output, self.identity)

    def _repaired(self) -> Values | None:
        """Writes a finished store's damaged shards again. None if more than those is damaged."""
        try:
            done, shards = open_dataset(self.output).source, ZARR.module.shards_of(self.output)
        except FormatError:
            return None
        if shards is None:  # another program has saved it again
            raise FileExistsError(f"{self.output} was changed. Replace it with --overwrite.")
        self.rows, self.workers = self.options.plan(self.source, rows=shards.rows)
        self.reused, staging = len(self.slide), staging_for(self.outputs, overwrite=True)
        checker = self._writer(self.output, staging.folder, lambda: None)
        if spans := self._missing_spans(checker.is_intact):
            with staging, self._checked_workers(staging):
                staging.clear()
                writer = self._writer(self.output, staging.new_folder(), staging.lock.claim)
                self._fill(writer, spans)
                sync_all([self.output] if isinstance(self.output, Path) else [])
        lengths = {} if done.layout.lengths is None else {LENGTH: done.layout.lengths}
        return {**lengths, **done.per_pixel}

    def _checked_workers(self, staging: AnyStaging) -> AbstractContextManager[None]:
        files = [*self.source.files, staging.folder / MARK]
        return checked_workers(self.client, files) if self.client else nullcontext()

    def _begin(self, staging: AnyStaging) -> Location:
        """The folder to work in: an earlier run's, or a new one."""
        manifest = staging.folder / "job.json"
        try:
            earlier = json.loads(manifest.read_bytes())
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
        work = staging.new_folder()
        if self.identity and self.kind is ZARR and self.resumable:
            job = {"identity": self.identity, "rows": self.rows, "work": work.name}
            manifest.write_bytes(json.dumps(job).encode())
        return work

    def _write(self, work: Any, staging: AnyStaging) -> Values:
        name, keep_baseline = self.output.name, self.options.keep_baseline
        if self.kind is ZARR:
            path = staging.store_in(work) if isinstance(staging, UrlStaging) else work / name
            values = self._write_store(path, work, staging)
        elif self.client:
            # One file has one writer: all workers fill a store, and then one of them copies it.
            values = self._write_store(store := work / "blocks.zarr", work, staging)
            self.client.submit(_copy_store, store, work / name, keep_baseline, pure=False).result()
        else:
            with local_folder(work) as here:
                with self.options.bar(name, len(self.slide)) as advance:
                    values = _write_in_order(
                        self.slide, here / name, keep_baseline, self.rows, self.workers, advance
                    )
                self._require_same_input()
                staging.commit(here)
            return values
        staging.commit(work)
        return values

    def _require_same_input(self) -> None:
        if identity_of(self.slide, self.options.keep_baseline) != self.identity:
            raise ChangedError("it has another size or time. Open it again.")

    def _writer(
        self, path: Location, work: Location, guard: Callable[[], None], chunk: Span | None = None
    ) -> Any:
        keep_baseline, ledger = self.options.keep_baseline, work / "done"
        return ZARR.module.StoreWriter(
            path, ledger, self.source.layout, self.rows, keep_baseline, guard, chunk
        )

    def _missing_spans(self, has: Callable[[int, int], bool]) -> list[Span]:
        spans = self.source.layout.spans(self.rows)
        found = stream(has, spans, self.workers)
        return [span for span, done in zip(spans, found, strict=True) if not done]

    def _fill(self, writer: Any, spans: Sequence[Span]) -> None:
        writer.begin()
        self.reused = len(self.slide) - sum(stop - start for start, stop in spans)
        with self.options.bar(self.output.name, len(self.slide), self.reused) as advance:
            map_blocks(self.source, writer.write, spans, self.workers, advance)

    def _write_store(self, path: Location, work: Location, staging: AnyStaging) -> Values:
        writer = self._writer(path, work, staging.lock.claim)
        layout = self.source.layout
        spans = self._missing_spans(writer.has) if staging.keep else layout.spans(self.rows)
        try:
            self._fill(writer, spans)
        finally:
            staging.keep = bool(self.identity) and self.kind is ZARR and writer.may_have_any()
        self._require_same_input()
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
    kind.module.write(path, slide, written := BlockStream(blocks()), **extra)
    return written.values


def _copy_store(store: Location, path: Location, keep_baseline: bool) -> None:
    slide = open_dataset(store)
    slide = _with_baseline(slide, ZARR) if keep_baseline else slide
    with local_folder(path.parent) as here:
        rows = slide.source.block_rows()
        _write_in_order(slide, here / path.name, keep_baseline, rows, 1, lambda pixels: None)
        for output in format_of(path).outputs(path):
            if isinstance(output, Url):
                output.upload(here / output.name)
