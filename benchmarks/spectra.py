"""Benchmark input: real serum spectra, tiled, with fresh noise in each pixel."""

import functools
from pathlib import Path

import numpy as np

from massflow import Slide
from massflow.core.block import Array, Block
from massflow.core.dataset import Dataset
from massflow.core.grid import cube_coordinates
from massflow.core.layout import Layout
from massflow.core.source import Source

REFERENCE = Path(__file__).parents[2] / "shared" / "reference"
SERUM = REFERENCE / "serum_spectra.npz"


@functools.cache
def _spectra() -> tuple[Array, Array]:
    """A tiny run may lack the real ones, and gets a likeness."""
    if SERUM.exists():
        with np.load(SERUM) as file:
            return file["mz"], file["intensity"]
    rng, at = np.random.default_rng(0), np.arange(42_388)
    shapes = np.exp(-0.5 * ((at - np.arange(150, len(at), 300)[:, None]) / 12) ** 2)
    peaks = rng.lognormal(8, 0.5, (16, len(shapes))) @ shapes
    return np.linspace(1000**0.5, 100, len(at)) ** 2, peaks + 4000 * np.exp(-at / 15_000)


class Serum(Source):
    def __init__(self, pixels: int, points: int, dtype: str = "f4") -> None:
        mz, counts = _spectra()
        self.mz, self.counts = mz[:points], counts[:, :points].astype(dtype)
        self.layout = Layout(pixels, points, np.dtype(dtype), self.mz)

    def matrix(self, start: int = 0, stop: int | None = None) -> Array:
        """Whole counts, as an instrument gives them, with counting noise."""
        clean = self.counts[np.arange(start, stop or self.layout.pixels) % len(self.counts)]
        noise = np.random.default_rng(start).standard_normal(clean.shape, np.float32)
        return np.rint(clean + np.sqrt(clean) * noise)

    def read(self, start: int, stop: int) -> Block:
        return Block.dense(self.matrix(start, stop), self.mz)

    def slide(self) -> Slide:
        pixels = self.layout.pixels
        side = int(pixels**0.5) + 1
        return Slide._of(Dataset.of(self, cube_coordinates((side, side))[:pixels]))
