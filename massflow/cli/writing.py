"""Running a job for a command, and saying what it wrote."""

import click

from ..core.dataset import Dataset
from ..jobs import Options, Outcome, save
from ..view.description import size_text
from .files import destination


def write(slide: Dataset, output: str, job: Options, quiet: bool = False) -> Outcome:
    with destination(output) as path:
        outcome = save(slide, path, job)
    if not quiet:
        line = f"Wrote {output}: {size_text(outcome.layout)} in {outcome.seconds:.1f} s"
        if outcome.reused:
            line += f" ({outcome.reused:,} were already done)"
        click.echo(line, err=output == "-")
    return outcome
