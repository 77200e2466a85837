"""``massflow simulate``."""

import click

from ..jobs import Options
from ..simulation import Scene, Simulation
from . import options
from .writing import write


@click.command()
@click.argument("output", metavar="OUT")
@options.bundle("scene", Scene, [options.options_of(Scene)])
@options.job
def simulate(output: str, scene: Scene, job: Options) -> None:
    """Make a simulated slide. --keep-baseline stores its true baseline."""
    write(Simulation(scene).slide()._data, output, job)
