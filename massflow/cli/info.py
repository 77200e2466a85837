"""``massflow info``."""

import json

import click

from ..quality.comparison import compare
from . import files, options, summary


@click.command()
@click.argument("sources", metavar="IN...", nargs=-1, required=True)
@files.reading
@options.as_json
def info(sources: tuple[str, ...], opener: files.Opener, as_json: bool) -> None:
    """Describe slides and what was done to them, and say whether several were processed alike."""
    slides = {source: opener(source) for source in dict.fromkeys(sources)}
    verdict = compare(slides) if len(sources) > 1 else None
    if as_json:
        facts = [{"input": name, **summary.facts(slide)} for name, slide in slides.items()]
        result = {"slides": facts, **verdict} if verdict else summary.facts(slides[sources[0]])
        click.echo(json.dumps(result, indent=2))
        return
    for name, slide in slides.items():
        click.echo("\n".join(summary.info_lines(name, slide)))
    if verdict:
        remedy = "Run one recipe on them all before comparing them."
        click.echo("Processed alike." if verdict["alike"] else f"NOT processed alike. {remedy}")
        for line in verdict["differences"] + verdict["notes"]:
            click.echo(f"  {line}")
