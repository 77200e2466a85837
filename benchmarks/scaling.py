"""Time and memory as slides grow, imzML to Zarr. Needs 20 GB of temporary space."""

import tempfile
from pathlib import Path

from massflow.simulation import Scene, Simulation

from .job import command
from .measure import show, size
from .spectra import Serum


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.imzML"), Path(folder, "out.zarr")

        def job(pixels: int, points: int, *options: str) -> tuple[float, float]:
            Serum(size(pixels, 16), points).slide().save(source, overwrite=True)
            return command("correct", source, output, *options, rounds=2)

        small, large = (
            job(25_000, 10_000, "--memory", "2GB"),
            job(250_000, 10_000, "--memory", "2GB"),
        )
        show(
            "10 GB over 1 GB: time",
            large[0] / small[0],
            most=11,
            note=f"{large[0]:.1f} and {small[0]:.1f} s",
        )
        show("10 GB over 1 GB: peak memory", large[1] / small[1], most=1.25)
        show("10 GB with --memory 2GB: peak memory", large[1] / 1e9, "GB", most=2)
        seconds, peak = job(1_000_000, 200)
        show(
            "a million spectra of 200 points: peak memory",
            peak / 1e9,
            "GB",
            note=f"{seconds:.1f} s",
        )
        Simulation(Scene(width=9, height=8, points=size(2_000_000, 2000))).slide().save(
            source, overwrite=True
        )
        for budget in (1.0, 2.0):
            seconds, peak = command("correct", source, output, "--memory", f"{budget}GB", rounds=1)
            label = f"2,000,000 points with --memory {budget:g}GB: peak memory"
            show(label, peak / 1e9, "GB", most=budget, note=f"{seconds:.1f} s")
