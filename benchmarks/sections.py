"""How the sections of drawn masks and of real slides stand up to mirroring and cropping."""

from collections.abc import Callable

import numpy as np

from . import public_slides
from .measure import show, size, skip
from .section_scenes import SCENES, agreement, sections_in
from .tissue_scenes import Scene


def _crop(truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Up to 30% is cut from each side."""
    (top, left), (bottom, right) = (0.3 * rng.random((2, 2)) * truth.shape).astype(int)
    return truth[top : truth.shape[0] - bottom, left : truth.shape[1] - right]


def _measure(name: str, draw: Callable[[np.random.Generator], np.ndarray]) -> None:
    whole, cropped = [], []
    for seed in range(size(20, 1)):
        truth = draw(rng := np.random.default_rng([seed, 1]))
        whole += [agreement(t, sections_in(t)) for t in (truth, truth[::-1], truth[:, ::-1])]
        cropped += [agreement(t, sections_in(t)) for t in (_crop(truth, rng) for _ in range(3))]
    show(f"{name}: the worst, also mirrored", min(whole), "")
    show("  crops: the median", float(np.median(cropped)), "")
    show("  crops: the worst", min(cropped), "")


def run() -> None:
    for name, draw in SCENES.items():
        _measure(name, draw)
    if not public_slides.FOLDER.is_dir():
        return skip("the real slides, which are absent")
    for name in "bladder", "lung":
        found = Scene.real(name).found().astype(int)
        _measure(name, lambda _, found=found: found)
