"""``massflow features``."""

import functools
import json
import time
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from ..core.remote import locate
from ..core.running import active_client
from ..core.units import Width, count_of
from ..features.extraction import Extraction
from ..io.formats import BINARY_SUFFIXES
from ..jobs import Options
from ..jobs.cluster import checked_workers
from ..jobs.files import staged
from ..recipe import Recipe
from ..steps.selecting import Select
from ..tables.compound import TRACING
from ..tables.table import FeatureTable
from ..tables.writing import list_writer, require_room, table_writer
from ..tracing.isotopologues import collapsed, is_traced
from . import files, options


def _extraction(tolerance: str | None = None, **given: Any) -> Extraction:
    return Extraction(tolerance=None if tolerance is None else Width.parse(tolerance), **given)


_settings = [
    click.option(
        "--snr", type=float, help="Take the mean's peaks with this signal-to-noise ratio."
    ),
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
@click.option(
    "--unlabelled",
    metavar="SLIDE",
    multiple=True,
    help="A standard without tracer, whose label is taken from % label. May be repeated.",
)
@click.option("--recipe", metavar="RECIPE", help="Run these steps first, in the same pass.")
@click.option("--save-compounds", metavar="LIST", help="Write the windows as a compound list.")
@options.bundle("extraction", _extraction, _settings)
@files.reading
@files.selecting
@options.job_with(options.workers, options.memory, options.overwrite)
@options.as_json
def features(
    source: str,
    output: str,
    compounds: str | None,
    unlabelled: tuple[str, ...],
    recipe: str | None,
    save_compounds: str | None,
    extraction: Extraction,
    opener: Any,
    selection: Select | None,
    job: Options,
    as_json: bool,
) -> None:
    """Make a table of peak areas, pixels by compounds: .csv, .tsv, .xlsx, .h5ad or .zarr.

    Without --compounds, the windows are the ions that recur, or with --snr the mean's peaks.
    With labels and formula in the list, .xlsx, .h5ad and .zarr (SpatialData) hold the corrected
    isotopologues too; an amount marks the internal standard.
    """
    if as_json and output == "-":
        raise click.UsageError("--json and the output - cannot share standard output.")
    if save_compounds and Path(save_compounds).resolve() == Path(output).resolve():
        raise click.UsageError("--save-compounds needs another name than OUT.")
    began, decimal = time.perf_counter(), opener.keywords.get("decimal")
    listed = extraction.listed(compounds, decimal)
    if unlabelled and not any(compound.labels for compound in listed or ()):
        raise click.UsageError("--unlabelled needs --compounds with labels and formula.")
    if unlabelled and Path(output).suffix.lower() in ("", ".csv", ".tsv"):
        raise click.UsageError(
            "--unlabelled changes % label, which text lacks. Use .xlsx or .h5ad."
        )
    steps = Recipe.read(recipe) if recipe else None
    slides = [opener(name, **_decimal_for(name, compounds)) for name in (source, *unlabelled)]
    require_room(Path(output), 1 if selection else len(slides[0]), len(listed or ()))
    extraction = replace(extraction, spectrum_type=opener.keywords.get("spectrum_type", "auto"))
    read = [file for each in slides for file in each.source.files]
    inputs = [*read, *(locate(name) for name in (compounds, recipe) if name)]
    with ExitStack() as stack:
        outputs = [(stack.enter_context(files.destination(output)), table_writer)]
        outputs += [(save_compounds, list_writer)] if save_compounds else []
        writers = [writer_for(Path(path)) for path, writer_for in outputs]
        paths = [stack.enter_context(staged(path, job.overwrite, inputs)) for path, _ in outputs]
        if client := active_client():
            stack.enter_context(checked_workers(client, tuple(read)))
        slides[0] = slide = files.selected(slides[0], selection, job)
        check = functools.partial(require_room, Path(output), len(slide))
        check(len(listed or ()))
        ready = (steps._on(each, job) if steps else each for each in slides)
        table, *standards = (
            extraction.measure(each, listed, job, paths[0].parent, check) for each in ready
        )
        if standards:
            table = table.with_background(*standards)
            table.record["unlabelled"] = [each.name for each in slides[1:]]
        for write, path in zip(writers, paths, strict=True):
            write(path, table._view)
    seconds = time.perf_counter() - began
    if as_json:
        facts = {"input": source, "output": output, "seconds": round(seconds, 3), **_facts(table)}
        click.echo(json.dumps(facts, indent=2))
    else:
        what = count_of(len(collapsed(table.compounds)), "compound" if listed else "peak")
        line = f"Wrote {output}: {len(slide):,} pixels x {what} in {seconds:.1f} s"
        click.echo(line, err=output == "-")


def _decimal_for(source: str, compounds: str | None) -> dict[str, None]:
    """With a list, --decimal may be meant for that alone; a slide that is not text refuses it."""
    return {"decimal": None} if compounds and Path(source).suffix.lower() in BINARY_SUFFIXES else {}


def _facts(table: FeatureTable) -> dict[str, Any]:
    omitted = () if is_traced(table.compounds) else (*TRACING, "parent", "isotopologue")
    compounds = [
        {f.name: getattr(compound, f.name) for f in fields(compound) if f.name not in omitted}
        | {"tolerance": str(compound.tolerance), "status": status}
        for compound, status in zip(table.compounds, table.status, strict=True)
    ]
    return {"pixels": len(table.coordinates), **table.record, "compounds": compounds}
