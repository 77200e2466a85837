"""``massflow features``."""

import json
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..core.running import active_client
from ..core.units import Width, count_of
from ..features.extraction import Extraction
from ..features.table import FeatureTable
from ..features.writing import list_writer, table_writer
from ..io.formats import FORMATS, TEXT
from ..jobs import Options
from ..jobs.cluster import checked_workers
from ..jobs.files import staged
from ..recipe import Recipe
from . import files, options


def _extraction(tolerance: str | None = None, **given: Any) -> Extraction:
    return Extraction(tolerance=None if tolerance is None else Width.parse(tolerance), **given)


_settings = [
    click.option("--snr", type=float, help="Without a list: least signal-to-noise ratio. [5]"),
    click.option(
        "--tolerance",
        metavar="WIDTH",
        help="Half a window, in Da or like 10ppm, for compounds without one and for found peaks.",
    ),
    click.option(
        "--spacing", metavar="axis|unit", help="Integrate over m/z or the sample index. [axis]"
    ),
]


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option("--compounds", metavar="LIST", help="CSV or xlsx: name, m/z, tolerance, baseline.")
@click.option("--recipe", metavar="RECIPE", help="Run these steps first, in the same pass.")
@click.option("--save-compounds", metavar="LIST", help="Write the windows as a compound list.")
@options.bundle("extraction", _extraction, _settings)
@files.reading
@options.workers
@options.memory
@options.overwrite
@options.scheduler
@options.as_json
def features(
    source: str,
    output: str,
    compounds: str | None,
    recipe: str | None,
    save_compounds: str | None,
    extraction: Extraction,
    opener: Any,
    workers: int | None,
    memory: int | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Make a table of peak areas, pixels by compounds: .csv, .tsv, .h5ad or SpatialData .zarr.

    Without --compounds, the windows are the mean spectrum's peaks, or the centroids that recur.
    """
    if as_json and output == "-":
        raise click.UsageError("--json and the output - cannot share standard output.")
    if save_compounds and Path(save_compounds).resolve() == Path(output).resolve():
        raise click.UsageError("--save-compounds needs another name than OUT.")
    began, decimal = time.perf_counter(), opener.keywords.get("decimal")
    listed = extraction.listed(compounds, decimal)
    steps = Recipe.read(recipe) if recipe else None
    slide = opener(source, **_decimal_for(source, compounds))
    extraction = replace(extraction, spectrum_type=opener.keywords.get("spectrum_type", "auto"))
    inputs = [*slide.source.files, *(Path(name) for name in (compounds, recipe) if name)]
    with ExitStack() as stack:
        outputs = [(stack.enter_context(files.destination(output)), table_writer)]
        outputs += [(save_compounds, list_writer)] if save_compounds else []
        writers = [writer_for(Path(path)) for path, writer_for in outputs]
        paths = [stack.enter_context(staged(path, overwrite, inputs)) for path, _ in outputs]
        if client := active_client():
            stack.enter_context(checked_workers(client, slide.source.files))
        job = Options(workers, memory=memory, progress=True)
        slide = steps._on(slide, job) if steps else slide
        table = extraction.measure(slide, listed, job, paths[0].parent)
        for write, path in zip(writers, paths, strict=True):
            write(path, table)
    seconds = time.perf_counter() - began
    if as_json:
        facts = {"input": source, "output": output, "seconds": round(seconds, 3), **_facts(table)}
        click.echo(json.dumps(facts, indent=2))
    else:
        what = count_of(len(table.names), "compound" if listed else "peak")
        line = f"Wrote {output}: {len(slide):,} pixels x {what} in {seconds:.1f} s"
        click.echo(line, err=output == "-")


def _decimal_for(source: str, compounds: str | None) -> dict[str, None]:
    """With a list, --decimal may be meant for that alone; a slide that is not text refuses it."""
    binary = {suffix.lower() for kind in FORMATS if kind is not TEXT for suffix in kind.suffixes}
    return {"decimal": None} if compounds and Path(source).suffix.lower() in binary else {}


def _facts(table: FeatureTable) -> dict[str, Any]:
    compounds = [
        {**vars(compound), "tolerance": str(compound.tolerance), "status": status}
        for compound, status in zip(table.compounds, table.status, strict=True)
    ]
    return {"pixels": len(table.coordinates), **table.record, "compounds": compounds}
