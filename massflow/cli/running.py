"""Running steps on one slide or several, and summing up each."""

import json
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import click

from ..core.dataset import Dataset
from ..core.remote import locate, name_of
from ..errors import JobError, explain
from ..io.formats import format_of
from ..jobs import Options
from ..jobs.outputs import require_apart
from ..quality.comparison import compare
from ..quality.diagnosis import check, is_examinable
from ..quality.findings import NOTES, Finding, unlike_slides
from ..steps.correction import ALREADY_CORRECTED
from . import files, options, summary
from .messages import say, warn_unless_said


@dataclass(frozen=True)
class Batch:
    """Where the outputs go, and how the summary is given."""

    out_dir: str | None = None
    out_format: str | None = None
    as_json: bool = False
    report: str | None = None  # empty for a name beside each output

    def pairs(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """Each input with its output."""
        if self.report and not self.report.lower().endswith((".html", ".htm")):
            raise click.UsageError(
                f"--report took {self.report} for its name, which must end in .html. "
                "To name the report after the output, put --report last."
            )
        if self.report and self.out_dir is not None:
            raise click.UsageError("With --out-dir, --report takes no name: each slide gets one.")
        if self.out_dir is None:
            if len(names) != 2 or self.out_format:
                raise click.UsageError("Give IN and OUT, or several inputs and --out-dir.")
            if self.as_json and names[1] == "-":
                raise click.UsageError("--json and the output - cannot share standard output.")
            if self.report == "" and names[1] == "-":
                raise click.UsageError("With the output -, give --report a name.")
            return [(names[0], names[1])]
        outputs = files.outputs_in(files.place(self.out_dir), names, self.out_format or "zarr")
        format_of(outputs[0])
        require_apart(outputs, map(locate, names))
        return list(zip(names, map(name_of, outputs), strict=True))

    def report_for(self, output: str) -> str | None:
        return (
            name_of(files.place(output).with_suffix(".html")) if self.report == "" else self.report
        )


batch = options.bundle(
    "batch",
    Batch,
    [
        click.option("--out-dir", metavar="DIR", help="Take every name as an input; write here."),
        click.option("--out-format", metavar="EXT", help="Extension of the outputs in DIR. [zarr]"),
        click.option(
            "--report",
            is_flag=False,
            flag_value="",
            metavar="[FILE.html]",
            help="Write a page about the steps too; by default beside the output.",
        ),
        options.as_json,
    ],
)


def say_findings(findings: Iterable[Finding]) -> None:
    """Prints the warnings among them. The notes are in a job's summary."""
    for finding in findings:
        if finding.code not in NOTES:
            warn_unless_said(finding.message, finding.remedy)


def run_each(
    names: Sequence[str],
    steps: Callable[[Dataset, Options], Dataset],
    opener: files.Opener,
    job: Options,
    batch: Batch,
) -> None:
    """With ``--out-dir``, a slide that fails does not stop the rest, but sets the exit status."""
    first: dict[str, Dataset] = {}  # the first finished output, which the others should be like

    def run(source: str, output: str) -> dict[str, Any]:
        if report := batch.report_for(output):
            from ..view.report import report_path, write_report  # late, as it loads Matplotlib

            report_path(report, job.overwrite or job.resume)
        before = opener(source)
        with warnings.catch_warnings():  # the check below gives this warning, with a remedy
            warnings.filterwarnings("ignore", re.escape(ALREADY_CORRECTED))
            after = steps(before, job)
        if report and not is_examinable(after):
            raise JobError("--report maps what a step measures, but there is no such step.")
        # A chunked file is checked first, so that the job reuses the chunks that the check decodes.
        early = check(after) if after.source.tiles else None
        outcome = files.write(after, output, job, quiet=batch.as_json)
        result = {"input": source, "output": output, **summary.job_facts(before, after, outcome)}
        findings = check(after) if early is None else early
        findings += unlike_slides(compare({**first, output: after})["differences"])
        if not first:
            first[output] = after
        if not batch.as_json:
            click.echo("\n".join(summary.job_lines(result, outcome)), err=output == "-")
        say_findings(findings)
        if report:
            known = outcome.per_pixel
            write_report(after, report, job, overwrite=True, per_pixel=known, findings=findings)
            if not batch.as_json:
                click.echo(f"Report: {report}", err=output == "-")
        return {**result, "warnings": list(map(asdict, findings)), "report": report}

    pairs, results = batch.pairs(names), []
    for source, output in pairs:
        try:
            results.append(run(source, output))
        except Exception as error:
            if batch.out_dir is None:
                raise
            say(f"Error: {source}: {explain(error)}")
            results.append({"input": source, "output": output, "error": explain(error)})
    if batch.as_json:
        click.echo(json.dumps(results[0] if batch.out_dir is None else results, indent=2))
    elif batch.out_dir is not None:
        click.echo(summary.slides_done(results))
    if any("error" in result for result in results):
        click.get_current_context().exit(1)
