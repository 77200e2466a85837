"""``massflow convert``."""

import click

from ..jobs import Options
from . import files, options
from .writing import write


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@files.reading
@options.job
def convert(source: str, output: str, opener: files.Opener, job: Options) -> None:
    """Copy a slide into the format of OUT's extension, without changing a value."""
    write(opener(source), output, job)
