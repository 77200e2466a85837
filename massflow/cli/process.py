"""``massflow process``."""

import functools
import json
import time
from pathlib import Path
from typing import Any

import click

from ..core.remote import Location, locate
from ..core.units import count_of
from ..errors import JobError
from ..features.finding import Search
from ..jobs import Options
from ..jobs.files import staged
from ..jobs.outputs import require_apart
from ..steps.alignment import known_values
from ..study.process import FEATURES, RECIPE, REPORT, Study
from ..study.record import Choices, Record
from ..tables.writing import table_writer
from ..version import __version__
from . import files, options
from .messages import say


@click.command()
@click.argument("names", metavar="IN...", nargs=-1, required=True)
@click.option("--out-dir", metavar="DIR", required=True, help="Where everything is written.")
@click.option("--out-format", metavar="EXT", default="csv", help="Of the tables. [csv]")
@click.option("--calibrants", metavar="LIST", help="Known m/z values, as a compound list.")
@options.bundle("search", Search, [options.options_of(Search)])
@files.reading
@options.study_job
@options.as_json
def process(
    names: tuple[str, ...],
    out_dir: str,
    out_format: str,
    calibrants: str | None,
    search: Search,
    opener: files.Opener,
    job: Options,
    as_json: bool,
) -> None:
    """From raw slides to a table of ions for each, with the same columns in all.

    Profiles get the baseline auto. All slides are aligned to one m/z scale, and their features are
    found together. DIR gets the tables, features.csv, recipe.toml and report.html.
    """
    from ..view import study as report
    from ..view.study_pictures import pictures

    began, folder = time.perf_counter(), files.place(out_dir)
    tables = _tables(names, folder, out_format, calibrants)
    known = known_values(calibrants).tolist() if calibrants else None

    def tell(name: str, level: str, text: str) -> None:
        say(f"{level}: {name}: {text}")

    picture = functools.partial(pictures, work=Options(job.workers, memory=job.memory))
    study = Study(folder, job, opener, tell, picture)
    with study.running(tables, Choices(search.min_frequency, known)) as record:
        if written := any(slide.table for slide in record.slides.values()):
            with staged(folder / REPORT, True) as path:
                report.write_report(path, record)
    facts = _facts(record, tables, study.reused, folder if written else None)
    facts["seconds"] = round(time.perf_counter() - began, 3)
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        chosen = report.choice_lines(record.choices) if written else []
        click.echo("\n".join(_lines(facts, chosen)))
    if any("error" in slide for slide in facts["slides"]):
        click.get_current_context().exit(1)


def _tables(
    names: tuple[str, ...], folder: Location, suffix: str, calibrants: str | None
) -> dict[str, Location]:
    tables = dict(zip(names, files.outputs_in(folder, names, suffix), strict=True))
    table_writer(Path(tables[names[0]].name))
    if clash := [name for name, table in tables.items() if table.name.lower() == FEATURES]:
        raise JobError(f"{clash[0]} would become {FEATURES}, which lists the features. Rename it.")
    inputs = [locate(name) for name in (*names, calibrants) if name]
    require_apart([*tables.values(), *(folder / n for n in (FEATURES, RECIPE, REPORT))], inputs)
    return tables


def _facts(
    record: Record, tables: dict[str, Location], reused: list[str], folder: Location | None
) -> dict[str, Any]:
    slides, choices = [], record.choices
    for name, table in tables.items():
        slide = record.slides[table.stem]
        facts = {"input": name, "output": str(table), "warnings": slide.warnings}
        done = {"pixels": slide.pixels, "resumed": table.stem in reused, "steps": slide.steps}
        remarks = {"remarks": (slide.shown or {}).get("remarks", [])}
        slides.append(facts | ({"error": slide.error} if slide.error else done | remarks))
    paths = {"feature_list": FEATURES, "recipe": RECIPE, "report": REPORT}
    return {
        "version": __version__,
        "kind": "centroid" if choices.centroids else "profile",
        "polarity": choices.polarity,
        "reference_slide": choices.reference_slide,
        "min_frequency": choices.min_frequency,
        "features": len(choices.features or ()),
        **{key: folder and str(folder / name) for key, name in paths.items()},
        "slides": slides,
    }


def _lines(facts: dict[str, Any], chosen: list[tuple[str, str]]) -> list[str]:
    lines = [f"{label:<10} {text}" for label, text in chosen]
    failed = [slide["input"] for slide in facts["slides"] if "error" in slide]
    for slide in facts["slides"]:
        if "error" not in slide:
            size = f"{count_of(slide['pixels'], 'pixel')} x {count_of(facts['features'], 'ion')}"
            lines.append(f"{'Kept' if slide['resumed'] else 'Wrote'} {slide['output']}: {size}")
            lines += [f"  {remark}" for remark in slide["remarks"]]
    total, lost = len(facts["slides"]), f" Failed: {', '.join(failed)}." if failed else ""
    lines.append(f"{total - len(failed)} of {total} slides done in {facts['seconds']:.1f} s.{lost}")
    return lines + ([f"Report: {facts['report']}"] if facts["report"] else [])
