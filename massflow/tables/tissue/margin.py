"""Learning what lies off a slide's tissue, from a thumbnail of its ion images.

Off the tissue, the tissue's ions are lacking. Each ion is on a scale of its own, so its height has
no say. Many ways to split the pixels in two are grown and judged. The best is taken off, and the
search goes on in what remains: glass, embedding medium and contaminants are each an outside.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.block import Array
from ..lattice import Lattice
from .evidence import FEWEST, OWN, Outside, Thumbnail, judged
from .levels import ABSENT, means_of, noise_of

_EXTREME = 0.02  # of the pixels, from which a small margin or a small section is grown
_COMPONENTS, _ROUNDS, _MOST_OUTSIDES = 4, 8, 4  # bounds of the work


@dataclass(frozen=True)
class Margin:
    """A pixel's level is its scaled areas times ``weights``, which is 1 on average on tissue."""

    weights: Array  # of the ions that every outside lacks
    level: float  # of the fullest outside
    noise: float  # the standard deviation of a level on tissue
    depletion: float  # how many times weaker the tissue's ions are in the plainest outside


def _lacking(outer: Array, inner: Array) -> Array:
    """A weight for each ion, such that the inside's level is 1."""
    weights = np.square(np.maximum(1 - outer / inner, 0))
    return weights / np.maximum(np.sum(weights * inner, axis=-1, keepdims=True), 1e-12)


def _seeds(images: Array, lattice: Lattice) -> Iterator[Array]:
    """First guesses of an outside: the border, and each end of the main directions of change."""
    yield lattice.border
    roots = np.sqrt(np.maximum(images, 0))
    roots -= roots.mean(axis=0)
    directions = np.linalg.eigh(roots.T @ roots)[1][:, -_COMPONENTS:]
    for values in (images.sum(axis=1), *(roots @ directions).T):
        low, high = np.quantile(values, [_EXTREME, 1 - _EXTREME])
        for end in values <= low, values >= high, 2 * values < low + high:
            yield from (end, ~end)


def _splits(images: Array, lattice: Lattice) -> Iterator[tuple[Array, Array]]:
    """The outside and the weights of each distinct split. They are found in turns: the ions that
    the outside lacks, and the pixels that lack them."""
    off, seen = np.array(list(_seeds(images, lattice))), list[Array]()
    for _ in range(_ROUNDS):
        outer = means_of(images, off)
        weights = _lacking(outer, means_of(images, ~off))
        levels, outsides = weights @ images.T, np.sum(weights * outer, axis=1)
        limits = np.sqrt(np.maximum(outsides, 1 / ABSENT))[:, None]
        # Without their neighbours' support, a margin's specks would swamp a small section.
        small = off.mean(axis=1) > 1 - 5 * _EXTREME
        before, off = off, levels < limits
        off[small] |= lattice.mean_around(levels[small]) < limits[small]
        if np.array_equal(before, off):
            break
    off = levels < limits
    for k in np.argsort(outsides):
        smaller = min(off[k].sum(), (~off[k]).sum())
        known = any(10 * np.count_nonzero(off[k] != other) <= smaller for other in seen)
        if smaller >= FEWEST and outsides[k] < 1 / OWN and not known:
            seen.append(off[k])
            yield off[k], weights[k]


def _outside(pixels: Thumbnail, first: bool) -> Outside | None:
    """The outside of the best split, less any part that another split shows to be tissue."""
    splits = _splits(pixels.images, pixels.lattice)
    found = [each for split in splits if (each := judged(*split, pixels))]
    right = [each for each in found if each.right_way and (first or each.like_a_margin)]
    if not (best := max(right, key=lambda each: each.votes, default=None)):
        return None
    rivals = [
        each.off
        for each in found
        if best.off[~each.off].mean() > 0.5
        and (each.right_way or (each.like_a_section and each.off[best.off].mean() > 0.5))
    ]
    off = np.all([best.off, *rivals], axis=0)
    return replace(best, off=off) if 2 * off.sum() > best.off.sum() else None


def find_margin(images: Array, tic: Array, lattice: Lattice) -> Margin | None:
    """Learn the margin from ``(pixels, ions)``, or return None if the evidence is not clear.

    Each ion must be on its own scale.
    """
    left = Thumbnail(images, tic, lattice, lattice.border, lattice.pieces(np.ones(len(tic), bool)))
    outers, depletion = list[Array](), 0.0
    while len(outers) < _MOST_OUTSIDES and (outside := _outside(left, not outers)):
        outers.append(means_of(left.images, outside.off))
        left, depletion = left[~outside.off], max(depletion, outside.depletion)
    if not outers:
        return None
    weights = _lacking(np.max(outers, axis=0), np.maximum(left.images.mean(axis=0), 1e-12))
    if not weights.any():
        return None
    levels, noise = np.array(outers) @ weights, noise_of(left.images, weights)
    return Margin(weights, float(levels.max()), noise, depletion)
