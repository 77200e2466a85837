"""What each pixel of a table is divided by."""

import numpy as np

from ..core.block import Array
from .rows import View, finite, rows_of

METHODS = ("pqn", "tic", "rms")
_SAMPLE_PIXELS, _SAMPLE_CELLS = 16_384, 2**23
_FEWEST_IONS, _MOST_IONS = 16, 512  # whose quotients are taken


def divisors(view: View, method: str) -> Array:
    if method == "pqn":
        return _quotients(view)
    if method == "tic":
        return np.concatenate([finite(block).sum(axis=1, dtype=float) for block in view])
    squares = (np.square(finite(block), dtype=float).mean(axis=1) for block in view)
    return np.sqrt(np.concatenate(list(squares)))


def _medians(areas: Array, reference: Array) -> Array:
    """Of each pixel's quotients, over the ions that it has; 0 if it has none."""
    quotients = np.sort(np.where(areas > 0, areas / reference, np.inf), axis=1)
    counts, rows = np.count_nonzero(areas > 0, axis=1), np.arange(len(areas))
    middle = quotients[rows, (counts - 1) // 2] + quotients[rows, counts // 2]
    return np.where(counts > 0, middle / 2, 0).astype(float)


def _stable(areas: Array, owners: Array) -> Array:
    """The ions whose mean differs between the slides no more than most ions' does."""
    if len(slides := np.unique(owners)) < 2:
        return np.ones(areas.shape[1], bool)
    # Over the pixels that have the ion, since each slide holds more of one region or another.
    parts = (areas[owners == slide] for slide in slides)
    logs = np.log([part.sum(axis=0) / (part > 0).sum(axis=0).clip(1) + 1e-30 for part in parts])
    spreads = (logs - np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)).std(axis=0)
    return spreads <= np.quantile(spreads, 2 / 3)


def _quotients(view: View) -> Array:
    """Probabilistic quotient normalisation (Dieterle et al. 2006).

    The quotients are those of the common ions that are stable between the slides. An ion that
    changed would pull the median its way, and so would one that a dim slide loses to a threshold.
    """
    count = min(len(view.pixels), _SAMPLE_PIXELS, max(_SAMPLE_CELLS // len(view.ions), 256))
    rows = np.sort(np.random.default_rng(0).choice(len(view.pixels), count, replace=False))
    areas, owners = finite(rows_of(view, rows)).clip(0), view.owners[rows]
    if not (signal := areas.any(axis=1)).any():
        return np.zeros(len(view.pixels))
    areas, owners = areas[signal], owners[signal]
    shares, totals = np.mean(areas > 0, axis=0), areas.sum(axis=1, keepdims=True)
    areas *= totals.mean() / totals
    # Where every ion is rare, as in a faint slide, the commonest have to do.
    least = min(0.3 * shares.max(), np.sort(shares)[-_FEWEST_IONS:][0])
    ions = np.flatnonzero((shares >= least) & (shares > 0))
    ions = np.sort(ions[np.argsort(-areas.sum(axis=0)[ions], kind="stable")[:_MOST_IONS]])
    areas = areas[:, ions]
    if len(ions) >= _FEWEST_IONS:
        ions, areas = ions[stable := _stable(areas, owners)], areas[:, stable]
    reference = np.nanmedian(np.where(areas > 0, areas, np.nan), axis=0)
    parts = []
    for block in map(finite, view):
        medians = _medians(block[:, ions], reference)
        totals_there = block.sum(axis=1, dtype=float) / totals.mean()  # for a pixel with none
        parts.append(np.where(medians > 0, medians, totals_there))
    return np.concatenate(parts)
