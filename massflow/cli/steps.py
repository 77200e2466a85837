"""The commands that run steps on spectra: ``massflow correct``, ``run`` and ``report``."""

import json
from dataclasses import asdict

import click

from ..core.dataset import Dataset
from ..core.step import STEPS
from ..jobs import Options
from ..quality.diagnosis import check
from ..quality.findings import NOTES
from ..recipe import Recipe
from ..steps.correction import Correction
from ..steps.selecting import Select
from . import files, methods, options, running

_names = click.argument("names", metavar="IN OUT | IN... --out-dir DIR", nargs=-1, required=True)


@click.command(cls=methods.ListsMethods)
@_names
@methods.correction
@files.reading
@files.selecting
@options.job
@running.batch
def correct(
    names: tuple[str, ...],
    step: Correction,
    opener: files.Opener,
    selection: Select | None,
    job: Options,
    batch: running.Batch,
) -> None:
    """Subtract the baseline from every pixel of a slide, or of several."""

    def steps(slide: Dataset, work: Options) -> Dataset:
        return step.on(files.selected(slide, selection, work), work)

    running.run_each(names, steps, opener, job, batch)


@click.command(epilog=f"The steps are {', '.join(STEPS)}.")
@click.argument("recipe", metavar="RECIPE")
@_names
@files.reading
@options.job
@running.batch
def run(
    recipe: str, names: tuple[str, ...], opener: files.Opener, job: Options, batch: running.Batch
) -> None:
    """Run the steps of a recipe on a slide, or on several, in one pass each.

    RECIPE is an earlier output, whose steps are repeated, or a TOML file like this:

    \b
      [[steps]]
      step = "baseline"
      method = "snip"
      m = 30
    \b
      [[steps]]
      step = "normalize"
      method = "tic"
    """
    running.run_each(names, Recipe.read(recipe)._on, opener, job, batch)


@click.command(cls=methods.ListsMethods)
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.html")
@methods.correction
@files.reading
@options.job_with(
    click.option("--overwrite", is_flag=True, help="Replace the page if it exists."),
    options.workers,
)
@options.as_json
def report(
    source: str, output: str, step: Correction, opener: files.Opener, job: Options, as_json: bool
) -> None:
    """Try a correction on the raw slide IN, and write only a page about it.

    The page holds the warnings, mean spectra, maps of the metrics, typical and worst pixels,
    and a methods paragraph. It works offline.
    """
    from ..view.report import report_path, write_report  # late, as it loads Matplotlib

    report_path(output, job.overwrite)
    slide = step.on(opener(source), job)
    findings = check(slide)
    write_report(slide, output, job, overwrite=job.overwrite, findings=findings)
    running.say_findings(findings)
    result = {"input": source, "report": output, "warnings": list(map(asdict, findings))}
    lines = [f"Note: {finding}" for finding in findings if finding.code in NOTES]
    click.echo(
        json.dumps(result, indent=2) if as_json else "\n".join([*lines, f"Report: {output}"])
    )
