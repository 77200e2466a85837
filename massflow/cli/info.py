"""``massflow info``."""

import json
from typing import Any

import click

from ..core.dataset import Dataset
from ..quality.comparison import compare
from ..view.description import kind_text, slide_rows
from . import files, options


@click.command()
@click.argument("sources", metavar="IN...", nargs=-1, required=True)
@files.reading
@options.as_json
def info(sources: tuple[str, ...], opener: files.Opener, as_json: bool) -> None:
    """Describe slides and what was done to them, and say whether several were processed alike."""
    slides = {source: opener(source) for source in dict.fromkeys(sources)}
    verdict = compare(slides) if len(sources) > 1 else None
    if as_json:
        facts = [{"input": name, **_facts(slide)} for name, slide in slides.items()]
        result = {"slides": facts, **verdict} if verdict else _facts(slides[sources[0]])
        click.echo(json.dumps(result, indent=2))
        return
    for name, slide in slides.items():
        rows = (f"  {label:<14} {text}" for label, text in slide_rows(slide))
        click.echo("\n".join([name, *rows]))
    if verdict:
        remedy = "Run one recipe on them all before comparing them."
        click.echo("Processed alike." if verdict["alike"] else f"NOT processed alike. {remedy}")
        for line in verdict["differences"] + verdict["notes"]:
            click.echo(f"  {line}")


def _facts(slide: Dataset) -> dict[str, Any]:
    layout, mz = slide.layout, slide.layout.mz
    return {
        "pixels": len(slide),
        "points": layout.points,
        "dtype": layout.dtype.name,
        "kind": kind_text(slide),
        "shared_axis": mz is not None,
        "mz_range": [float(mz.min()), float(mz.max())] if mz is not None and len(mz) else None,
        "extent": {
            name: [int(c.min()), int(c.max())]
            for name, c in zip("xyz", slide.coordinates.T, strict=True)
        },
        "metadata": slide.metadata,
        "history": slide.history,
    }
