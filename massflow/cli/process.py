"""``massflow process``."""

import json
import time
from typing import Any

import click

from ..core.units import count_of
from ..features.finding import Search
from ..processing import run_study
from ..study.exporting import exported_as
from ..study.record import FEATURES, RECIPE, REPORT
from ..study.request import COMBINED, COMPARISON, SECTIONS, verbs_of
from ..study.running import Result
from ..study.samples import file_stem
from ..study.summary import choice_lines
from ..version import __version__
from . import files, options
from .messages import say

_verbs = [
    click.option("--tissue", is_flag=True, help="Keep only the pixels on the tissue."),
    click.option("--drop-background", is_flag=True, help="Drop the ions of the matrix."),
    click.option("--deisotope", is_flag=True, help="Drop the isotope peaks."),
    click.option("--normalize", metavar="pqn|tic|rms|M/Z", help="Divide each pixel by this."),
    click.option("--ready", is_flag=True, help="The four above, with pqn."),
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
@click.option("--calibrants", metavar="LIST", help="Known m/z values, as a compound list.")
@options.bundle("search", Search, [options.options_of(Search)])
@options.bundle("verbs", verbs_of, _verbs)
@click.option(
    "--compare", nargs=2, metavar="COLUMN REFERENCE", help="Test each ion between groups."
)
@click.option("--batch", metavar="COLUMN", help="Take its effect out of that test.")
@click.option("--export", metavar="imzML|zarr", help="Write the aligned spectra too.")
@files.reading
@options.study_job
@options.as_json
def process(names: tuple[str, ...], search: Search, as_json: bool, **given: Any) -> None:
    """From raw slides to a table of ions for each, with the same columns in all.

    Profiles get the baseline auto. All slides are aligned to one m/z scale, and their features are
    found together. DIR gets the tables of raw areas, features.csv, recipe.toml and report.html.
    With a sheet, --ready or one of its parts, DIR/combined gets one table for statistics.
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


def _lines(facts: dict[str, Any], result: Result) -> list[str]:
    choices = choice_lines(result.study) if result.study else []
    lines = [f"{label:<10} {text}" for label, text in choices]
    failed = [slide["input"] for slide in facts["slides"] if "error" in slide]
    for slide in facts["slides"]:
        if "error" not in slide:
            size = f"{count_of(slide['pixels'], 'pixel')} x {count_of(facts['features'], 'ion')}"
            wrote = slide["output"].replace("\\", "/").rpartition("/")[2] in result.written
            size += ", measured earlier" * (wrote and slide["resumed"])
            lines.append(f"{'Wrote' if wrote else 'Kept'} {slide['output']}: {size}")
            lines += [f"  {remark}" for remark in slide["remarks"]]
            lines += [f"  Spectra: {slide['export']}"] if slide["export"] else []
    if facts["combined"] and result.study:
        pixels, ions = result.study.table.shape
        size = f"{count_of(pixels, 'pixel')} x {count_of(ions, 'ion')}"
        lines.append(f"Wrote {facts['combined']}: {size}")
        if left := int((result.study.table.sample_indices < 0).sum()):
            lines.append(f"  In no sample, and so in no mean: {count_of(left, 'pixel')}")
        sections = [int(each.max()) for each in result.study.raw.scores.sections]
        if max(sections) > 1:
            samples = count_of(len(result.study.raw.samples), "sample")
            lines.append(f"  {sum(sections):,} sections, {samples}")
            if not any(slide.divided for slide in result.study.raw.slides):
                sheet = result.record.folder / SECTIONS
                lines[-1] += (
                    f". To make each a sample, add your columns to {sheet} and give it as "
                    "--samples, with --resume."
                )
    if result.study and (tested := result.study.comparison) is not None:
        for group, rows in tested[tested["region"].isna()].groupby("group", sort=False):
            hits, table = int((rows["q"] < 0.05).sum()), result.record.folder / COMPARISON
            samples = f"{rows['n'].max()} against {rows['n_reference'].max()} samples"
            lines.append(
                f"  {group}: {hits:,} of {len(rows):,} ions at q < 0.05, in {table} "
                f"({samples}; the lowest q is {rows['q'].min():.2g})"
            )
    total, lost = len(facts["slides"]), f" Failed: {', '.join(failed)}." if failed else ""
    lines.append(f"{total - len(failed)} of {total} slides done in {facts['seconds']:.1f} s.{lost}")
    return lines + ([f"Report: {facts['report']}"] if facts["report"] else [])
