"""``massflow report``."""

import json
from dataclasses import asdict

import click

from ..jobs import Options
from ..quality.diagnosis import check
from ..quality.findings import NOTES
from ..steps.correction import Correction
from ..view.target import report_path
from . import files, methods, options, running


@click.command(cls=methods.ListsMethods)
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.html")
@methods.correction
@files.reading
@click.option("--overwrite", is_flag=True, help="Replace the page if it exists.")
@options.workers
@options.scheduler
@options.as_json
def report(
    source: str,
    output: str,
    step: Correction,
    opener: files.Opener,
    overwrite: bool,
    workers: int | None,
    as_json: bool,
) -> None:
    """Try a correction on the raw slide IN, and write only a page about it.

    The page holds the warnings, mean spectra, maps of the metrics, typical and worst pixels,
    and a methods paragraph. It works offline.
    """
    from ..view.report import write_report

    report_path(output, overwrite)
    slide = step.on(opener(source), job := Options(workers, progress=True))
    write_report(slide, output, job, overwrite=overwrite, findings=(findings := check(slide)))
    running.say_findings(findings)
    result = {"input": source, "report": output, "warnings": list(map(asdict, findings))}
    lines = [f"Note: {finding}" for finding in findings if finding.code in NOTES]
    click.echo(
        json.dumps(result, indent=2) if as_json else "\n".join([*lines, f"Report: {output}"])
    )
