"""Known peaks added to real spectra, and how well `auto` gives their areas back."""

import numpy as np

from massflow import MSIPreprocessor, open_slide
from massflow.baseline.auto.widths import clear_peaks, widths_along
from massflow.core.block import Array

from .spectra import REFERENCE, SERUM


def serum() -> tuple[Array, Array]:
    with np.load(SERUM) as file:
        return file["mz"], file["intensity"].astype(float)


def m2aia() -> tuple[Array, Array]:
    slide = open_slide(REFERENCE / "imzml" / "m2aia_tof_baseline.imzML")
    return slide.mz, slide.intensity.compute().astype(float)


def bacteria() -> tuple[Array, Array]:
    """Each spectrum's next sample at the first one's m/z: interpolating would smooth the noise."""
    with np.load(REFERENCE / "bacteria_spectra.npz") as file:
        axes, rows = (
            np.split(file[k], np.cumsum(file["length"])[:-1]) for k in ("mz", "intensity")
        )
    mz = axes[0][(axes[0] > max(x[0] for x in axes)) & (axes[0] < min(x[-1] for x in axes))]
    return mz, np.array([y[x.searchsorted(mz)] for x, y in zip(axes, rows, strict=True)], float)


REAL = {"M2aia": (m2aia, 5), "bacteria": (bacteria, 5), "serum": (serum, 10)}  # with goals, in %


def spike_errors(mz: Array, spectra: Array, share: float, height: float, seed: int = 0) -> Array:
    """The relative error of each added area: corrected with the peaks, less corrected without.

    Twelve peaks of the data's own width go to random places, ``height`` noise deviations tall, in
    this share of the pixels (at least one).
    """
    rng, (pixels, points) = np.random.default_rng(seed), spectra.shape
    centres = ((np.arange(12) + rng.uniform(0.2, 0.8, 12)) / 12 * points).astype(int)
    mean = spectra.mean(axis=0)
    sigmas = widths_along(clear_peaks(mean), points)[centres, None] / 2.355
    shapes = np.exp(-0.5 * ((np.arange(points) - centres[:, None]) / sigmas) ** 2)
    near = spectra[:, centres[:, None] + np.arange(-200, 200)]
    bends = near[..., 6:] - 2 * near[..., 3:-3] + near[..., :-6]
    heights = height * 1.4826 * np.median(np.abs(bends), axis=-1) / np.sqrt(6)
    heights *= share * pixels >= rng.permuted(np.tile(np.arange(pixels), (12, 1)), axis=1).T
    before, after = (
        MSIPreprocessor.baseline_correction(y, "auto", mz=mz, clip=False)[0]
        for y in (spectra, spectra + heights @ shapes)
    )
    windows = shapes > 0.01
    added = heights * (shapes * windows).sum(axis=1)
    return np.abs(((after - before) @ windows.T)[added > 0] / added[added > 0] - 1)
