"""Slides of known ions with a known drift, drawn by seed. They share no code with the simulator.

There are five regions, one of them rare and one off the tissue, each with its own 60% of the
ions. An eighth of the ions have a neighbour 1.5 to 3 widths away.
"""

from dataclasses import dataclass

import numpy as np

from massflow import Slide
from massflow.core.block import Array, Block, offsets_of
from massflow.core.dataset import Dataset
from massflow.core.grid import cube_coordinates
from massflow.core.memory_source import MemorySource

from . import ion_counting


@dataclass(frozen=True)
class Instrument:
    resolving_power: float
    ions: int
    mz_range: tuple[float, float]
    drift: float  # RMS, in ppm
    profile: bool
    counting: bool = False  # single ions over a threshold, as ``ion_counting`` draws them


INSTRUMENTS = {
    "linear TOF profile": Instrument(700, 140, (3000, 18_000), 537, True),
    "reflector profile": Instrument(12_000, 500, (700, 1300), 42.5, True),
    "Orbitrap centroids": Instrument(100_000, 1500, (200, 1000), 2.97, False),
    "QTOF centroids": Instrument(20_000, 900, (200, 1200), 22.1, False),
    "sparse TOF profile": Instrument(30_000, 500, (400, 1000), 25, True, counting=True),
    "sparse TOF centroids": Instrument(30_000, 500, (400, 1000), 25, False, counting=True),
}


@dataclass(frozen=True)
class IonScene:
    slide: Slide
    mz: Array  # of each ion
    widths: Array  # at half height
    heights: Array  # (pixels, ions)
    snr: Array  # the same, in deviations of the background's noise
    drift: Array  # by how many ppm each pixel reads each ion too high
    # What a fit that is told the shape, the background and all other ions makes of each position:
    ideal_errors: Array  # in m/z
    ideal_deviations: Array  # their expected size; infinite where the ion is absent

    @property
    def observed(self) -> Array:
        return self.mz * (1 + 1e-6 * self.drift)

    @property
    def along(self) -> Array:
        """The square root of each ion's m/z, from -1 to 1."""
        return _along(self.mz)


def _along(mz: Array) -> Array:
    roots = np.sqrt(mz)
    return 2 * (roots - roots.min()) / np.ptp(roots) - 1


def _ions(rng: np.random.Generator, instrument: Instrument) -> Array:
    low, high = np.log(instrument.mz_range) + np.array([0.01, -0.01])
    width, pairs = 1 / instrument.resolving_power, instrument.ions // 16
    count = instrument.ions - pairs
    paired = rng.permutation(count) < pairs
    partners = paired * width * rng.uniform(1.5, 3, count)
    room = np.cumsum(partners + 2 * width)  # other ions are at least two widths apart
    lasts = np.sort(rng.uniform(low, high - room[-1], count)) + room
    return np.exp(np.sort(np.append(lasts, (lasts - partners)[paired])))


def _regions(rng: np.random.Generator, place: Array) -> Array:
    seeds = 0.5 * np.exp(2j * np.pi * (np.arange(3) / 3 + rng.random()))
    regions = np.abs(place[:, None] - seeds).argmin(axis=1)
    regions[np.argsort(np.abs(place - 0.3 * seeds[0]))[: len(place) // 50 + 1]] = 3
    return np.where(np.abs(place) > 1.05, 4, regions)


def _drift(rng: np.random.Generator, place: Array, along: Array, shape: str) -> Array:
    time = np.linspace(-1, 1, len(place))
    causes = np.column_stack([place.real, place.imag, np.sin(3 * place.real), time])
    terms = causes @ rng.normal(size=(4, 3)) + 0.5 * rng.normal(size=(len(place), 3))
    drift = terms * (1, 0.5, 0.3) @ np.vander(along, 3, increasing=True).T
    drift /= drift.std()
    if shape == "step":
        drift = 0.3 * drift + 2 * (time > 0.2)[:, None]
    elif shape == "wave":
        drift = drift + 0.7 * np.sin(6 * along + 3 * place.real[:, None])
    drift -= drift.mean(axis=0)
    return np.zeros_like(drift) if shape == "none" else drift / drift.std()


def ion_scene(
    instrument: Instrument, seed: int, shape: str = "smooth", side: int = 24, scale: float = 1
) -> IonScene:
    """The drift's ``shape`` is smooth, none, step or wave; ``scale`` multiplies its usual size."""
    rng, places = np.random.default_rng(seed), cube_coordinates((side, side))
    place = (2 * (places[:, :2] - 0.5) / side - 1) @ (1, 1j)
    mz = _ions(rng, instrument)
    present = rng.random((5, len(mz))) < 0.6
    sizes = rng.lognormal(np.log(20), 1.2, len(mz)) * rng.lognormal(0, 0.4, present.shape)
    gains = rng.lognormal(0, 0.2, (len(place), 1))
    snr = (sizes * present)[_regions(rng, place)] * gains
    snr *= rng.lognormal(0, 0.25, snr.shape)
    drift = scale * instrument.drift * _drift(rng, place, _along(mz), shape)
    widths, observed = mz / instrument.resolving_power, mz * (1 + 1e-6 * drift)
    measure = _profiles if instrument.profile else _centroids
    if instrument.counting:
        snr = snr * ion_counting.yields(rng, len(snr))[:, None]
        settings = instrument.mz_range, instrument.profile, observed, widths, snr
        block, heights, errors, deviations = ion_counting.measured(rng, *settings)
    else:
        block, heights, errors, deviations = measure(rng, instrument, observed, widths, snr)
    metadata = {"spectrum_type": "profile" if instrument.profile else "centroid"}
    slide = Slide._of(Dataset.of(MemorySource(block), places, metadata))
    return IonScene(slide, mz, widths, heights, snr, drift, errors, deviations)


def _profiles(
    rng: np.random.Generator, instrument: Instrument, observed: Array, widths: Array, snr: Array
) -> tuple[Block, Array, Array, Array]:
    """Counting noise on a falling baseline, sampled evenly in flight time."""
    low, high = np.sqrt(instrument.mz_range)
    sigma = rng.uniform(1.2, 3)  # in samples, at the low end
    x = np.arange(low, high, low / (2 * 2.3548 * instrument.resolving_power * sigma)) ** 2
    t = np.linspace(0, 1, len(x))
    curve = np.exp(-rng.uniform(2, 5) * t) + 0.2 * np.exp(-(((t - rng.random()) / 0.2) ** 2)) + 0.2
    curve *= np.exp(rng.uniform(np.log(20), np.log(2000)))
    reach = int(6 * sigma * high / low) + 1
    spectra = np.empty((len(snr), len(x)), np.float32)
    heights, errors, deviations = (np.empty(snr.shape) for _ in range(3))
    for pixel, centres in enumerate(observed):
        baseline = curve * rng.lognormal(0, 0.2)
        heights[pixel] = snr[pixel] * np.sqrt(np.interp(centres, x, baseline))
        at = np.searchsorted(x, centres)[:, None] + np.arange(-reach, reach + 1)
        inside, at = (at >= 0) & (at < len(x)), np.clip(at, 0, len(x) - 1)
        u = (x[at] - centres[:, None]) * 2.3548 / widths[:, None]
        shapes = heights[pixel, :, None] * np.exp(-0.5 * u**2) * inside
        clean = baseline + np.bincount(at.ravel(), shapes.ravel(), len(x))
        spectra[pixel] = rng.poisson(clean)
        slopes = shapes * u * 2.3548 / widths[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            deviations[pixel] = (slopes**2 / clean[at]).sum(axis=1) ** -0.5
            pull = (slopes * (spectra[pixel] / clean - 1)[at]).sum(axis=1)
            errors[pixel] = np.nan_to_num(pull * deviations[pixel] ** 2)
    return Block.dense(spectra, x), heights, errors, deviations


def _centroids(
    rng: np.random.Generator, instrument: Instrument, observed: Array, widths: Array, snr: Array
) -> tuple[Block, Array, Array, Array]:
    """Lost below 3 noise deviations, with a stray one for every five ions."""
    seen = snr + rng.normal(size=snr.shape)
    kept = (snr > 0) & (seen >= 3)
    deviations = np.where(kept, 0.3 * widths / np.maximum(snr, 1), np.inf)
    errors = rng.normal(size=snr.shape) * np.where(kept, deviations, 0)
    strays = len(snr), instrument.ions // 5
    mz = np.hstack([observed + errors, np.exp(rng.uniform(*np.log(instrument.mz_range), strays))])
    values = 100 * np.hstack([seen * kept, 3 + rng.exponential(1, strays)])
    order = np.argsort(mz, axis=1)
    mz, values = (np.take_along_axis(a, order, 1) for a in (mz, values))
    offsets = offsets_of((values > 0).sum(axis=1))
    block = Block(values[values > 0].astype("f4"), offsets, mz[values > 0], own_axes=True)
    return block, 100 * snr, errors, deviations
