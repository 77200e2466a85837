"""Running a job for a command, and saying what it wrote."""

import click

from ..jobs import Options, Outcome, save
from ..slide import Slide
from . import summary
from .files import destination


def write(slide: Slide, output: str, job: Options, quiet: bool = False) -> Outcome:
    with destination(output) as path:
        outcome = save(slide, path, job)
    if not quiet:
        line = f"Wrote {output}: {summary.size_text(slide)} in {outcome.seconds:.1f} s"
        line += f" ({outcome.reused:,} were already done)" * (outcome.reused > 0)
        click.echo(line, err=output == "-")
    return outcome
