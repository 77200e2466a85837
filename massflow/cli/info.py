"""``massflow info``."""

import json

import click

from . import files, options, summary


@click.command()
@click.argument("source", metavar="IN")
@files.reading
@options.as_json
def info(source: str, opener: files.Opener, as_json: bool) -> None:
    """Describe a slide and what was done to it."""
    slide = opener(source)
    if as_json:
        click.echo(json.dumps(summary.facts(slide), indent=2))
    else:
        click.echo("\n".join(summary.info_lines(source, slide)))
