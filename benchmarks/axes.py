"""Per-pixel axes over a shared one, in points per second."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from massflow.core.block import Block, offsets_of
from massflow.steps.correction import Correction

from .job import command
from .measure import best_seconds, show, size
from .spectra import Serum


class OwnAxes(Serum):
    """Each pixel has its own calibration, and from 80% to all of the points."""

    def __init__(self, pixels: int, points: int) -> None:
        super().__init__(pixels, points)
        rng = np.random.default_rng(0)
        lengths = rng.integers(int(0.8 * points), points, pixels, endpoint=True)
        self.gains = rng.normal(1, 1e-5, pixels)
        self.layout = replace(self.layout, mz=None, lengths=lengths, own_mz_dtype=self.mz.dtype)

    def read(self, start: int, stop: int) -> Block:
        lengths = self.layout.lengths[start:stop]
        kept, axes = (
            np.arange(len(self.mz)) < lengths[:, None],
            self.gains[start:stop, None] * self.mz,
        )
        return Block(self.matrix(start, stop)[kept], offsets_of(lengths), axes[kept], True)


def run() -> None:
    step = replace(Correction.of(), measure=True)
    blocks = [kind(64, 10_000).read(0, 64) for kind in (Serum, OwnAxes)]
    seconds = best_seconds(*(functools.partial(step.apply, block) for block in blocks), rounds=50)
    shared, own = (len(block.values) / taken for block, taken in zip(blocks, seconds, strict=True))
    show("ASLS with its metrics, in memory", own / shared, least=0.5)
    as_a_job()


def as_a_job(rounds: int = 3) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, output, rates = Path(folder, "in.imzML"), Path(folder, "out.zarr"), []
        for source in (Serum(size(25_000, 16), 10_000), OwnAxes(size(27_800, 16), 10_000)):
            source.slide().save(path, overwrite=True)
            seconds, _ = command("correct", path, output, rounds=rounds)
            rates.append(source.layout.total_points / seconds)
    note = f"{rates[1] / 1e6:.0f} and {rates[0] / 1e6:.0f} million points/s"
    show(
        "a job with per-pixel float64 axes, over a shared one",
        rates[1] / rates[0],
        least=0.5,
        note=note,
    )
