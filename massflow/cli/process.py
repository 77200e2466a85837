"""``massflow process``."""

import json
import time
from collections.abc import Iterator
from typing import Any

import click

from ..core.remote import Location
from ..core.units import count_of
from ..features.finding import Search
from ..processing import run_study
from ..study.exporting import exported_as
from ..study.record import FEATURES, RECIPE, REPORT
from ..study.request import COMBINED, COMPARISON, SECTIONS, verbs_of
from ..study.running import Result
from ..study.samples import file_stem
from ..study.store import Study
from ..study.summary import choice_lines
from ..version import __version__
from . import files, options, summary
from .messages import say

_verbs = [
    click.option("--tissue", is_flag=True, help="Keep only the pixels on the tissue."),
    click.option("--drop-background", is_flag=True, help="Drop the ions of the matrix."),
    click.option("--deisotope", is_flag=True, help="Drop the isotope peaks."),
    click.option("--normalize", metavar="pqn|tic|rms|M/Z", help="Divide each pixel by this."),
    click.option(
        "--ready", is_flag=True, help="--tissue --drop-background --deisotope --normalize pqn"
    ),
]


@click.command()
@click.argument("names", metavar="[IN...]", nargs=-1)
@click.option("--out-dir", metavar="DIR", required=True, help="Where everything is written.")
@click.option(
    "--samples", metavar="SHEET", help="CSV or xlsx: file, sample, x, y, regions, mask and others."
)
@click.option("--out-format", metavar="EXT", default="csv", help="Of the tables. [csv]")
@files.mz_range
@click.option("--recipe", metavar="FILE", help="Steps in place of the baseline auto.")
@click.option("--calibrants", metavar="FILE", help="CSV of known masses, with a column m/z.")
@options.bundle("search", Search, options.options_of(Search))
@options.bundle("verbs", verbs_of, _verbs)
@click.option(
    "--compare", nargs=2, metavar="COLUMN REFERENCE", help="Test each ion between groups."
)
@click.option("--batch", metavar="COLUMN", help="Take its effect out of that test.")
@click.option("--export", metavar="imzML|zarr", help="Write the aligned spectra too.")
@files.reading
@options.job_with(
    options.overwrite,
    click.option("--resume", is_flag=True, help="Carry on the study in DIR, or add slides to it."),
    options.workers,
    options.memory,
)
@options.as_json
def process(names: tuple[str, ...], search: Search, as_json: bool, **given: Any) -> None:
    """From raw slides to a table of ions for each, with the same columns in all.

    Profiles get the baseline auto. All slides are aligned to one m/z scale, and their features are
    found together. DIR gets the tables of raw areas, features.csv, recipe.toml and report.html.
    With a sheet, or an option that filters or normalises, DIR/combined gets a table for statistics.
    """
    if not names and not given["samples"]:
        raise click.UsageError("Give the slides, or --samples.")
    began = time.perf_counter()

    def tell(name: str, level: str, text: str) -> None:
        say(f"{level}: {name}: {text}" if name else f"{level}: {text}")

    result = run_study(names, min_frequency=search.min_frequency, tell=tell, **given)
    facts = _facts(result, given["out_format"]) | {"seconds": round(time.perf_counter() - began, 3)}
    click.echo(json.dumps(facts, indent=2) if as_json else "\n".join(_lines(facts, result)))
    if result.failed:
        click.get_current_context().exit(1)


def _facts(result: Result, suffix: str) -> dict[str, Any]:
    slides, folder, choices = [], result.record.folder, result.record.choices
    for name, typed in result.given.items():
        slide, table = result.record.slides[name], f"{file_stem(name)}.{suffix.lstrip('.')}"
        warnings = slide.warnings + (result.study.unlike.get(name, []) if result.study else [])
        facts = {
            "input": typed,
            "sample": name,
            "output": str(folder / table),
            "warnings": warnings,
        }
        done = {"pixels": slide.pixels, "resumed": name in result.reused, "steps": slide.steps}
        spectra = exported_as(result.record, name)
        done |= {"remarks": slide.remarks, "export": spectra and str(folder / spectra)}
        slides.append(facts | ({"error": result.failed[name]} if name in result.failed else done))
    paths = {"feature_list": FEATURES, "recipe": RECIPE, "report": REPORT}
    combined = result.study and choices.verbs is not None
    return {
        "version": __version__,
        "kind": "centroid" if choices.centroids else "profile",
        "polarity": choices.polarity,
        "reference_slide": choices.reference_slide,
        "min_frequency": choices.min_frequency,
        "features": len(choices.features or ()),
        **{key: result.study and str(folder / name) for key, name in paths.items()},
        "combined": str(folder / COMBINED) if combined else None,
        "warnings": result.record.notes,
        "slides": slides,
    }


def _lines(facts: dict[str, Any], result: Result) -> Iterator[str]:
    for label, text in choice_lines(result.study) if result.study else []:
        yield f"{label:<10} {text}"
    for slide in facts["slides"]:
        if "error" not in slide:
            wrote = slide["output"].replace("\\", "/").rpartition("/")[2] in result.written
            size = _size(slide["pixels"], facts["features"])
            earlier = ", measured earlier" if wrote and slide["resumed"] else ""
            yield f"{'Wrote' if wrote else 'Kept'} {slide['output']}: {size}{earlier}"
            yield from (f"  {remark}" for remark in slide["remarks"])
            if slide["export"]:
                yield f"  Spectra: {slide['export']}"
    if result.study and facts["combined"]:
        yield f"Wrote {facts['combined']}: {_size(*result.study.table.shape)}"
        yield from _sample_lines(result.study, result.record.folder)
    if result.study and (tested := result.study.comparison) is not None:
        for group, rows in tested[tested["region"].isna()].groupby("group", sort=False):
            hits, table = int((rows["q"] < 0.05).sum()), result.record.folder / COMPARISON
            samples = f"{rows['n'].max()} against {rows['n_reference'].max()} samples"
            if batch := (result.record.choices.comparison or [None])[-1]:
                samples += f", within each {batch}"
            yield (
                f"  {group}: {hits:,} of {len(rows):,} ions at q < 0.05, in {table} "
                f"({samples}; the lowest q is {rows['q'].min():.2g})"
            )
    yield summary.slides_done(facts["slides"], f" in {facts['seconds']:.1f} s")
    if facts["report"]:
        yield f"Report: {facts['report']}"


def _size(pixels: int, ions: int) -> str:
    return f"{count_of(pixels, 'pixel')} x {count_of(ions, 'ion')}"


def _sample_lines(study: Study, folder: Location) -> Iterator[str]:
    if left := int((study.table.sample_indices < 0).sum()):
        yield f"  In no sample, and so in no mean: {count_of(left, 'pixel')}"
    sections = [int(each.max()) for each in study.raw.scores.sections]
    if max(sections) > 1:
        line = f"  {sum(sections):,} sections, {count_of(len(study.raw.samples), 'sample')}"
        if not any(slide.divided for slide in study.raw.slides):
            line += (
                f". To make each a sample, add your columns to {folder / SECTIONS} and "
                "give it as --samples, with --resume."
            )
        yield line
