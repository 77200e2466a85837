"""``massflow run``."""

import click

from ..core.step import STEPS
from ..jobs import Options
from ..recipe import Recipe
from . import files, options, running


@click.command(epilog=f"The steps are {', '.join(STEPS)}.")
@click.argument("recipe", metavar="RECIPE")
@click.argument("names", metavar="IN OUT | IN... --out-dir DIR", nargs=-1, required=True)
@files.reading
@options.job
@running.batch
def run(
    recipe: str, names: tuple[str, ...], opener: files.Opener, job: Options, batch: running.Batch
) -> None:
    """Run the steps of a recipe on a slide, or on several, in one pass each.

    RECIPE is an earlier output, whose steps are repeated, or a TOML file like this:

    \b
      [[steps]]
      step = "baseline"
      method = "snip"
      m = 30
    \b
      [[steps]]
      step = "normalize"
      method = "tic"
    """
    running.run_each(names, Recipe.read(recipe)._on, opener, job, batch)
