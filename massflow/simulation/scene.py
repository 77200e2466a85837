"""Simulated slides with a known baseline. A pixel is made when it is read, from its own seed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import limits
from ..core.block import Array, Block, offsets_of
from ..core.dataset import Dataset
from ..core.kind import CENTROIDS, PROFILE
from ..core.layout import Layout
from ..core.parameters import Parameters, documented, number, switch
from ..core.source import Source
from ..slide import Slide
from . import tissue

_RARE_SHARE = 0.01  # of the pixels, for each rare peak
_LEAST_SNR, _PEAKS_PER_STRAY = 3, 5  # of centroids


def metadata_of(polarity: str, centroids: bool) -> dict[str, Any]:
    return {
        "instrument": "massflow simulator (simulated data)",
        "polarity": polarity,
        "pixel_size": {"x": 50.0, "y": 50.0, "unit": "micrometer"},
        "spectrum_type": "centroid" if centroids else "profile",
    }


@documented
@dataclass(frozen=True)
class Scene(Parameters):
    """A TOF-like slide: an irregular piece of tissue, with regions that differ in their peaks.

    Its axis runs from m/z 500 to 3,000. ``Simulation`` makes the slide.

    Examples
    --------
    >>> from massflow.simulation import Scene, Simulation
    >>> Simulation(Scene(width=8, height=6, points=1000)).slide()
    <Slide: 38 pixels, 1,000 points, float32>
    """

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
    drift: float = number(0.0, "Size of a smooth mass drift between pixels, in ppm.", 0, 2e4)
    centroids: bool = switch(False, "Give centroids, with stray ones, in place of profiles.")
    anatomy: bool = switch(False, "Draw the regions of a brain section.")


class Simulation(Source):
    """Makes the pixels of a scene, each when it is read and from its own seed.

    Profiles carry their true baseline, which ``Slide.save`` stores with ``keep_baseline``.

    Parameters
    ----------
    scene : Scene
        What to simulate.

    Examples
    --------
    >>> from massflow.simulation import Scene, Simulation
    >>> one, other = (Simulation(Scene(seed=7)).slide()[0] for _ in range(2))
    >>> np.array_equal(one, other)
    True
    """

    def __init__(self, scene: Scene) -> None:
        self.scene, rng = scene, np.random.default_rng([scene.seed, 0])
        self.selection = repr(scene)
        self.along = np.linspace(0, 1, scene.points)
        self.mz = np.linspace(np.sqrt(500), np.sqrt(3000), scene.points) ** 2  # even in flight time

        y, x = np.indices((scene.height, scene.width))
        place = (2 * x + 1) / scene.width - 1 + 1j * ((2 * y + 1) / scene.height - 1)
        draw = tissue.brain if scene.anatomy else tissue.lobes
        regions = tissue.BRAIN if scene.anatomy else tissue.LOBES
        inside = (drawn := draw(place, rng)) != tissue.OUTSIDE
        self.coordinates = np.column_stack([x[inside], y[inside]]) + 1
        self.places, self.regions = place[inside], drawn[inside]

        count = scene.peaks + scene.rare_peaks
        self.centres = rng.uniform(0.02, 0.98, count) * (scene.points - 1)
        self.widths = scene.peak_width * (1 + 2 * self.centres / scene.points)
        present = rng.random((regions, count)) < 0.5
        present[rng.integers(regions, size=count), np.arange(count)] = True
        strength = scene.counts * rng.lognormal(0, 1, count) * rng.uniform(0.4, 1.6, present.shape)
        self.heights = strength * present
        self.heights[:, scene.peaks :] = 3 * scene.counts
        self.hump, self.phase = rng.uniform(0.3, 0.7), rng.uniform(0, 7)
        self.slopes = 0.4 * rng.normal(size=(2, count))  # of each ion, across the anatomy
        self.peak_mz = np.interp(self.centres, np.arange(scene.points), self.mz)

        pixels, single = len(self.places), np.dtype("f4")
        self.kind = CENTROIDS if scene.centroids else PROFILE
        self.layout = Layout(pixels, scene.points, single, self.mz, has_baseline=True)
        if scene.centroids:
            most = np.broadcast_to(count + count // _PEAKS_PER_STRAY, pixels)
            self.layout = Layout(
                pixels, int(most[0]), single, None, most, np.dtype(float), counted=False
            )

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

    def mass_shift(self, index: int, mz: Array) -> Array:
        """By how many ppm ``drift`` makes this pixel read these m/z too high.

        It is a parabola in flight time, which follows the section's height, the time of the
        acquisition, and chance.
        """
        place, time = self.places[index], 2 * index / len(self.places) - 1
        chance = np.random.default_rng([self.scene.seed, 2, index]).normal(0, 0.15, 3)
        height = place.real + 0.6 * np.sin(4 * place.real + 2 * place.imag + self.phase)
        terms = np.array([height + time, 0.5 * (place.imag - height), 0.2 * time]) + chance
        flight = 2 * np.interp(mz, self.mz, self.along) - 1
        return self.scene.drift * np.polynomial.polynomial.polyval(flight, terms)

    def _truth(self, index: int, rng: np.random.Generator) -> tuple[Array, Array]:
        scene, place = self.scene, self.places[index]
        gain = (1 + 0.3 * place.real) * rng.lognormal(0, 0.15)
        decay = 3.5 + place.imag + rng.normal(0, 0.2)
        hump, waves = self._hump_and_waves
        shape = np.exp(-decay * self.along) + rng.uniform(0.1, 0.3) * hump + 0.12
        baseline = scene.counts * gain * shape * waves
        scatter = rng.lognormal(0, 0.25, len(self.centres))
        if scene.anatomy:
            scatter = scatter**0.4 * np.exp((abs(place.real), place.imag) @ self.slopes)
        heights = gain * self.heights[self.regions[index]] * scatter
        heights[scene.peaks :] *= rng.random(scene.rare_peaks) < _RARE_SHARE
        return baseline, heights

    def pixel(self, index: int) -> tuple[Array, Array, Array]:
        """The measured profile, its true baseline, and the height of each peak."""
        scene, rng = self.scene, np.random.default_rng([self.scene.seed, 1, index])
        baseline, heights = self._truth(index, rng)
        peaks = self.shapes @ heights
        if scene.shift:
            samples = np.arange(scene.points)
            peaks = np.interp(samples + rng.normal(0, scene.shift), samples, peaks)
        if scene.drift:
            read_as = self.mz * (1 + 1e-6 * self.mass_shift(index, self.mz))
            peaks = np.interp(self.mz, read_as, peaks)
        return rng.poisson(baseline + peaks), baseline, heights

    def _centroids(self, index: int) -> tuple[Array, Array]:
        """Weak peaks are less precise, the weakest are lost, and noise adds some of its own."""
        scene, rng = self.scene, np.random.default_rng([self.scene.seed, 1, index])
        (baseline, heights), samples = self._truth(index, rng), np.arange(scene.points)
        strays = len(heights) // _PEAKS_PER_STRAY
        at = np.append(self.centres, rng.uniform(0, scene.points - 1, strays))
        noise = np.sqrt(np.interp(at, samples, baseline))
        ratios = heights / noise[: len(heights)] + rng.normal(size=len(heights))
        ratios = np.append(ratios, _LEAST_SNR + rng.exponential(1, strays))
        at[: len(heights)] += rng.normal(0, 0.3 * self.widths / ratios[: len(heights)].clip(1))
        mz = np.interp(at + rng.normal(0, scene.shift), samples, self.mz)
        mz *= 1 + 1e-6 * self.mass_shift(index, mz)
        kept = (order := np.argsort(mz))[ratios[order] >= _LEAST_SNR]
        return mz[kept], (ratios * noise)[kept].astype(np.float32)

    def read(self, start: int, stop: int) -> Block:
        if self.scene.centroids:
            axes, rows = zip(*map(self._centroids, range(start, stop)), strict=True)
            lengths = np.array([len(row) for row in rows])
            return Block(np.concatenate(rows), offsets_of(lengths), np.concatenate(axes), True)
        values = np.empty((stop - start, self.scene.points), np.float32)
        baselines = np.empty_like(values)
        for row in range(stop - start):
            values[row], baselines[row], _ = self.pixel(start + row)
        return replace(Block.dense(values, self.mz), baseline=baselines.reshape(-1))

    def slide(self) -> Slide:
        """The simulated spectra.

        Returns
        -------
        Slide
            Lazy, with the scene's parameters in ``metadata["simulated"]``.

        Examples
        --------
        >>> from massflow.simulation import Scene, Simulation
        >>> Simulation(Scene(drift=50)).slide().metadata["simulated"]["drift"]
        50.0
        """
        metadata = metadata_of("positive", self.scene.centroids) | {
            "simulated": self.scene.values()
        }
        return Slide._of(Dataset.of(self, self.coordinates, metadata))
