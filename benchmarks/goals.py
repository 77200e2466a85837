"""Every speed goal, in fewer rounds than the other sections take."""

import tempfile
from pathlib import Path

from . import (
    axes,
    calls,
    commands,
    cubes,
    drift,
    index,
    job,
    kernels,
    looking,
    picking,
    real,
    startup,
    study,
)
from .measure import size


def run() -> None:
    print(" Methods, on one core over the fastest Python peer")
    calls.headline()
    kernels.run(rounds=3)
    print(" Chunked cubes")
    cubes.headline()
    print(" Whole jobs on 2 GB; and every command, over a tenth of the pixels")
    with tempfile.TemporaryDirectory() as name:
        large = commands.scaling(folder := Path(name), repeated=("convert", "correct", "process"))
        study.selecting(folder / "in.imzML", rounds=1)
    job.beside_the_script(large["correct"], large["convert"][0], share=size(10, 1))
    print(" Looking")
    looking.headline()
    print(" Sparse slides")
    study.sparse_table()
    real.speed(rounds=2)
    print(" The first run")
    startup.first_run("asls")
    startup.first_run("process")
    print(" Files and peaks")
    axes.as_a_job(rounds=2)
    index.run(rounds=1)
    picking.speeds()
    drift.speeds()
