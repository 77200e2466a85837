"""Masks of tissue whose sections are known. Each is an image of their numbers, with 0 for none."""

import numpy as np

from massflow.core.grid import cube_coordinates
from massflow.simulation.tissue import OUTSIDE, brain, lobes
from massflow.tables.lattice import Lattice
from massflow.tables.sections import find_sections


def _places(height: int, width: int) -> np.ndarray:
    y, x = np.indices((height, width))
    return x + 1j * y


def cores(
    rng: np.random.Generator,
    radius: float,
    gap: float,
    holes: bool = False,
    staggered: bool = False,
) -> np.ndarray:
    """Four rows of four; with a gap under 0 they overlap."""
    pitch = 2 * radius + gap
    places = _places(*[int((4 + staggered / 2) * pitch) + 8] * 2)
    rows, columns = np.divmod(np.arange(16), 4)
    if staggered:
        rows, columns = rows * 0.75**0.5, columns + rows % 2 / 2
    centres = pitch * (columns + 0.5 + 1j * (rows + 0.5)) + 4 + 4j
    centres += rng.uniform(-0.4, 0.4, (16, 2)) @ (1, 1j)
    away = np.abs(places[..., None] - centres)
    truth = np.where(away.min(axis=2) < radius, away.argmin(axis=2) + 1, 0)
    for centre in centres if holes else ():
        hole = centre + 0.4 * radius * rng.random() * np.exp(7j * rng.random())
        turned = (places - hole) * np.exp(7j * rng.random())
        wide, tall = radius * rng.uniform(0.05, 0.3, 2)
        truth[np.hypot(turned.real / wide, turned.imag / tall) < 1] = 0
    return truth


def _cracked(
    rng: np.random.Generator, inside: np.ndarray, places: np.ndarray, cracks: int, width: float
) -> np.ndarray:
    middle = places[inside].mean()
    for _ in range(cracks):
        turned = (places - middle - rng.uniform(-6, 6, 2) @ (1, 1j)) * np.exp(7j * rng.random())
        inside = inside & (np.abs(turned.real + 1.5 * np.sin(turned.imag / 5)) > width / 2)
    return inside


def torn(rng: np.random.Generator) -> np.ndarray:
    """Six irregular sections, of which most lie in pieces."""
    tiles = []
    for number in range(1, 7):
        places = _places(80, 90) - (45 + 40j)
        outline = (lobes if number % 2 else brain)(places / rng.uniform(24, 32), rng) != OUTSIDE
        tiles.append(number * _cracked(rng, outline, places, number % 3, rng.uniform(1.5, 3.5)))
    return np.block([tiles[:3], tiles[3:]])


def thin(rng: np.random.Generator) -> np.ndarray:
    """Three winding strips, each cut in two places."""
    tiles, places = [], _places(36, 130)
    for number in range(1, 4):
        middle = 18 + 7 * np.sin(places.real / 15 + 7 * rng.random())
        inside = np.abs(places.imag - middle) < 3.5 + np.sin(places.real / 7 + 7 * rng.random())
        for cut in rng.uniform((30, 80), (50, 100)):
            inside &= np.abs(places.real - cut) > 1
        tiles.append(number * inside)
    return np.vstack(tiles)


def rings(rng: np.random.Generator) -> np.ndarray:
    """Two hollow organs, whose walls vary in thickness."""
    tiles, places = [], _places(70, 70) - (35 + 35j)
    for number in 1, 2:
        inner = 19 + 4 * np.sin(rng.integers(2, 6) * np.angle(places) + 7 * rng.random())
        tiles.append(number * ((np.abs(places) < 28) & (np.abs(places) > inner)))
    return np.hstack(tiles)


SCENES = {
    "small cores, 1 pixel apart": lambda rng: cores(rng, rng.uniform(3.5, 6), 1),
    "cores, 2 pixels apart": lambda rng: cores(rng, rng.uniform(5, 25), 2),
    "cores that touch": lambda rng: cores(rng, rng.uniform(5, 25), -0.5),
    "staggered cores that touch": lambda rng: cores(rng, rng.uniform(8, 25), 0, staggered=True),
    "staggered cores, 2 pixels apart": lambda rng: cores(
        rng, rng.uniform(6, 25), 2, staggered=True
    ),
    "cores with holes, 1 pixel apart": lambda rng: cores(rng, rng.uniform(6, 25), 1, True),
    "torn sections": torn,
    "thin sections in pieces": thin,
    "hollow sections": rings,
}


def sections_in(tissue: np.ndarray) -> np.ndarray:
    """Of an image in which every pixel was measured."""
    lattice = Lattice.of(cube_coordinates(tissue.shape))
    return find_sections(lattice, tissue.ravel() > 0).reshape(tissue.shape)


def agreement(truth: np.ndarray, found: np.ndarray) -> float:
    """The share of the tissue that is in its own section, however they are numbered."""
    table = np.zeros((truth.max() + 1, found.max() + 2))
    np.add.at(table, (truth, found), 1)
    table = table[1:, 1:]
    mutual = (table == table.max(axis=0)) & (table == table.max(axis=1, keepdims=True))
    return float((table * mutual).max(axis=1).sum() / np.count_nonzero(truth))
