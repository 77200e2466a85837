"""``massflow correct``."""

import click

from ..jobs import Options
from ..steps.correction import Correction
from . import files, methods, options, running


@click.command(cls=methods.ListsMethods)
@click.argument("names", metavar="IN OUT | IN... --out-dir DIR", nargs=-1, required=True)
@methods.correction
@files.reading
@options.job
@running.batch
def correct(
    names: tuple[str, ...],
    step: Correction,
    opener: files.Opener,
    job: Options,
    batch: running.Batch,
) -> None:
    """Subtract the baseline from every pixel of a slide, or of several."""
    running.run_each(names, step.on, opener, job, batch)
