"""Running steps on one slide or several, and summing up each."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from ..errors import JobError
from ..io.formats import format_of
from ..jobs import Options
from ..jobs.staging import require_apart
from ..slide import Slide
from . import files, options, summary
from .messages import explain, say
from .writing import write


@dataclass(frozen=True)
class Batch:
    """Where the outputs go, and how the summary is given."""

    out_dir: str | None = None
    out_format: str | None = None
    as_json: bool = False

    def pairs(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """Each input with its output."""
        if self.out_dir is None:
            if len(names) != 2 or self.out_format:
                raise click.UsageError("Give IN and OUT, or several inputs and --out-dir.")
            if self.as_json and names[1] == "-":
                raise click.UsageError("--json and the output - cannot share standard output.")
            return [(names[0], names[1])]
        suffix, sources = (self.out_format or "zarr").lstrip("."), dict[str, str]()
        outputs = [Path(self.out_dir, f"{Path(name).stem}.{suffix}") for name in names]
        format_of(outputs[0])
        for name, output in zip(names, outputs, strict=True):
            if (key := output.name.lower()) in sources:
                raise JobError(f"{sources[key]} and {name} would both become {output}. Rename one.")
            sources[key] = name
        require_apart(outputs, map(Path, names))
        return list(zip(names, map(str, outputs), strict=True))


batch = options.bundle(
    "batch",
    Batch,
    [
        click.option("--out-dir", metavar="DIR", help="Take every name as an input; write here."),
        click.option("--out-format", metavar="EXT", help="Extension of the outputs in DIR. [zarr]"),
        options.as_json,
    ],
)


def run_each(
    names: Sequence[str],
    steps: Callable[[Slide], Slide],
    opener: files.Opener,
    job: Options,
    batch: Batch,
) -> None:
    """With ``--out-dir``, a slide that fails does not stop the rest, but sets the exit status."""

    def run(source: str, output: str) -> dict[str, Any]:
        before = opener(source)
        after = steps(before)
        outcome = write(after, output, job, quiet=batch.as_json)
        result = {"input": source, "output": output, **summary.job_facts(before, after, outcome)}
        if not batch.as_json:
            click.echo("\n".join(summary.job_lines(result)), err=output == "-")
        return result

    pairs, results = batch.pairs(names), []
    for source, output in pairs:
        try:
            results.append(run(source, output))
        except Exception as error:
            if batch.out_dir is None:
                raise
            say(f"Error: {source}: {explain(error)}")
            results.append({"input": source, "output": output, "error": explain(error)})
    failed = [result["input"] for result in results if "error" in result]
    if batch.as_json:
        click.echo(json.dumps(results[0] if batch.out_dir is None else results, indent=2))
    elif batch.out_dir is not None:
        lost = f" Failed: {', '.join(failed)}." if failed else ""
        click.echo(f"{len(pairs) - len(failed)} of {len(pairs)} slides done.{lost}")
    if failed:
        click.get_current_context().exit(1)
