"""The pass that measures a slide's windows, run by run.

A run is the areas of consecutive pixels. Each stored run has a file of notes beside it: the total
ion currents, the values that steps emitted, and the evidence for the window checks. With those, an
interrupted pass can go on after its last complete run.
"""

import contextlib
import functools
import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import kernels
from ..core.binning import axis_ends
from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.per_pixel import Values
from ..core.sums import block_totals
from ..core.work import Work
from ..errors import FormatError, warn
from ..io.store.group import Group, write_file
from ..tables.areas import RUN_CELLS, RUN_PIXELS, Areas
from ..tables.cells import Cells, by_ion, of_matrix, stacked
from .window_checks import WindowChecks
from .windows import UNMEASURED

NOTES = "notes.npz"
_RUN_POINTS = 2**27  # of spectra; about a second's work, which is all that an interruption loses
_PER_PIXEL = "pixel:"
_LEAST_RESULT_BYTES = 1024  # for each pixel, which keeps a block within ``RUN_PIXELS``


@dataclass(frozen=True)
class Measured:
    areas: Areas
    status: tuple[str, ...]
    findings: dict[str, Any]  # for a table's record
    values: Values  # of each pixel: its total ion current, and what the steps emitted


def _of_block(block: Block, start: int, checks: WindowChecks) -> tuple[Cells, Values]:
    """The areas of a block's pixels, and its notes."""
    emitted, block, windows = block.per_pixel, block.as_float().sorted(), checks.windows
    if windows.kind.centroids:
        sums, counts = kernels.window_sums(
            *block.spectra, *block.axes, windows.lefts, windows.rights
        )
        cells, areas = by_ion(*sums, len(counts)).T, np.empty((len(block), 0))
    else:
        areas, counts = windows.areas(block)
        cells = of_matrix((areas := areas.astype(block.values.dtype, copy=False)).T).T
    gaps = np.searchsorted(cells.indptr, np.flatnonzero(np.isnan(cells.data)), "right")
    return cells, {
        **checks.evidence(block, start, areas),
        "counts": counts[None],
        "points": np.array([len(block.values)]),
        "gapped": np.array([len(np.unique(gaps))]),
        "ends": np.array([axis_ends(block.axis)]),
        **{_PER_PIXEL + name: v for name, v in {**emitted, "tic": block_totals(block)}.items()},
    }


def _joined(notes: Sequence[Values]) -> Values:
    names = dict.fromkeys(name for each in notes for name in each)
    whole = {name: np.concatenate([each[name] for each in notes if name in each]) for name in names}
    return whole | {"counts": whole["counts"].max(axis=0, keepdims=True)}


def _in_runs(blocks: Iterable[tuple[Cells, Values]]) -> Iterator[tuple[Cells, Values]]:
    parts, notes, sizes = list[Cells](), list[Values](), np.zeros(3, int)
    for cells, note in blocks:
        parts, notes = [*parts, cells], [_joined([*notes, note])]
        sizes += cells.nnz, cells.shape[0], note["points"][0]
        if (sizes >= (RUN_CELLS, RUN_PIXELS, _RUN_POINTS)).any():
            yield stacked(parts), notes[0]
            parts, notes, sizes = [], [], 0 * sizes
    if parts:
        yield stacked(parts), notes[0]


def _resumed_runs(group: Group, areas: Areas) -> list[Values]:
    """Adds the complete runs of an interrupted pass to ``areas``, and gives their notes."""
    notes = list[Values]()
    with contextlib.suppress(FileNotFoundError, FormatError, EOFError, ValueError, zipfile.error):
        while True:
            run = group / len(notes)
            with np.load(io.BytesIO((run.path / NOTES).read_bytes())) as file:
                note, cells = dict(file), len(run.arrays()["data"])
            notes.append(note)
            areas.sizes.append([run.attributes["shape"][0], cells])
    return notes


def measured(
    slide: Dataset, areas: Areas, checks: WindowChecks, names: Sequence[str], work: Work
) -> Measured:
    group, windows, layout = areas.group, checks.windows, slide.layout
    notes = _resumed_runs(group, areas) if group else []
    cells = min(areas.ions, layout.points) if windows.kind.centroids else areas.ions
    function = functools.partial(_of_block, checks=checks)
    size = max(8 * cells, _LEAST_RESULT_BYTES)
    blocks = work.each(slide.source, function, f"Measuring {slide.name}", size, areas.pixels)
    for run, note in _in_runs(blocks):
        areas.add(run)
        if group:
            np.savez(data := io.BytesIO(), **note)  # type: ignore[arg-type]
            write_file(group.path / str(len(notes)) / NOTES, data.getvalue())
        notes.append(note)
    note = _joined(notes)
    span = windows.span(note["ends"][:, 0].min(), note["ends"][:, 1].max())
    status = windows.status(note["counts"][0], span, layout.own_axes)
    areas.unmeasured = np.isin(status, UNMEASURED)
    windows.report(names, status, span, checks.axis)
    status, findings = checks.judge(note, names, status)
    if gapped := int(note["gapped"].sum()):
        warn(f"{gapped:,} of {len(slide):,} pixels have a gap in a window, whose area is NaN.")
    own: dict[str, Array] = {n.removeprefix(_PER_PIXEL): v for n, v in note.items() if ":" in n}
    return Measured(areas, status, findings, own)
