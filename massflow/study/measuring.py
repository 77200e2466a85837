"""The second stage: one pass over each slide, into the study's store."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..errors import JobError, held_warnings, warn
from ..features.extraction import Extraction
from ..features.measuring import NOTES
from ..io.store.group import Group
from ..jobs.identity import identity_of
from ..steps.alignment import Alignment
from ..tables.areas import Areas
from ..tables.writing import require_room
from . import planning, quality_control
from .draft import digest
from .learning import features_in
from .recognition import is_unchanged
from .record import new_key
from .run import Run
from .store import keep_slide


def _origins(selected: Array, whole: Array) -> Array:
    """For the coordinates of each selected pixel, a pixel of the whole slide that has them."""
    _, first, groups = np.unique(np.vstack([whole, selected]), True, True, axis=0)
    return first[groups.ravel()[len(whole) :]]


def _columns_used(areas: Areas, table: Dataset, tic: Array) -> str | None:
    """A remark on a peak table that has more columns than the study has features."""
    if areas.ions >= table.layout.points or not (total := np.nansum(tic, dtype=float)) > 0:
        return None
    share = sum(np.nansum(run.data, dtype=float) for run in areas) / total
    return (
        f"{areas.ions:,} of its {table.layout.points:,} columns are features, and hold {share:.2%} "
        "of its signal. The others are empty, or rarer than --min-frequency."
    )


def measure(run: Run, name: str) -> None:
    slide, raw, progress = run.slides[name], run.raw[name], run.record.slides[name]
    choices, job = run.record.choices, run.request.job
    if not (features := choices.features):
        raise JobError(
            f"No ion has a peak in {choices.min_frequency:.2%} of the pixels. "
            "Check --spectrum-type, or lower --min-frequency."
        )
    require_room(Path(run.request.table_of(name)), len(slide), len(features))
    if progress.areas:
        return
    is_table = "columns" in progress.drift.get("summary", ())
    if name not in choices.found_in:
        if cause := planning.too_scattered(choices, slide):
            raise JobError(cause)
        with held_warnings():
            own = features_in(run, name)
        if is_table and (cause := planning.on_another_grid(features, own)):
            raise JobError(cause)
        if cause := planning.missing_ions(features, own):
            warn(cause)
    # The name changes with all that the areas depend on, so those of two runs never mix.
    key = digest([choices.key, name, progress.identity or new_key(), progress.steps])
    areas = Areas(len(features), group := Group(run.record.store) / f"areas-{key}")
    found = Extraction().into(areas, slide, features, job)
    tic, quiet = found.values["tic"], replace(job, progress=False)
    arrays = {k: found.values[k].astype(np.float32) for k in ("mass_shift", "shift_score")}
    if len(slide) < len(raw):
        arrays["origin"] = _origins(slide.coordinates, raw.coordinates)
    if run.request.out_format is not None:
        arrays |= quality_control.mean_spectrum(
            slide, features, quiet
        ) | quality_control.baseline_example(slide, tic)
    progress.metrics = quality_control.metrics_of(raw, slide, tic, quiet)
    if progress.identity and not is_unchanged(progress, identity_of(raw, False)):
        raise JobError("The input changed during the job. Run it again with --resume.")
    entry = next(e for e in reversed(progress.steps) if e["step"] == Alignment.step)
    progress.remarks = Alignment.remarks(entry, found.values)
    if is_table and slide.layout.mz is not None and (used := _columns_used(areas, slide, tic)):
        progress.remarks.append(used)
    progress.status = {f.name: s for f, s in zip(features, found.status, strict=True) if s != "ok"}
    for number in range(len(areas.sizes)):
        ((group / number).path / NOTES).unlink()
    keep_slide(areas, slide.coordinates, {"tic": tic, **arrays}, Extraction().record(slide))
    progress.areas, progress.damaged = group.path.name, None
