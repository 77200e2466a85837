"""Which columns of a table make the most structured images."""

import numpy as np

from ..core.block import Array
from .table import FeatureTable

_MOST_PAIRS, _MOST_CELLS = 4096, 2**22  # of the sample
_ALIKE = 0.85  # the correlation of two images that show the same thing


def cells_of(table: FeatureTable, rows: Array, columns: Array | slice = slice(None)) -> Array:
    """Of rising rows, in one pass, without loading the table."""
    parts, top = [], 0
    for block in table._blocks():
        first, last = np.searchsorted(rows, [top, top + len(block)])
        parts.append(block[rows[first:last] - top][:, columns])
        top += len(block)
    return np.concatenate(parts)


def _neighbours(coordinates: Array, most: int) -> Array:
    """``(2, pairs)`` of pixels that touch, along x and along y, spread over the slide."""
    pairs = []
    for along, across in ((0, 1), (1, 0)):
        order = np.lexsort(coordinates.T[[along, across, 2]])
        steps = np.diff(coordinates[order], axis=0)
        at = np.flatnonzero((steps[:, along] > 0) & ~steps[:, [across, 2]].any(axis=1))
        at = at[steps[at, along] == steps[at, along].min(initial=2**62)]
        at = np.random.default_rng(0).permutation(at)[: most // 2]
        pairs.append(order[[at, at + 1]])
    return np.hstack(pairs)


def most_structured(table: FeatureTable, count: int) -> Array:
    """The columns in which neighbouring pixels agree best (Moran's I), and that differ."""
    most = int(np.clip(_MOST_CELLS // len(table.compounds), 64, _MOST_PAIRS))
    pairs = _neighbours(table.coordinates, most)
    if not pairs.size:
        return np.arange(min(count, len(table.compounds)))
    rows, where = np.unique(pairs.ravel(), return_inverse=True)
    # The root keeps a few hot pixels from deciding.
    images = np.sqrt(np.nan_to_num(cells_of(table, rows), posinf=0).clip(0))
    images -= images[0].copy()  # so that rounding leaves nothing of a flat image
    images -= images.mean(axis=0)
    images /= np.maximum(images.std(axis=0), 1e-30)
    one, other = where.reshape(2, -1)
    agreement = np.where(images.any(axis=0), np.mean(images[one] * images[other], axis=0), -2)
    chosen = list[int]()
    for _ in range(min(count, len(agreement))):
        chosen.append(best := int(agreement.argmax()))
        agreement[images[:, best] @ images > _ALIKE * len(rows)] -= 1  # only for want of others
        agreement[best] = -np.inf
    return np.array(chosen)
