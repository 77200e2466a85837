"""Which pixels touch. It needs no image, so a slide's bounding box may be of any size."""

from functools import cached_property

import numpy as np

from ..core.block import Array

_REACH = 4  # pixels: the farthest step that can be looked up
_AROUND = (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)


def _steps(values: Array) -> Array:
    """Positions in units of the raster's pitch, which is the usual step between them."""
    known, each = np.unique(values, return_inverse=True)
    if len(known) < 2:
        return each
    gaps = np.diff(known)
    steps = np.maximum(np.rint(gaps / np.quantile(gaps, 0.5, method="lower")), 1)
    return np.append(0, np.cumsum(np.minimum(steps, len(known) + _REACH))).astype(np.int64)[each]


class Lattice:
    """Pixels on a raster. Those of different z planes never touch."""

    def __init__(self, x: Array, y: Array, z: Array) -> None:
        self.x, self.y, self.z = x, y, z

    @classmethod
    def of(cls, coordinates: Array) -> "Lattice":
        x, y, z = coordinates.T
        return cls(_steps(x), _steps(y), np.unique(z, return_inverse=True)[1])

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, pixels: Array) -> "Lattice":
        return Lattice(self.x[pixels], self.y[pixels], self.z[pixels])

    @cached_property
    def _keys(self) -> tuple[Array, Array, int]:
        """The place of each pixel as one number, their order, and the step to the next row."""
        row = int(self.x.max()) + _REACH + 1
        keys = (self.z * (int(self.y.max()) + _REACH + 1) + self.y) * row + self.x
        return keys, np.argsort(keys, kind="stable"), row

    def shifted(self, right: int, down: int) -> Array:
        """The pixel that lies so far from each, or -1."""
        keys, order, row = self._keys
        wanted = (rising := keys[order]) + down * row + right
        at = np.minimum(np.searchsorted(rising, wanted), len(keys) - 1)
        found = np.empty(len(keys), np.int32)
        found[order] = np.where(rising[at] == wanted, order[at], -1)
        return found

    @cached_property
    def neighbours(self) -> Array:
        """``(8, pixels)``, with -1 for none. The first four share a side."""
        return np.array([self.shifted(*step) for step in _AROUND])

    @cached_property
    def pairs(self) -> Array:
        """``(2, pairs)`` of the pixels that share a side."""
        sides, pixels = np.nonzero(self.neighbours[:2] >= 0)
        return np.array([pixels, self.neighbours[sides, pixels]])

    @property
    def border(self) -> Array:
        sides = np.count_nonzero(self.neighbours[:4] >= 0, axis=0)
        return sides < sides.max()

    def around(self, values: Array, absent: float = 0) -> Array:
        """``(8, pixels)``: the values of the neighbours."""
        return np.append(values, np.array(absent, values.dtype))[self.neighbours]

    def mean_around(self, values: Array) -> Array:
        """The mean of the neighbours' values along the last axis, or 0 for a pixel without any."""
        padded = np.append(values.T, np.zeros_like(values.T[:1]), axis=0)
        counts = np.count_nonzero(self.neighbours >= 0, axis=0).clip(1).astype(values.dtype)
        return np.transpose(sum(padded[each] for each in self.neighbours)) / counts

    def median_around(self, values: Array) -> Array:
        """The upper median of the neighbours' values; NaN for a pixel that has none."""
        ranked = np.sort(self.around(values, np.nan), axis=0)
        return ranked[np.count_nonzero(self.neighbours >= 0, axis=0) // 2, np.arange(len(self))]

    def pieces(self, flags: Array) -> Array:
        """A number for each pixel, which flagged pixels share if they are connected."""
        forward = self.neighbours[[0, 1, 4, 5]]
        sides, one = np.nonzero(np.append(flags, False)[forward] & flags)
        other, roots = forward[sides, one], np.arange(len(self))
        # Each root joins the lowest that it touches. SciPy takes longer to import than this to run.
        while len(one):
            np.minimum.at(roots, np.maximum(one, other), np.minimum(one, other))
            while not np.array_equal(roots, higher := roots[roots]):
                roots = higher
            one, other = roots[one], roots[other]
            one, other = one[apart := one != other], other[apart]
        return roots

    def thinned(self, most: int) -> tuple[Array, "Lattice"]:
        """One pixel of each square, for squares so large that at most so many are left.

        Gives those pixels, rising, and the lattice of the squares.
        """
        side = int(np.ceil(np.sqrt(len(self) / most)))
        while True:
            squares = Lattice(self.x // side, self.y // side, self.z)
            if side > max(self.x.max(), self.y.max()):  # each plane is one square by now
                squares = Lattice(squares.x, squares.y, self.z // side)
            pixels = np.sort(np.unique(squares._keys[0], return_index=True)[1])
            if len(pixels) <= most:
                return pixels, squares[pixels]
            side += 1 + side // 4
