"""How well neighbouring pixels agree, from a sample of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.block import Array

_MOST_PAIRS, _MOST_CELLS = 4096, 2**24  # of the sample


@dataclass(frozen=True)
class PixelSample:
    """All pixels of a small slide; of a large one, random pairs of neighbours."""

    pixels: Array
    pairs: Array  # (2, pairs), as indices of ``pixels``

    @classmethod
    def of(cls, count: int, pairs: Array, ions: int) -> Self:
        pixels = np.arange(count)
        most = int(np.clip(_MOST_CELLS // (2 * ions), 256, _MOST_PAIRS))
        if count > 2 * most:
            rng = np.random.default_rng(0)
            pairs = rng.choice(pairs, min(most, pairs.shape[1]), replace=False, axis=1)
            pixels = np.union1d(pairs, rng.choice(count, 2 * most - pairs.size, False))
        return cls(pixels, np.searchsorted(pixels, pairs))

    def morans_i(self, images: Array) -> Array:
        """Moran's I of each column (Moran 1950), or NaN for a flat one.

        Pixels without a neighbour are left out. They would count only in the variance, and so
        could lift the value far over 1.
        """
        paired, pairs = np.unique_inverse(self.pairs)
        if not len(paired):
            return np.full(images.shape[1], np.nan)
        images = images if len(paired) == len(images) else images[paired]
        centred = images - images[0]  # so that rounding leaves nothing of a flat image
        centred -= centred.mean(axis=0)
        centred /= np.maximum(np.abs(centred).max(axis=0), 1e-30)
        products = np.zeros(images.shape[1])
        for one, other in np.array_split(pairs, 1 + pairs.size // 1024, axis=1):
            products += np.einsum("ij,ij->j", centred[one], centred[other])
        variances = np.einsum("ij,ij->j", centred, centred) / len(centred)
        with np.errstate(divide="ignore", invalid="ignore"):
            return products / self.pairs.shape[1] / variances
