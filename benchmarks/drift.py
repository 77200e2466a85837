"""Alignment and features against known ions and drift, on slides drawn by seed."""

import numpy as np

from massflow import MSIPreprocessor, Slide
from massflow.core.block import Array
from massflow.preprocessor import feature_table, find_features

from .ion_scenes import IonScene
from .picking import nearest


def _rms(errors: Array, scene: IonScene) -> float:
    """Over the ions that a pixel shows. A shift that all pixels share cannot be known."""
    seen = np.isfinite(scene.ideal_deviations)
    return float(np.sqrt(np.mean((errors - errors.mean(axis=0))[seen] ** 2)))


def drift_left(scene: IonScene, shifts: Array) -> float:
    """In ppm, given each pixel's estimated shift at each ion."""
    return _rms(shifts - scene.drift, scene)


def limit(scene: IonScene) -> float:
    """What a weighted quadratic leaves that is told which peak is which, and how precise."""
    design = np.vander(scene.along, 3)
    weights, errors = (
        (1e-6 * scene.mz / scene.ideal_deviations) ** 2,
        1e6 * scene.ideal_errors / scene.mz,
    )
    normal = np.einsum("pi,ij,ik->pjk", weights, design, design)
    fits = np.linalg.solve(normal, ((weights * errors) @ design)[..., None])[..., 0]
    return _rms(fits @ design.T, scene)


def feature_scores(scene: IonScene, mz: Array, columns: Array) -> tuple[float, float, float]:
    """Recall of the ions 6 deviations high in 1% of the pixels, and precision, both within half
    a width; and the share of those ions whose column correlates above 0.9 with their heights."""
    there, wanted = scene.snr.any(axis=0), (scene.snr >= 6).mean(axis=0) >= 0.01
    match = nearest(mz, scene.mz)
    hit = np.abs(mz[match] - scene.mz) <= scene.widths / 2
    precision = len(np.unique(match[hit & there])) / len(mz)
    a, b = (m - m.mean(axis=0) for m in (np.nan_to_num(columns[:, match]), scene.heights))
    sizes = np.sqrt((a**2).sum(axis=0) * (b**2).sum(axis=0))
    faithful = hit & ((a * b).sum(axis=0) > 0.9 * sizes)
    return float(hit[wanted].mean()), precision, float(faithful[wanted].mean())


def aligned(scene: IonScene) -> Slide:
    slide = scene.slide
    if slide.mz is not None:
        slide = MSIPreprocessor.baseline_correction(slide, "auto", clip=False)[0]
    return MSIPreprocessor.align(slide)


def our_features(scene: IonScene, slide: Slide) -> tuple[float, float, float]:
    features = find_features(slide)
    kind = slide.metadata["spectrum_type"]
    table = feature_table(slide, features, spectrum_type=kind)
    return feature_scores(scene, np.array([each.mz for each in features]), table.areas)
