"""``massflow convert``."""

import click

from ..jobs import Options
from ..steps.resampling import Resampling
from . import files, options
from .writing import write


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option(
    "--resample",
    metavar="STEP",
    help="Put all pixels on one axis: 0.01 (Da), 5ppm or auto.",
)
@click.option(
    "--mz-range", type=(float, float), metavar="LOW HIGH", help="With --resample. [all of it]"
)
@click.option(
    "--keep",
    metavar="sum|height",
    help="With --resample: the total, or peak heights and areas. [sum]",
)
@files.reading
@options.job
def convert(
    source: str,
    output: str,
    resample: str | None,
    mz_range: tuple[float, float] | None,
    keep: str | None,
    opener: files.Opener,
    job: Options,
) -> None:
    """Copy a slide into the format of OUT's extension, without changing a value.

    The formats are .imzML, .zarr, .h5, .npz, .npy, .csv, .tsv and .txt. A - for IN or OUT is
    text on standard input or output.
    """
    if (mz_range or keep) and resample is None:
        raise click.UsageError(f"{'--keep' if keep else '--mz-range'} needs --resample.")
    slide = opener(source)
    if resample is not None:
        slide = Resampling.from_keys(mz_step=resample, mz_range=mz_range, keep=keep or "sum").on(
            slide, job
        )
    write(slide, output, job)
