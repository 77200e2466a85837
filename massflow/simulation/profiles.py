"""Simulated slides with a known baseline. A pixel is made when it is read, from its own seed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core import limits
from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.kind import PROFILE
from ..core.layout import Layout
from ..core.parameters import Parameters, number
from ..core.source import Source
from ..slide import Slide

_REGIONS = 4
_RARE_SHARE = 0.01  # of the pixels, for each rare peak


@dataclass(frozen=True)
class Scene(Parameters):
    """A TOF-like slide: an irregular piece of tissue, with regions that differ in their peaks."""

    name = "simulate"

    width: int = number(32, "Pixels across.", 1, 10_000, whole=True)
    height: int = number(24, "Pixels down.", 1, 5_000, whole=True)
    points: int = number(4000, "Points in each spectrum.", 16, limits.POINTS, whole=True)
    peaks: int = number(40, "Peaks that are common in at least one region.", 0, 1e5, whole=True)
    rare_peaks: int = number(3, "Peaks that each occur in 1% of the pixels.", 0, 1e3, whole=True)
    peak_width: float = number(5.0, "Half-height width in samples; triples along the axis.", 1, 1e4)
    tailing: float = number(0.0, "Length of each peak's tail, in peak widths.", 0, 10)
    counts: float = number(200.0, "Typical height of the baseline at its start.", 0.01, 1e6)
    ripple: float = number(0.05, "Size of slow waves in the baseline, as a share of it.", 0, 0.5)
    shift: float = number(0.0, "Spread of the mass shift between pixels, in samples.", 0, 100)
    seed: int = number(0, "Seed of the random numbers.", 0, whole=True)


class Simulation(Source):
    """Blocks carry the true baseline."""

    kind = PROFILE

    def __init__(self, scene: Scene) -> None:
        self.scene, rng = scene, np.random.default_rng([scene.seed, 0])
        self.selection = repr(scene)
        self.along = np.linspace(0, 1, scene.points)
        self.mz = np.linspace(np.sqrt(500), np.sqrt(3000), scene.points) ** 2  # even in flight time

        y, x = np.indices((scene.height, scene.width))
        place = (2 * x + 1) / scene.width - 1 + 1j * ((2 * y + 1) / scene.height - 1)
        lobes = sum(np.cos(k * np.angle(place) + rng.uniform(0, 7)) / k for k in (2, 3, 5))
        inside = np.abs(place) < 0.98 + 0.16 * lobes
        self.coordinates = np.column_stack([x[inside], y[inside]]) + 1
        self.places = place[inside]
        seeds = 0.55 * np.exp(2j * np.pi * (np.arange(_REGIONS) / (_REGIONS - 1) + rng.random()))
        seeds[0] = 0
        bent = (
            self.places + 0.12 * np.sin(5 * self.places.imag) + 0.12j * np.sin(4 * self.places.real)
        )
        self.regions = np.abs(bent[:, None] - seeds).argmin(axis=1)
        self.layout = Layout(
            len(self.places), scene.points, np.dtype("f4"), self.mz, has_baseline=True
        )

        count = scene.peaks + scene.rare_peaks
        self.centres = rng.uniform(0.02, 0.98, count) * (scene.points - 1)
        self.widths = scene.peak_width * (1 + 2 * self.centres / scene.points)
        present = rng.random((_REGIONS, count)) < 0.5
        present[rng.integers(_REGIONS, size=count), np.arange(count)] = True
        strength = scene.counts * rng.lognormal(0, 1, count) * rng.uniform(0.4, 1.6, present.shape)
        self.heights = strength * present
        self.heights[:, scene.peaks :] = 3 * scene.counts
        self.hump, self.phase = rng.uniform(0.3, 0.7), rng.uniform(0, 7)

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self.scene,)

    @cached_property
    def shapes(self) -> Any:
        """A sparse ``(points, peaks)`` matrix of peaks of height 1."""
        from scipy import sparse, special

        rows, values, points = [np.empty(0, int)], [np.empty(0)], self.scene.points
        for centre, width in zip(self.centres, self.widths, strict=True):
            sigma, tail = width / 2.3548, self.scene.tailing * width
            at = np.arange(
                max(0, int(centre - 5 * sigma)),
                min(points, int(centre + 5 * sigma + 10 * tail) + 2),
            )
            t = (at - centre) / sigma
            logs = special.log_ndtr(t - sigma / tail) - t * sigma / tail if tail else -t * t / 2
            rows.append(at)
            values.append(np.exp(logs - logs.max()))
        starts = np.cumsum([len(part) for part in rows])
        return sparse.csc_array(
            (np.concatenate(values), np.concatenate(rows), starts), (points, len(rows) - 1)
        )

    @cached_property
    def _hump_and_waves(self) -> tuple[Array, Array]:
        hump = np.exp(-(((self.along - self.hump) / 0.13) ** 2))
        return hump, 1 + self.scene.ripple * np.sin(30 * self.along**0.8 + self.phase)

    def pixel(self, index: int) -> tuple[Array, Array, Array]:
        """The measured spectrum, its true baseline, and the height of each peak."""
        scene, place = self.scene, self.places[index]
        rng = np.random.default_rng([self.scene.seed, 1, index])
        gain = (1 + 0.3 * place.real) * rng.lognormal(0, 0.15)
        decay = 3.5 + place.imag + rng.normal(0, 0.2)
        hump, waves = self._hump_and_waves
        shape = np.exp(-decay * self.along) + rng.uniform(0.1, 0.3) * hump + 0.12
        baseline = scene.counts * gain * shape * waves
        heights = (
            gain * self.heights[self.regions[index]] * rng.lognormal(0, 0.25, len(self.centres))
        )
        heights[scene.peaks :] *= rng.random(scene.rare_peaks) < _RARE_SHARE
        peaks = self.shapes @ heights
        if scene.shift:
            samples = np.arange(scene.points)
            peaks = np.interp(samples + rng.normal(0, scene.shift), samples, peaks)
        return rng.poisson(baseline + peaks), baseline, heights

    def read(self, start: int, stop: int) -> Block:
        values, baselines = (
            np.empty((stop - start, self.scene.points), np.float32) for _ in range(2)
        )
        for row in range(stop - start):
            values[row], baselines[row], _ = self.pixel(start + row)
        offsets = np.arange(len(values) + 1, dtype=np.int64) * self.scene.points
        return Block(values.reshape(-1), offsets, self.mz, baseline=baselines.reshape(-1))

    def slide(self) -> Slide:
        metadata = {
            "instrument": "massflow simulator (simulated data)",
            "polarity": "positive",
            "pixel_size": {"x": 50.0, "y": 50.0, "unit": "micrometer"},
            "spectrum_type": "profile",
            "simulated": self.scene.values(),
        }
        return Slide._of(Dataset.of(self, self.coordinates, metadata))
