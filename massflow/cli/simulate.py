"""``massflow simulate``."""

from dataclasses import replace
from pathlib import Path

import click

from ..core.dataset import Dataset
from ..jobs import Options
from ..simulation import Scene, Simulation
from ..simulation.study import GROUPS, StudyScene
from . import options
from .files import write


@click.command()
@click.argument("output", metavar="OUT")
@options.bundle("scene", Scene, options.options_of(Scene))
@click.option("--study", is_flag=True, help="Fill the folder OUT with six sections and a sheet.")
@click.option(
    "--sections",
    metavar="N",
    type=click.IntRange(1, 1000),
    help="Put N round sections on one slide; the second half are treated.",
)
@options.job
def simulate(output: str, scene: Scene, study: bool, sections: int | None, job: Options) -> None:
    """Make a simulated slide, or a study. --keep-baseline stores a slide's true baseline."""
    if not (study or sections):
        write(Simulation(scene).slide()._data, output, job)
        return
    own = {key: getattr(scene, key) for key in ("seed", "width", "height", "centroids")}
    if scene != Scene(**own) or (study and sections):
        flag = "--study" if study else "--sections"
        raise click.UsageError(f"{flag} takes only --seed, --width, --height and --centroids.")
    if sections:
        write(StudyScene(**own).microarray(sections)[0], output, job)
        return
    if (folder := Path(output)).exists() and any(folder.iterdir()) and not job.overwrite:
        raise FileExistsError(f"{folder} is not empty. Choose another, or use --overwrite.")
    with job.bar(output, len(GROUPS) * scene.width * scene.height) as advance:

        def save(slide: Dataset, path: Path) -> None:
            write(slide, str(path), replace(job, progress=False), quiet=True)
            advance(len(slide))

        sheet = StudyScene(**own).write(folder, save)
    click.echo(f"Wrote {len(GROUPS)} slides and {sheet}")
