"""``massflow correct``."""

import click

from ..core.dataset import Dataset
from ..jobs import Options
from ..steps.correction import Correction
from ..steps.selecting import Select
from . import files, methods, options, running


@click.command(cls=methods.ListsMethods)
@click.argument("names", metavar="IN OUT | IN... --out-dir DIR", nargs=-1, required=True)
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
