"""Running a study: learn on each slide, share a scale and features, then measure each slide."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.dataset import Dataset
from ..core.per_pixel import Values
from ..core.remote import Location, locate
from ..core.running import active_client
from ..errors import JobError, explain, warn
from ..features.extraction import Extraction
from ..features.finding import Feature, find_features
from ..jobs import Options
from ..jobs.cluster import checked_workers
from ..jobs.files import local_folder, staged, staging_for
from ..jobs.identity import identity_of
from ..quality.diagnosis import check
from ..tables.spool import Spool
from ..tables.table import FeatureTable
from ..tables.writing import require_room, table_writer, write_compounds
from . import planning
from .record import Choices, Progress, Record

FEATURES, RECIPE, REPORT = "features.csv", "recipe.toml", "report.html"


@dataclass
class Study:
    """A slide that fails is left out from then on, with the cause in its record."""

    folder: Location
    job: Options
    opener: Callable[[str], Dataset]
    tell: Callable[[str, str, str], None]  # a slide's input, "Warning" or "Error", and the text
    picture: Callable[[Dataset, FeatureTable, Values], dict[str, Any]]  # for the report
    opened: dict[str, Dataset] = field(default_factory=dict)  # by stem
    slides: dict[str, Dataset] = field(default_factory=dict)  # with their steps, until measured
    reused: list[str] = field(default_factory=list)  # the stems that an earlier run finished

    @contextmanager
    def running(self, tables: Mapping[str, Location], asked: Choices) -> Iterator[Record]:
        """Makes the table of each input. The folder stays locked until the block ends."""
        self.tables = {table.stem: table for table in tables.values()}
        self.staging = staging_for([locate(Record.path_in(self.folder))], overwrite=True)
        with self.staging, local_folder(self.staging.folder) as self.spools:
            self.record = self._record_for(asked)
            self.staging.keep = True
            try:
                self._run({table.stem: name for name, table in tables.items()})
                yield self.record
            except KeyboardInterrupt as error:
                error.add_note("Run the same command with --resume to carry on.")
                raise
            self.staging.keep = self.spools == self.staging.folder and any(
                self.spools.glob("*.rows")
            )

    def _record_for(self, asked: Choices) -> Record:
        begun, own = Record.path_in(self.folder).exists(), [FEATURES, RECIPE, REPORT]
        record = Record.read(self.folder) if begun and self.job.resume else None
        paths = [] if record else [self.folder / name for name in own]
        paths += [p for s, p in self.tables.items() if not record or s not in record.slides]
        if not self.job.overwrite and (taken := [path for path in paths if path.exists()]):
            remedy = "carry on with --resume, or " if begun and not record else ""
            raise FileExistsError(
                f"{taken[0]} exists. Choose another folder, {remedy}replace it with --overwrite."
            )
        if record is None:
            if self.staging.keep:
                warn(f"The study in {self.folder} was interrupted; it starts again.")
            self.staging.clear()
            return Record.new(self.folder, asked)
        for option in ("min_frequency", "calibrants"):
            if getattr(asked, option) != getattr(record.choices, option):
                raise JobError(
                    f"The study cannot be resumed: --{option.replace('_', '-')} changed since it "
                    "was begun. Restore that, or start again with --overwrite."
                )
        return record

    def _run(self, inputs: Mapping[str, str]) -> None:
        choices = self.record.choices
        for stem, name in inputs.items():
            self._open(stem, name)
        if self.slides:
            planning.settle_kind(choices, list(self.slides.values()))
        self._each(self._learn)
        if choices.reference is None:
            self._each(self._add_to_scale, planning.by_richness(self.slides))
        self._each(self._put_on_scale)
        if choices.features is None and self.slides:
            choices.features, choices.found_in = self._features() or None, list(self.slides)
        self.record.save()
        if choices.features:
            with staged(self.folder / FEATURES, True) as path:
                write_compounds(path, choices.features)
            with staged(self.folder / RECIPE, True) as path:
                path.write_text(planning.recipe_text(choices))
        self._each(self._measure)

    @contextmanager
    def _on(self, stem: str) -> Iterator[None]:
        """Warnings and a failure go to this slide's record."""
        progress = self.record.slides[stem]

        def note(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in progress.warnings:
                progress.warnings.append(str(message))
                self.tell(progress.input, "Warning", str(message))

        try:
            with warnings.catch_warnings(), ExitStack() as stack:
                warnings.showwarning = note
                if (client := active_client()) and stem in self.slides:
                    stack.enter_context(checked_workers(client, self.slides[stem].source.files))
                yield
        except Exception as error:
            self.slides.pop(stem, None)
            progress.error = explain(error)
            if not progress.table and (old := self.tables[stem]).exists():
                progress.error += f" {old.name} is from an earlier run."
            self.tell(progress.input, "Error", progress.error)
        self.staging.lock.claim()
        self.record.save_slide(stem)

    def _each(
        self, action: Callable[[str, Progress], None], stems: Sequence[str] | None = None
    ) -> None:
        for stem in list(self.slides) if stems is None else stems:
            with self._on(stem):
                action(stem, self.record.slides[stem])

    def _open(self, stem: str, name: str) -> None:
        progress = self.record.slides.setdefault(stem, Progress(name))
        progress.error, earlier, progress.warnings = None, progress.warnings, []
        with self._on(stem):
            slide = self.opener(name)
            identity = identity_of(slide, False)
            if identity is None or identity != progress.identity:
                if progress.table and progress.input != name and not self.job.overwrite:
                    raise JobError(
                        f"{progress.table} holds the table of {progress.input}. "
                        "Rename this slide, or replace that with --overwrite."
                    )
                (self.spools / f"{progress.token}.rows").unlink(missing_ok=True)
                fresh = Progress(name, identity, pixels=len(slide), warnings=progress.warnings)
                vars(progress).update(vars(fresh))
            else:
                progress.warnings = list(dict.fromkeys(earlier + progress.warnings))
            if progress.table == self.tables[stem].name and self.tables[stem].exists():
                self.reused.append(stem)
            elif not slide.layout.points:
                raise ValueError("Every spectrum is empty.")
            else:
                _ = slide.kind  # reads a few pixels, which may fail
                self.slides[stem] = self.opened[stem] = slide

    def _learn(self, stem: str, progress: Progress) -> None:
        slide, choices = self.slides[stem], self.record.choices
        if cause := planning.unlike(choices, slide):
            raise JobError(f"{cause} Process it in a study of its own.")
        if choices.polarity and not slide.metadata.get("polarity"):
            warn(f"It states no single polarity, and is taken for {choices.polarity} as the rest.")
        steps = planning.repeating(progress.steps) or planning.steps_for(choices.centroids)
        self.slides[stem] = planning.through(slide, steps, self.job)
        progress.steps = self.slides[stem].history[-len(steps) :]

    def _shift(self, stem: str, progress: Progress, known: Sequence[float] | None) -> None:
        if known and not progress.on_scale:
            before, step = planning.alignment_of(self.slides[stem])
            self.slides[stem] = step.onto(np.array(known)).after(before)
            progress.steps[-1] = self.slides[stem].history[-1]
        progress.on_scale = True

    def _add_to_scale(self, stem: str, progress: Progress) -> None:
        choices = self.record.choices
        self._shift(stem, progress, choices.reference or choices.calibrants)
        drift = planning.alignment_of(self.slides[stem])[1].drift
        assert drift is not None
        if choices.reference is None:
            choices.reference_slide, choices.reference = stem, drift.reference.tolist()
        else:
            choices.reference = planning.extended(choices.reference, drift)

    def _put_on_scale(self, stem: str, progress: Progress) -> None:
        self._shift(stem, progress, self.record.choices.reference)
        for finding in check(self.slides[stem]):
            warn(str(finding))

    def _features(self) -> list[Feature]:
        """If the search fails, each slide is tried alone, and those at fault are left out."""
        frequency = self.record.choices.min_frequency

        def found_in(*stems: str) -> list[Feature]:
            return find_features([self.slides[stem] for stem in stems], frequency, self.job)

        def try_alone(stem: str, _: Progress) -> None:
            found_in(stem)

        try:
            return found_in(*self.slides)
        except Exception:
            before = len(self.slides)
            self._each(try_alone)
            if len(self.slides) == before:
                raise
        return found_in(*self.slides) if self.slides else []

    def _measure(self, stem: str, progress: Progress) -> None:
        slide, choices = self.slides.pop(stem), self.record.choices
        if not choices.features:
            raise JobError(
                f"No ion has a peak in {choices.min_frequency:.2%} of the pixels. "
                "Check the spectrum type, or lower --min-frequency."
            )
        require_room(Path(self.tables[stem].name), len(slide), len(choices.features))
        if cause := planning.too_scattered(choices, slide):
            warn(cause)
        rows = self.spools / f"{progress.token}.rows"
        with closing(Spool(len(choices.features), file=rows)) as spool:
            table, values = Extraction().spooled(slide, choices.features, self.job, spool)
            if identity_of(self.opened[stem], False) != progress.identity:
                raise JobError("The input changed during the job. Run it again with --resume.")
            try:
                progress.shown = self.picture(slide, table, values)
            except (ValueError, MemoryError) as error:  # such as pixels too far apart for an image
                warn(f"The report has no pictures of it: {explain(error)}")
            with staged(self.tables[stem], True) as path:
                table_writer(path)(path, table)
        progress.table = self.tables[stem].name
        self.record.save_slide(stem)
        rows.unlink()
