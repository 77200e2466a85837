"""Measures of alignment and features that need no truth, so that real slides can take them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage, signal

from massflow import MSIPreprocessor, Slide, feature_table, find_features
from massflow.core.block import Array, Block, offsets_of
from massflow.core.dataset import Dataset
from massflow.core.memory_source import MemorySource

from .picking import nearest

Spectra = list[tuple[Array, Array]]


def spectra_of(slide: Slide) -> Spectra:
    block = slide._data.source.read(0, len(slide))
    return [block.row(row) for row in range(len(block))]


def slide_of(spectra: Spectra, kind: str = "centroid") -> Slide:
    axes, rows = zip(*spectra, strict=True)
    offsets = offsets_of(np.array([len(mz) for mz in axes]))
    block = Block(np.concatenate(rows), offsets, np.concatenate(axes), own_axes=True)
    places = np.column_stack(np.divmod(np.arange(len(rows)), 20))[:, ::-1] + 1
    return Slide._of(Dataset.of(MemorySource(block), places, {"spectrum_type": kind}))


def landmarks(profiles: Slide) -> tuple[Array, Array]:
    """The centres and widths of the mean's 200 tallest peaks that a tenth of the pixels have."""
    mz, rows = profiles.mz, np.asarray(profiles.intensity)
    mean = ndimage.gaussian_filter1d(rows.mean(axis=0, dtype=float), 0.7)
    tops = signal.find_peaks(mean)[0]
    tops = tops[np.argsort(-mean[tops])[:1000]]
    _, _, rises, falls = signal.peak_widths(mean, tops, wlen=101)
    centres, widths = list[float](), list[float]()
    for rise, fall, top in zip(rises, falls, tops, strict=True):
        low, high = np.interp([rise, fall], np.arange(len(mz)), mz)
        shoulder = mean[max(top - 4, 0) : top + 5].max() > mean[top]
        if not shoulder and rows[:, int(rise) : int(fall) + 2].any(axis=1).mean() >= 0.1:
            centres.append((low + high) / 2)
            widths.append(high - low)
    return np.array(centres[:200]), np.array(widths[:200])


def placed(features: Sequence[Any], centres: Array, widths: Array) -> Array:
    """Whether each has one feature within a width, a quarter off at most, with a fitting window."""
    mz, rights = (np.array([getattr(f, key) for f in features]) for key in ("mz", "right"))
    misses = np.abs(mz - centres[:, None]) / widths[:, None]
    halves = (rights - mz)[misses.argmin(axis=1)] / widths
    alone = (misses <= 1).sum(axis=1) == 1
    return alone & (misses.min(axis=1) <= 0.25) & (halves >= 0.5) & (halves <= 1.5)


def largest_move(aligned: Slide, low: float, high: float) -> float:
    return float(np.abs(aligned.mass_shift(np.linspace(low, high, 50))).max())


def added_drift_left(centroids: Spectra, seed: int) -> Array:
    """In ppm for each pixel, of an offset of about 40 ppm and a tilt of about 12 at the ends."""
    rng, count = np.random.default_rng(seed), len(centroids)
    every = np.concatenate([mz for mz, _ in centroids])
    smooth = np.sin(np.linspace(0, rng.uniform(4, 9), count) + rng.uniform(0, 6))
    offsets, tilts = 45 * smooth + rng.normal(0, 22, count), rng.normal(0, 12, count)
    ends, probes = (every.min(), every.max()), np.quantile(every, np.linspace(0.02, 0.98, 49))

    def ppm(pixel: int, mz: Array) -> Array:
        return offsets[pixel] + tilts[pixel] * np.interp(mz, ends, (-1, 1))

    moved = [(mz * (1 + 1e-6 * ppm(i, mz)), y) for i, (mz, y) in enumerate(centroids)]
    left = MSIPreprocessor.align(slide_of(moved)).mass_shift(probes)
    left -= [ppm(pixel, probes) for pixel in range(count)]
    left = left[[len(mz) >= 300 for mz, _ in centroids]]
    return np.sqrt(np.mean((left - np.median(left, axis=0)) ** 2, axis=1))


def decoy(centroids: Spectra, seed: int) -> Slide:
    """Each pixel moves by a multiple of the nominal mass unit: the clutter stays, no ion does."""
    rng = np.random.default_rng(seed)
    moves = 1.0005 * rng.integers(0, 61, len(centroids)) + rng.uniform(0, 0.05, len(centroids))
    return slide_of([(mz + move, y) for (mz, y), move in zip(centroids, moves, strict=True)])


def added_ion_error(centroids: Spectra, mz: float, seed: int) -> float:
    """The worst relative error in the area of 1,000 counts, put into 2% of the pixels."""
    rng, spectra = np.random.default_rng(seed), list(centroids)
    chosen = rng.choice(len(spectra), round(0.02 * len(spectra)), replace=False)
    for pixel in chosen:
        axis, values = spectra[pixel]
        at = np.searchsorted(axis, own := mz * (1 + 1e-6 * rng.normal(0, 3)))
        spectra[pixel] = np.insert(axis, at, own), np.insert(values, at, 1000)
    aligned = MSIPreprocessor.align(slide_of(spectra))
    feature = min(find_features(aligned), key=lambda each: abs(each.mz - mz))
    return float(np.abs(feature_table(aligned, [feature]).areas[chosen, 0] / 1000 - 1).max())


def shared(ours: Sequence[Any], theirs: Sequence[Any], ppm: float = 15) -> float:
    """The share of our features in a tenth of the pixels that the other list has too."""
    common = np.array([each.mz for each in ours if each.frequency >= 0.1])
    others = np.array([each.mz for each in theirs])
    return float(np.mean(np.abs(others[nearest(others, common)] / common - 1) <= 1e-6 * ppm))


def vendor_peaks_found(vendor: Spectra, picked: Spectra, ppm: float = 15) -> float:
    """Of those over 300 counts."""
    found = [
        np.abs(ours[:, None] / mz[y > 300] - 1).min(axis=0, initial=1) <= 1e-6 * ppm
        for (mz, y), (ours, _) in zip(vendor, picked, strict=True)
    ]
    return float(np.concatenate(found).mean())
