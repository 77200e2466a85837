"""Reading and writing the slides that a command names. ``-`` is standard input or output."""

import functools
import shutil
import sys
import tempfile
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import click

from ..core.dataset import Dataset
from ..core.remote import Location, is_url, locate
from ..core.work import Work
from ..errors import JobError
from ..io import open_dataset
from ..io.formats import TEXT, Place, checked_hints
from ..io.opening import checked_type, with_type
from ..jobs import Options, Outcome, save
from ..steps.selecting import Select
from ..view.description import size_text
from .options import bundle

Opener = Callable[[str], Dataset]


def _open(name: str, spectrum_type: str | None = None, **given: Any) -> Dataset:
    if name != "-":
        return open_dataset(name, spectrum_type, **given)
    label = "standard input"
    slide = TEXT.module.read_stream(sys.stdin.buffer, label, checked_hints(TEXT, label, **given))
    return with_type(slide, checked_type(spectrum_type))


reading = bundle(
    "opener",
    lambda **given: functools.partial(_open, **given),
    [
        click.option(
            "--dataset", metavar="NAME", help="The array or text column that holds the intensities."
        ),
        click.option(
            "--mz", metavar="NAME", help="The m/z axis: an array or column of IN, or another file."
        ),
        click.option(
            "--mz-dim", type=int, metavar="N", help="The array dimension that is m/z, from 0."
        ),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in text."),
        click.option(
            "--spectrum-type",
            metavar="profile|centroid",
            help="[judged from the file and its data]",
        ),
        click.option("--polarity", metavar="positive|negative", help="Take only these spectra."),
        click.option("--ms-level", type=int, metavar="N", help="Take only these spectra."),
    ],
)


def _selecting(**given: Any) -> Select | None:
    keys = {name.removesuffix("_range"): value for name, value in given.items() if value}
    return Select.from_keys(**keys) if keys else None


mz_range = click.option(
    "--mz-range", type=(float, float), metavar="LOW HIGH", help="Keep only these m/z."
)
selecting = bundle(
    "selection",
    _selecting,
    [
        mz_range,
        *(
            click.option(
                f"--{side}-range", type=(int, int), metavar="LOW HIGH", help=f"Keep these {side}."
            )
            for side in "xyz"
        ),
        click.option("--pixels", metavar="MASK.npy", help="Keep these: a mask, image or indices."),
        click.option("--tissue", is_flag=True, help="Keep only the pixels on the tissue."),
    ],
)


def selected(slide: Dataset, selection: Select | None, work: Work) -> Dataset:
    return selection.on(slide, work) if selection else slide


@contextmanager
def destination(output: str) -> Iterator[str]:
    """The path to write ``output`` to. Standard output gets CSV, and only once it is complete."""
    if output != "-":
        yield output
        return
    with tempfile.TemporaryDirectory(prefix="massflow-") as folder:
        path = Path(folder) / "output.csv"
        yield str(path)
        with path.open("rb") as file:
            # The byte order mark is for Excel; in a pipe it would join the first heading.
            sys.stdout.buffer.write(file.read(len(BOM_UTF8)).removeprefix(BOM_UTF8))
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def write(slide: Dataset, output: str, job: Options, quiet: bool = False) -> Outcome:
    """Runs the slide's steps, saves the result, and says what was written."""
    with destination(output) as path:
        outcome = save(slide, path, job)
    if not quiet:
        line = f"Wrote {output}: {size_text(outcome.layout)} in {outcome.seconds:.1f} s"
        if outcome.reused:
            line += f" ({outcome.reused:,} were already done)"
        click.echo(line, err=output == "-")
    return outcome


def place(name: str) -> Location:
    """A URL or a path. A relative path stays relative, so that messages show it as typed."""
    return locate(name) if is_url(name) else Path(name).expanduser()


def outputs_in(folder: Place, names: Sequence[str], extension: str) -> list[Place]:
    """Outputs named after the inputs. Names that differ only in case count as the same."""
    sources = dict[str, str]()
    stems = [Path(name.removesuffix(".gz").removesuffix(".zip")).stem for name in names]
    outputs = [cast(Place, folder / f"{stem}.{extension.lstrip('.')}") for stem in stems]
    for name, output in zip(names, outputs, strict=True):
        if (key := output.name.lower()) in sources:
            raise JobError(f"{sources[key]} and {name} would both become {output}. Rename one.")
        sources[key] = name
    return outputs
