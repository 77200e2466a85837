"""Finding the pixels that have the same peaks."""

import numpy as np

from ...core.block import Array
from .noise import bends

_PROBES = 128  # peaks that tell groups apart
_MOST, _PER_GROUP = 8, 3  # at most 8 groups, and at most one for every 3 pixels
_CLOSER = 0.5  # a pixel starts a group if others lie this much nearer to it than to their centre
_ROUNDS = 4  # of k-means, for each new group


def probe_cells(cells: Array) -> Array:
    """In each stretch, the cell in which the pixels' peaks differ most."""
    sizes = bends(cells[:: len(cells) // _PROBES + 1]).std(axis=0)
    parts = np.array_split(np.arange(len(sizes)), min(_PROBES, len(sizes) // 2))
    return np.array([part[sizes[part[:-1]].argmax()] for part in parts])


def grouped(vectors: Array) -> tuple[Array, Array]:
    """The labels and centres of k-means on unit vectors, with groups added one at a time."""
    centres = vectors.mean(axis=0)[None]
    apart = 1 - vectors @ vectors.T + 2 * np.eye(len(vectors))
    for _ in range(int(np.clip(len(vectors) // _PER_GROUP, 1, _MOST))):
        for _ in range(_ROUNDS):
            labels = np.unique((vectors @ centres.T).argmax(axis=1), return_inverse=True)[1]
            centres = np.array([vectors[labels == g].sum(axis=0) for g in range(labels.max() + 1)])
            centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-300
        gains = (_CLOSER * (1 - (vectors @ centres.T).max(axis=1)) - apart).clip(0).sum(axis=1)
        if not gains.any():
            break
        centres = np.vstack([centres, vectors[gains.argmax()]])
    return labels, centres[: labels.max() + 1]
