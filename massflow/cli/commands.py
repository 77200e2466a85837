"""The commands and their arguments."""

import json
from typing import Any

import click

from ..io import open_slide
from ..jobs import Options, save
from ..simulation import Scene, Simulation
from ..slide import Slide
from ..steps.correction import Correction
from ..version import __version__
from . import options, summary
from .messages import Commands


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="massflow")
def main() -> None:
    """Baseline correction and preprocessing for mass spectrometry imaging."""


def _write(slide: Slide, output: str, **settings: Any) -> None:
    outcome = save(slide, output, Options(progress=True, **settings))
    click.echo(f"Wrote {output}: {summary.size_text(slide)} in {outcome.seconds:.1f} s")


@main.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@options.method_options
@options.keep_baseline
@options.output_options
def correct(
    source: str,
    output: str,
    keep_baseline: bool,
    overwrite: bool,
    workers: int | None,
    **parameters: Any,
) -> None:
    """Subtract the baseline from every pixel of a slide."""
    step = Correction.of(**options.given(parameters))
    slide = open_slide(source)
    slide = slide._then(step.prepare(slide._source))
    _write(slide, output, keep_baseline=keep_baseline, overwrite=overwrite, workers=workers)
    click.echo("\n".join(summary.step_lines(slide.history[-1])))


@main.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@options.output_options
def convert(source: str, output: str, **settings: Any) -> None:
    """Copy a slide into the format of OUT's extension, without changing a value."""
    _write(open_slide(source), output, **settings)


@main.command()
@click.argument("source", metavar="IN")
@options.as_json
def info(source: str, as_json: bool) -> None:
    """Describe a slide and what was done to it."""
    slide = open_slide(source)
    click.echo(
        json.dumps(summary.facts(slide), indent=2)
        if as_json
        else "\n".join(summary.info_lines(source, slide))
    )


@main.command()
@click.argument("output", metavar="OUT")
@options.options_of(Scene)
@options.keep_baseline
@options.output_options
def simulate(
    output: str, keep_baseline: bool, overwrite: bool, workers: int | None, **scene: Any
) -> None:
    """Make a simulated slide. --keep-baseline stores its true baseline."""
    slide = Simulation(Scene(**options.given(scene))).slide()
    _write(slide, output, keep_baseline=keep_baseline, overwrite=overwrite, workers=workers)
