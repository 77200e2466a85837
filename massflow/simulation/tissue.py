"""The shape of a simulated section. A place is ``x + iy``, each from -1 to 1, with y down."""

import numpy as np

from ..core.block import Array

OUTSIDE = -1
LOBES, BRAIN = 4, 9  # regions


def lobes(places: Array, rng: np.random.Generator) -> Array:
    """The region of each place: one in the middle of an irregular piece, and three around it."""
    edge = sum(np.cos(k * np.angle(places) + rng.uniform(0, 7)) / k for k in (2, 3, 5))
    seeds = 0.55 * np.exp(2j * np.pi * (np.arange(LOBES) / (LOBES - 1) + rng.random()))
    seeds[0] = 0
    bent = places + 0.12 * np.sin(5 * places.imag) + 0.12j * np.sin(4 * places.real)
    regions = np.abs(bent[..., None] - seeds).argmin(axis=-1)
    return np.where(np.abs(places) < 0.98 + 0.16 * edge, regions, OUTSIDE)


def brain(places: Array, rng: np.random.Generator) -> Array:
    """The region of each place, in a sketch of a coronal section through a rodent's brain."""
    for waves in (3, 7, 15):  # no section is symmetric
        a, b = rng.uniform(0, 7, 2)
        ripple = np.sin(waves * places.imag + a) + 1j * np.sin(waves * places.real + b)
        places = places + 0.05 / waves * ripple
    x, y = np.abs(places.real), places.imag

    def oval(at: complex, wide: float, tall: float, tilt: float = 0.0) -> Array:
        """Under 1 inside."""
        turned = (x + 1j * y - at) * np.exp(-1j * tilt)
        return np.hypot(turned.real / wide, turned.imag / tall)

    outline = oval(0.22 - 0.04j, 0.74, 0.88) + 0.05 * np.exp(-((x / 0.04) ** 2))
    stem, horn = oval(0.62j, 0.3, 0.33), oval(0.3 - 0.27j, 0.27, 0.13, 0.35)
    layers = [
        ((outline > 1) & (stem > 1), OUTSIDE),
        ((oval(0.66 + 0.02j, 0.04, 0.16, -0.3) < 1) | (oval(0.66j, 0.025, 0.2) < 1), 0),  # fluid
        ((np.abs(horn - 0.72) < 0.1) & (y < -0.4 + 0.55 * x), 1),  # the hippocampus's cell layers
        (np.abs(oval(0.23 - 0.26j, 0.15, 0.05, 0.2) - 0.8) < 0.25, 1),
        (horn < 1.1, 2),
        ((np.abs(outline - 0.6) < 0.05) & (y < 0.25), 3),  # fibre tracts
        (oval(0.45 + 0.36j, 0.2, 0.05, -0.9) < 1, 3),
        (stem < 1, 4),
        (oval(0.2 + 0.12j, 0.27, 0.24) < 1, 5),
        ((outline < 0.6) | (y > 0.8 - 0.55 * x), 6),
        (outline < 0.82, 7),  # the deep and the outer cortex
    ]
    return np.select([where for where, _ in layers], [region for _, region in layers], BRAIN - 1)
