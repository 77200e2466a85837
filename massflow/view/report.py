"""One self-contained HTML page about the steps that made a slide."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import style

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.naming import axis_name
from ..core.parameters import shown
from ..core.per_pixel import LENGTH, Values, readable
from ..core.remote import Location, Url, locate
from ..core.step import meanings, sentence_of
from ..core.units import count_of
from ..core.work import Work
from ..jobs.files import staged
from ..quality import Finding
from ..quality.diagnosis import check, require_examinable
from ..quality.findings import NOTES
from ..quality.odd_pixels import OddPixels
from ..steps.correction import Correction, TakeBaseline
from ..steps.picking import PeakPicking
from ..version import __version__
from . import survey
from .description import place_text, size_text, slide_rows
from .lines import draw_curves, draw_picks
from .page import maps, plotted
from .templating import rendered
from .thinning import baseline_limits, correction_outlines

_MOST_PLANES = 3
_WIDE, _LOW, _PICKS, _HALF = (10.0, 3.0), (10.0, 1.8), (10.0, 2.6), (5.0, 2.6)  # inches
_PEAKS_IN_DETAIL = 12
_MOST_LISTED = 1000
_ODD = {
    "empty": "Empty, with no intensity at all",
    "NaN": "With NaN or infinite intensities, which are treated as gaps",
    "hot": "Hot, with a total ion current far above that of the neighbours",
}


def report_path(path: str | os.PathLike[str] | Url, overwrite: bool) -> Location:
    """Where the report will go. A command asks before its job starts, so that it fails early."""
    output = locate(path)
    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report's name must end in .html, but {output} does not.")
    if output.is_dir():
        raise IsADirectoryError(f"{output} is a folder. Choose another name for the report.")
    if output.exists() and not overwrite:
        raise FileExistsError(f"{output} exists. Name another report, or pass --overwrite.")
    return output


def write_report(
    slide: Dataset,
    path: str | os.PathLike[str] | Url,
    work: Work,
    *,
    overwrite: bool = False,
    per_pixel: Values | None = None,
    findings: Sequence[Finding] | None = None,
) -> None:
    """``per_pixel`` and ``findings`` are computed unless a job already has them."""
    require_examinable(slide)
    with staged(report_path(path, overwrite), overwrite, slide.source.files) as built:
        if not per_pixel:
            last, step = next(slide.stages())
            measured = last if isinstance(step, TakeBaseline) else slide
            per_pixel = work.values(measured.source)
        found = check(slide) if findings is None else findings
        # The page looks the same whatever the user's Matplotlib settings are.
        with style.context(["default", {"font.size": 9}]):
            content = _content(slide, per_pixel, found, Work(work.workers))
        built.write_bytes(rendered("slide.html", content))


def _content(
    slide: Dataset, per_pixel: Values, findings: Sequence[Finding], work: Work
) -> dict[str, Any]:
    known, given = meanings(), readable(per_pixel)
    columns = {name: given[name] for name in (*known, *given) if name in given}
    varied = {name: c for name, c in columns.items() if len(np.unique(c[np.isfinite(c)])) > 1}
    planes = np.unique(slide.coordinates[:, 2])
    drawn = np.unique(planes[np.linspace(0, len(planes) - 1, _MOST_PLANES).round().astype(int)])
    last = {type(step): (before, step) for before, step in reversed(list(slide.stages()))}
    correction, picking = last.get(Correction), last.get(PeakPicking)
    warnings = [finding for finding in findings if finding.code not in NOTES]
    layout = slide.layout.with_lengths(per_pixel.get(LENGTH))
    layout = layout if layout.counted else work.counted(slide.source)
    count = "One spectrum was" if len(slide) == 1 else f"In all, {len(slide):,} spectra were"
    opening = f"{count} processed with massflow-msi {__version__}."
    return {
        "name": slide.name,
        "size": size_text(work.counted(picking[0].source) if picking else layout),
        "findings": warnings,
        "notes": [finding for finding in findings if finding.code in NOTES],
        "odd": _odd_pixels(list(slide.stages())[-1][0], work),
        "maps": [(z, maps(slide, varied or columns, z)) for z in drawn.tolist()],
        "planes": len(planes),
        "values": [(name, known.get(name, ""), _spread(c)) for name, c in columns.items()],
        "correction": correction and _correction(*correction, columns, warnings, work),
        "picks": picking and _picks(*picking, columns["peak_count"]),
        "rows": slide_rows(slide, layout=layout),
        "paragraph": " ".join([opening, *map(sentence_of, slide.history)]),
    }


def _odd_pixels(raw: Dataset, work: Work) -> dict[str, Any] | None:
    if not (odd := OddPixels.of(raw, work)).kinds:
        return None

    def listed(kind: str, pixel: int) -> str:
        excess = f", {odd.excess[pixel]:,.1f} times as bright" if kind == "hot" else ""
        return f"{place_text(raw, pixel)} (pixel {pixel}{excess})"

    flagged = np.concatenate(list(odd.kinds.values()))
    planes, counts = np.unique(raw.coordinates[flagged, 2], return_counts=True)
    marked = {f"{kind} pixels": at for kind, at in odd.kinds.items()}
    z = int(planes[counts.argmax()])
    return {
        "kinds": [
            (
                f"{_ODD[kind]}: {len(at):,} of {count_of(len(raw), 'pixel')}.",
                [listed(kind, pixel) for pixel in at[:_MOST_LISTED].tolist()],
                len(at),
            )
            for kind, at in odd.kinds.items()
        ],
        "map": maps(raw, dict.fromkeys(marked, odd.totals), z, marked, cmap="cividis"),
        "z": z,
    }


def _correction(
    before: Dataset, step: Correction, columns: Values, findings: Sequence[Finding], work: Work
) -> dict[str, Any]:
    alike, kind = survey.commonest_kind(before)
    means, averaged = survey.mean_curves(alike, step, work)
    examples, axis = survey.examples(columns, findings), axis_name(before.metadata)
    spectra = survey.before_and_after(before.source, step, [each.pixel for each in examples])
    drawn = []
    for each, (raw, after) in zip(examples, spectra, strict=True):
        curves = correction_outlines(raw, after, step.kind, each.mz_range, survey.COLUMNS)
        image = plotted(_HALF, draw_curves, curves, axis, to_baseline=not each.mz_range)
        drawn.append((each.title, place_text(before, each.pixel), each.pixel, image))
    declared, parameters = {**step.method.declared(), **step.declared()}, []
    for name, value in step.record()["parameters"].items():
        text = "in the output's history" if isinstance(value, dict) else shown(value)
        parameters.append((name, text, declared[name][0].help))
    return {
        "method": step.method.name,
        "mean": plotted(_WIDE, draw_curves, means, axis, to_baseline=True),
        "whole": baseline_limits(means) and plotted(_LOW, draw_curves, means, axis),
        "averaged": None if averaged == len(before) else averaged,
        "kind": kind,
        "examples": drawn,
        "parameters": parameters,
    }


def _picks(before: Dataset, step: PeakPicking, counts: Array) -> dict[str, Any]:
    """The pixel with the median number of peaks: whole, and zoomed to a few peaks in its middle."""
    pixel = int(np.argsort(counts, kind="stable")[len(counts) // 2])
    (blocks,) = survey.before_and_after(before.source, step, [pixel])
    profile, picks = (block.row(0) for block in blocks)
    ranges: list[Any] = [None]
    if len(picks[0]) > _PEAKS_IN_DETAIL:
        first = (len(picks[0]) - _PEAKS_IN_DETAIL) // 2
        ranges.append(tuple(np.sort(picks[0])[[first, first + _PEAKS_IN_DETAIL]]))
    axis = axis_name(before.metadata)
    images = [plotted(_PICKS, draw_picks, profile, picks, axis, r, before.kind) for r in ranges]
    return {"place": place_text(before, pixel), "images": images}


def _spread(values: Array) -> list[str]:
    values = values[np.isfinite(values)]
    if not len(values):
        return ["-"] * 3
    return [f"{value:.4g}" for value in np.quantile(values, [0, 0.5, 1])]
