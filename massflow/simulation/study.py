"""A simulated study of lipids: sections in two groups, on a slide each or all on one."""

import csv
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.block import Array, Block, offsets_of
from ..core.dataset import Dataset
from ..core.grid import cube_coordinates
from ..core.memory_source import MemorySource
from ..tables.envelopes import CARBON
from . import tissue
from .scene import metadata_of

REGIONS = ("cortex", "medulla")
GROUPS = ("control",) * 3 + ("treated",) * 3
_LIPIDS, _PAIRED, _MATRIX, _CHANGED = 150, 20, 48, 10
_RANGE, _RESOLVING_POWER, _TWO_HYDROGENS = (450.0, 900.0), 12_000, 2.01565
_NOISE = 10.0  # counts
_LEAST_PITCH = 8  # pixels, from one section of a microarray to the next


def _places(rng: np.random.Generator) -> tuple[Array, Array]:
    """The m/z of the lipids and of the matrix ions. Only the last 20 lipids overlap a peak."""
    taken, found = np.empty(0), list[float]()
    while (number := len(found)) < _LIPIDS - _PAIRED + _MATRIX:
        peaks = 5 if number < _PAIRED else 3 if number < _LIPIDS - _PAIRED else 1
        wanted = rng.uniform(_RANGE[0] + 5, _RANGE[1] - 10) + CARBON * np.arange(peaks + 1)
        if not (np.abs(taken[:, None] / wanted - 1) < 2.5 / _RESOLVING_POWER).any():
            taken, found = np.append(taken, wanted), [*found, wanted[0]]
    alone, matrix = np.split(np.array(found), [_LIPIDS - _PAIRED])
    return np.append(alone, alone[:_PAIRED] + _TWO_HYDROGENS), matrix


@dataclass(frozen=True)
class Section:
    name: str
    group: str
    regions: Array  # of each pixel: an index of REGIONS, or ``tissue.OUTSIDE``
    slide: Dataset


class StudyScene:
    """Matrix ions are as intense off the tissue as all ions on it. Ten lipids, the most abundant
    among them, double in the cortex of the treated. Intensities differ threefold between days."""

    def __init__(
        self, seed: int = 0, width: int = 32, height: int = 24, centroids: bool = True
    ) -> None:
        self.seed, self.shape, self.centroids = seed, (height, width), centroids
        rng = np.random.default_rng([seed, 3])
        self.lipids, self.matrix = _places(rng)
        abundance = 40 * _NOISE * rng.lognormal(0, 1, _LIPIDS)
        self.levels = abundance * rng.lognormal(0, 0.5, (len(REGIONS), _LIPIDS))
        order = np.argsort(-abundance)
        self.changed = np.append(order[:2], rng.choice(order[2:75], _CHANGED - 2, replace=False))
        carbons = self.lipids * rng.uniform(0.047, 0.058, _LIPIDS)
        first, oxygen = 0.0108 * carbons, 0.00205 * rng.integers(6, 14, _LIPIDS)
        second = first**2 / 2 * (1 - 1 / carbons)
        self.envelopes = np.array(
            [first**0, first, second + oxygen, second * first / 3 + oxygen * first]
        )
        self.suppression = rng.uniform(0.1, 0.5, _MATRIX)
        self.background = rng.lognormal(0, 0.8, _MATRIX)
        on_tissue = self.levels.mean(axis=0) @ self.envelopes.sum(axis=0)
        self.background *= on_tissue / (self.background @ (1 - self.suppression))
        self.days = rng.permutation(np.geomspace(3**-0.5, 3**0.5, len(GROUPS)))
        envelopes = self.lipids + CARBON * np.arange(len(self.envelopes))[:, None]
        self.mz = np.append(envelopes, self.matrix)

    def _regions(self, rng: np.random.Generator, margin: bool) -> Array:
        """One or two pieces, which may have a hole and reach over the border."""
        y, x = (np.indices(self.shape) + 0.5).reshape(2, -1) / np.array(self.shape)[:, None]
        place, pieces = 2 * x - 1 + 1j * (2 * y - 1), rng.integers(1, 3)
        if pieces == 2:
            place = 2 * (np.abs(place.real) - 0.5) + 1j * place.imag
        place = (place - rng.uniform(-0.25, 0.25, 2) @ (1, 1j)) / rng.uniform(0.7, 0.95)
        outside = tissue.lobes(place, rng) == tissue.OUTSIDE
        outside |= np.abs(place - 0.2) < rng.choice([0, 0.2])
        inner = np.abs(place + 0.15 * np.sin(3 * place.imag)) < 0.6
        return np.where(outside & margin, tissue.OUTSIDE, inner)

    def section(self, number: int, margin: bool = True) -> Section:
        rng, group = np.random.default_rng([self.seed, 4, number]), GROUPS[number]
        regions = self._regions(rng, margin)
        levels = self.levels * rng.lognormal(0, 0.03, _LIPIDS)  # of this animal
        levels[0, self.changed] *= 2 if group == GROUPS[-1] else 1
        slide = self._measured(rng, regions, levels[regions], self.days[number])
        return Section(f"{group}_{number % 3 + 1}", group, regions, slide)

    def microarray(self, count: int) -> tuple[Dataset, Array]:
        """One slide of round sections that lie about two pixels apart, and the section of each
        pixel: from 1 in reading order, or 0. Those of the second half are treated."""
        rng, (height, width) = np.random.default_rng([self.seed, 5]), self.shape
        pitch, across = max(
            (min((width - 2) / n, (height - 2) / -(-count // n)), n) for n in range(1, count + 1)
        )
        if pitch < _LEAST_PITCH:
            side = 2 + _LEAST_PITCH * int(np.ceil(np.sqrt(count)))
            raise ValueError(
                f"{count} sections do not fit on {width} x {height} pixels. Give a --width and "
                f"--height of at least {side}."
            )
        y, x = np.indices(self.shape).reshape(2, -1) - 0.5
        sections, regions = np.zeros(len(x), int), np.full(len(x), tissue.OUTSIDE)
        for number in range(count):
            centre = pitch * complex(number % across + 0.5, number // across + 0.5)
            place = x + 1j * y - centre - rng.uniform(-0.4, 0.4, 2) @ (1, 1j)
            inside = (out := np.abs(place) / (pitch / 2 - rng.uniform(0.6, 1.2))) < 1
            sections[inside], regions[inside] = number + 1, out[inside] < 0.4
        levels = self.levels * rng.lognormal(0, 0.08, (count + 1, 1, _LIPIDS))  # of each animal
        levels[count // 2 + 1 :, 0, self.changed] *= 2
        return self._measured(rng, regions, levels[sections, regions], 1.0), sections

    def _measured(
        self, rng: np.random.Generator, regions: Array, levels: Array, day: float
    ) -> Dataset:
        """``levels`` are those of the lipids in each pixel."""
        pixels, on = len(regions), (regions != tissue.OUTSIDE)[:, None]
        lipids = on * levels * rng.lognormal(0, 0.2, (pixels, _LIPIDS))
        matrix = self.background * np.where(on, self.suppression, 1)
        matrix = matrix * rng.lognormal(0, 0.2, matrix.shape)
        heights = np.hstack([(lipids[:, None] * self.envelopes).reshape(pixels, -1), matrix])
        heights *= day * rng.lognormal(0, 0.2, (pixels, 1))
        ppm = rng.normal(0, 10) + np.linspace(-8, 8, pixels) + rng.normal(0, 3, pixels)
        measure = self._centroids if self.centroids else self._profiles
        block = measure(rng, heights, 1 + 1e-6 * ppm[:, None])
        metadata = metadata_of("negative", self.centroids)
        return Dataset.of(MemorySource(block), cube_coordinates(self.shape), metadata)

    def _centroids(self, rng: np.random.Generator, heights: Array, drift: Array) -> Block:
        """Unresolved peaks merge, those under 3 noise deviations are lost, and noise adds some."""
        mz, heights = np.sort(self.mz), heights[:, np.argsort(self.mz)]
        firsts = np.flatnonzero(np.diff(mz, prepend=0) > 0.5 * mz / _RESOLVING_POWER)
        sums = np.add.reduceat(heights, firsts, axis=1)
        mz = np.add.reduceat(heights * mz, firsts, axis=1) / np.maximum(sums, 1e-9)
        seen = sums + np.sqrt(_NOISE**2 + sums) * rng.normal(size=sums.shape)
        errors = np.hypot(0.3 / _RESOLVING_POWER * _NOISE / np.maximum(sums, _NOISE), 1e-6)
        strays = len(sums), sums.shape[1] // 10
        mz = np.hstack([mz * drift * rng.normal(1, errors), rng.uniform(*_RANGE, strays)])
        seen = np.hstack([seen * (sums > 0), _NOISE * (3 + rng.exponential(1, strays))])
        order = np.argsort(mz, axis=1)
        mz, seen = (np.take_along_axis(each, order, 1) for each in (mz, seen))
        kept = seen >= 3 * _NOISE
        return Block(seen[kept].astype("f4"), offsets_of(kept.sum(axis=1)), mz[kept], True)

    def _profiles(self, rng: np.random.Generator, heights: Array, drift: Array) -> Block:
        axis = np.exp(np.arange(np.log(_RANGE[0]), np.log(_RANGE[1]), 1 / (3 * _RESOLVING_POWER)))
        at = np.searchsorted(axis, self.mz)[:, None] + np.arange(-6, 7)
        baseline = _NOISE**2 * (0.5 + np.exp((_RANGE[0] - axis) / 200))
        spectra = np.empty((len(heights), len(axis)), np.float32)
        for pixel, (own, factor) in enumerate(zip(heights, drift, strict=True)):
            sigmas = (axis[at] / (self.mz * factor)[:, None] - 1) * 2.3548 * _RESOLVING_POWER
            peaks = np.bincount(
                at.ravel(), (own[:, None] * np.exp(-0.5 * sigmas**2)).ravel(), len(axis)
            )
            spectra[pixel] = rng.poisson(baseline + peaks)
        return Block.dense(spectra, axis)

    def write(self, folder: Path, save: Callable[[Dataset, Path], object]) -> Path:
        """The slides, a table of regions for each, and the sample sheet, which it returns."""
        sheet = [("file", "group", "regions")]
        for section in map(self.section, range(len(GROUPS))):
            sheet.append((f"{section.name}.imzML", section.group, f"{section.name}_regions.csv"))
            save(section.slide, folder / sheet[-1][0])
            drawn = zip(section.slide.coordinates.tolist(), section.regions.tolist(), strict=True)
            rows = [(x, y, REGIONS[k]) for (x, y, _), k in drawn if k != tissue.OUTSIDE]
            _write_rows(folder / sheet[-1][2], [("x", "y", "region"), *rows])
        _write_rows(folder / "samples.csv", sheet)
        return folder / "samples.csv"


def _write_rows(path: Path, rows: Iterable[tuple[object, ...]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
