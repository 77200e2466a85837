"""``massflow convert``."""

from dataclasses import replace

import click

from ..jobs import Options
from ..steps.resampling import Resampling
from ..steps.selecting import Select
from . import files, options


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option(
    "--resample", metavar="STEP", help="Put all pixels on one axis: 0.01 (Da), 5ppm or auto."
)
@click.option(
    "--keep",
    metavar="sum|height",
    help="With --resample: the total, or peak heights and areas. [sum]",
)
@files.reading
@files.selecting
@options.job
def convert(
    source: str,
    output: str,
    resample: str | None,
    keep: str | None,
    opener: files.Opener,
    selection: Select | None,
    job: Options,
) -> None:
    """Copy a slide or a part into the format of OUT's extension, without changing a value.

    The formats are .imzML, .zarr, .h5, .npz, .npy, .csv, .tsv and .txt. A - for IN or OUT is
    text on standard input or output.
    """
    if keep and resample is None:
        raise click.UsageError("--keep needs --resample.")
    if resample is None:
        files.write(files.selected(opener(source), selection, job), output, job)
        return
    # The resampling crops m/z itself, since the bins at both ends take points from beyond them.
    ranges = dict(selection.ranges) if selection else {}
    keys = {"mz_step": resample, "mz_range": ranges.pop("mz", None), "keep": keep or "sum"}
    step, slide = Resampling.from_keys(**keys), opener(source)
    if selection and (ranges or selection.pixels or selection.tissue):
        slide = replace(selection, ranges=ranges).on(slide, job)
    files.write(step.on(slide, job), output, job)
