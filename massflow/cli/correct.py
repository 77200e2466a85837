"""``massflow correct``."""

import click

from ..jobs import Options
from ..steps.correction import Correction
from . import files, options, summary
from .writing import write


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@options.correction
@files.reading
@options.job
def correct(source: str, output: str, step: Correction, opener: files.Opener, job: Options) -> None:
    """Subtract the baseline from every pixel of a slide."""
    slide = opener(source)
    slide = slide._then(step.prepare(slide._source))
    write(slide, output, job)
    click.echo("\n".join(summary.step_lines(slide.history[-1])), err=output == "-")
