"""``massflow simulate``."""

from pathlib import Path

import click

from ..jobs import Options
from ..simulation import Scene, Simulation
from ..simulation.study import StudyScene
from . import options
from .writing import write


@click.command()
@click.argument("output", metavar="OUT")
@options.bundle("scene", Scene, [options.options_of(Scene)])
@click.option("--study", is_flag=True, help="Fill the folder OUT with six sections and a sheet.")
@options.job
def simulate(output: str, scene: Scene, study: bool, job: Options) -> None:
    """Make a simulated slide, or a study. --keep-baseline stores a slide's true baseline."""
    if not study:
        write(Simulation(scene).slide()._data, output, job)
        return
    own = {key: getattr(scene, key) for key in ("seed", "width", "height", "centroids")}
    if scene != Scene(**own):
        raise click.UsageError("--study takes only --seed, --width, --height and --centroids.")
    if (folder := Path(output)).exists() and any(folder.iterdir()) and not job.overwrite:
        raise FileExistsError(f"{folder} is not empty. Choose another, or use --overwrite.")
    sheet = StudyScene(**own).write(folder, lambda slide, path: write(slide, str(path), job))
    click.echo(f"Wrote {sheet}")
