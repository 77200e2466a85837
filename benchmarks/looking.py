"""Ion images and single spectra, before and after ``persist``, beside pyimzML."""

import functools
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser, getionimage

from massflow import MSIPreprocessor, Slide, open_slide
from massflow.core.block import Array, Block, offsets_of
from massflow.core.dataset import Dataset
from massflow.core.layout import Layout
from massflow.core.source import Source

from . import real_slides
from .measure import best_seconds, has, process, show, size
from .spectra import Serum

_IONS = np.geomspace(300, 1200, 4000)
_BUDGET = "700MB"
_PERSIST = (
    "import sys, massflow as m; slide = m.open_slide(sys.argv[1]); "
    f"m.MSIPreprocessor.baseline_correction(slide)[0].persist(memory='{_BUDGET}')"
)


class Centroids(Source):
    """Each pixel holds about 1,400 of the same 4,000 ions, with 2 ppm of scatter."""

    def __init__(self, pixels: int) -> None:
        self.counts = np.random.default_rng(0).integers(1200, 1601, pixels)
        self.layout = Layout(pixels, 1600, np.dtype("f4"), None, self.counts, np.dtype("f8"))

    def read(self, start: int, stop: int) -> Block:
        rng, counts = np.random.default_rng(start), self.counts[start:stop]
        ions = [np.sort(rng.choice(len(_IONS), count, replace=False)) for count in counts]
        mz = _IONS[np.concatenate(ions)] * rng.normal(1, 2e-6, counts.sum())
        return Block(rng.exponential(500, len(mz)).astype("f4"), offsets_of(counts), mz, True)

    def slide(self) -> Slide:
        places = Serum(self.layout.pixels, 1).slide().coordinates
        return Slide._of(Dataset.of(self, places, {"spectrum_type": "centroid"}))


def _seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    began, result = time.perf_counter(), call()
    return time.perf_counter() - began, result


def _persisted(label: str, slide: Slide, folder: Path, rounds: int) -> Slide:
    """Neither time includes deleting the store of the round before."""
    few = slide.select(slice(8))
    few.persist(progress=False)  # loads the kernels
    saving, persisting = [], []
    for _ in range(size(rounds, 1)):
        with tempfile.TemporaryDirectory(dir=folder) as out:
            saving.append(_seconds(lambda: slide.save(f"{out}/saved.zarr"))[0])
        seconds, ready = _seconds(lambda: slide.persist(progress=False))
        persisting.append(seconds)
    note = f"{min(persisting):.2f} s; save {min(saving):.2f} s"
    show(
        f"{label}: time for persist, over save", min(persisting) / min(saving), most=1.5, note=note
    )
    return ready  # type: ignore[no-any-return]


def _new_image(slide: Slide, ready: Slide, ions: Array, tolerance: float | str) -> float:
    """The median time for an image that has not been asked for."""
    calls = (functools.partial(ready.ion_image, mz, tolerance) for mz in ions)
    times, found = zip(*map(_seconds, calls), strict=True)
    assert np.nansum(found) > 0
    assert np.allclose(found, slide.ion_image(ions, tolerance), 1e-12, 0, equal_nan=True)
    return float(np.median(times))


def _many_images(label: str, slide: Slide, ions: Array, tolerance: float | str) -> None:
    many, one = best_seconds(
        lambda: slide.ion_image(ions, tolerance),
        lambda: slide.ion_image(ions[0], tolerance),
        rounds=2,
    )
    note = f"{many:.2f} and {one:.2f} s"
    show(f"{label}: time for {len(ions)} images, over one", many / one, most=3, note=note)


def _spectra(label: str, slide: Slide, parser: ImzMLParser, most: float) -> None:
    """After the warm-up, both read from the system's cache. Neither keeps a spectrum."""
    pixels = np.random.default_rng(0).integers(len(slide), size=size(300, 2)).tolist()
    for pixel in pixels[:10]:
        mz, intensity = parser.getspectrum(pixel)
        assert np.array_equal(slide[pixel].mz_list, mz)
        assert np.array_equal(slide[pixel].intensity, intensity)
    ours, theirs = best_seconds(
        lambda: deque(map(slide.__getitem__, pixels), 0),
        lambda: deque(map(parser.getspectrum, pixels), 0),
    )
    note = f"{ours / len(pixels) * 1e6:.0f} and {theirs / len(pixels) * 1e6:.0f} µs"
    show(f"{label}: time for slide[i]", ours / theirs, most=most, note=note)


def _beside_pyimzml(
    label: str, path: Path, ions: Array, tolerance: float, least: float, rounds: int
) -> None:
    slide, folder = open_slide(path), path.parent
    with warnings.catch_warnings(action="ignore"):
        parser = ImzMLParser(path)
    with parser:
        seconds, image = _seconds(lambda: getionimage(parser, ions[0], tolerance))
        seconds = min(seconds, _seconds(lambda: getionimage(parser, ions[1], tolerance))[0])
        assert np.allclose(np.nan_to_num(slide.ion_image(ions[0], tolerance)), image, 1e-5)
        _many_images(label, slide, ions, tolerance)
        _spectra(f"{label}, imzML", slide, parser, 1.5)
        slides = {label: slide}
        if slide.mz is not None:
            slides[f"{label}, corrected"] = MSIPreprocessor.baseline_correction(slide)[0]
        for name, lazy in slides.items():
            ready = _persisted(name, lazy, folder, rounds)
            ours = _new_image(lazy, ready, ions[::5], tolerance)
            note = f"{ours * 1e3:.1f} ms; getionimage {seconds:.2f} s"
            show(f"{name}: a new image after persist", seconds / ours, least=least, note=note)
            if lazy is slide:
                _spectra(f"{label}, persisted", ready, parser, 10)
        slide.save(saved := folder / "saved.zarr", overwrite=True)
        _spectra(f"{label}, saved Zarr", open_slide(saved), parser, 10)


def _profiles(folder: Path, rounds: int) -> Path:
    source, path = Serum(size(50_000, 12), size(10_000, 2000)), folder / "profiles.imzML"
    source.slide().save(path)
    ions = np.linspace(source.mz[100], source.mz[-100], size(100, 5))
    _beside_pyimzml("profiles", path, ions, 0.5, 30, rounds)
    return path


def _centroids(folder: Path, rounds: int) -> None:
    Centroids(size(50_000, 12)).slide().save(path := folder / "centroids.imzML")
    # pyimzML gives a spectrum's first peak for any window below it, so these begin above it.
    _beside_pyimzml("centroids", path, _IONS[200 :: size(38, 800)], 0.01, 100, rounds)


def _tissue(folder: Path, rounds: int) -> None:
    if not has("imzy"):
        return
    slide = open_slide(real_slides.folder() / "tissue.d")
    corrected = MSIPreprocessor.baseline_correction(size(slide, slide.select(slice(2))))[0]
    ready = _persisted("tissue.d, corrected", corrected, folder, rounds)
    ions = np.array([766.539, 788.545, 834.529, 857.519, 885.55, 888.624, 906.635])
    seconds = _new_image(corrected, ready, ions, "20ppm")
    show("tissue.d, corrected: a new image after persist", seconds * 1e3, "ms", most=100)


def headline(rounds: int = 1) -> None:
    for measure in _profiles, _centroids, _tissue:
        with tempfile.TemporaryDirectory() as folder:
            path = measure(Path(folder), rounds)
            if path and size(True, False):
                peak = process("-c", _PERSIST, path)[1] / 1e9
                show(f"persist under a budget of {_BUDGET}: peak", peak, "GB", most=0.7)


def run() -> None:
    headline(rounds=3)
