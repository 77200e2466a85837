"""From the level of the tissue's ions in each pixel to the side that the pixel is on."""

import numpy as np

from ...core.block import Array
from ..lattice import Lattice

ABSENT = 144.0  # times weaker than on the tissue: whatever is weaker still counts the same
_NOISE = 0.25  # of the tissue's level: pixels whose levels are noisier are averaged with others
_COUPLING = 0.5  # the log odds that each neighbour gives its own side
_ROUNDS, _MOST_POOLED = 8, 100  # bounds of the work


def means_of(images: Array, flags: Array) -> Array:
    """The mean of each ion over the flagged pixels. ``flags`` may hold several sets of pixels."""
    shares = flags / np.maximum(flags.sum(axis=-1, keepdims=True), 1e-9)
    return np.maximum(shares.astype(np.float32) @ images, 1e-12)


def noise_of(inside: Array, weights: Array) -> float:
    """The standard deviation of a level on tissue, if its ions varied independently."""
    return float(np.sqrt(np.square(weights) @ inside.var(axis=0)))


def pooled(levels: Array, noise: float, lattice: Lattice) -> Array:
    """Where a pixel has few counts, it shares them with as many neighbours as it needs."""
    wanted = min((noise / _NOISE) ** 2, _MOST_POOLED) - 1  # further pixels; each pass adds eight
    counts = np.count_nonzero(lattice.neighbours >= 0, axis=0)
    for part in np.minimum(np.arange(wanted / 8, 0, -1), 1):
        levels = (levels + part * lattice.around(levels).sum(axis=0)) / (1 + part * counts)
    return levels


def scores_of(levels: Array, outside: float, middle: Array | float | None = None) -> Array:
    """On a log scale, from 0 at the level of the outside to 1 at that of the tissue; or to 0.5 at
    ``middle`` times that of the outside."""
    low = max(outside, 1 / ABSENT)
    span = 1 / low if middle is None else middle**2
    return (np.log(np.maximum(levels / low, span**-0.5)) / np.log(span)).astype(np.float32)


def on_side(scores: Array, lattice: Lattice) -> Array:
    """Whether each pixel is over 0.5, by its score and its neighbours' sides (an Ising model).

    The neighbours count for as much as the scores are noisy, so a clean edge stays as it is.
    """
    high, (one, other) = scores > 0.5, lattice.pairs
    squares = np.square(scores[one] - scores[other]) / 2
    variances = [
        squares[both].mean() if (both := (high[one] == side) & (high[other] == side)).any() else 0
        for side in (False, True)
    ]
    # A high score could be the noise of the low side, and the other way round. The noise has long
    # tails, so the log odds grow with the distance and not with its square.
    odds = ((scores - 0.5) / np.sqrt(np.where(high, *variances) + 1e-6)).astype(np.float32)
    sides = np.tanh(odds / 2)
    for _ in range(_ROUNDS):
        sides = np.tanh((odds + np.float32(_COUPLING) * lattice.around(sides).sum(axis=0)) / 2)
    return sides > 0
