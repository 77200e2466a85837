"""What each pixel of a table is divided by."""

from dataclasses import replace

import numpy as np

from ..core.block import Array
from .cells import Cells, finite, with_values
from .view import View

METHODS = ("pqn", "tic", "rms")
_SAMPLE_PIXELS, _SAMPLE_CELLS = 16_384, 2**23
FEWEST_IONS, _MOST_IONS = 16, 512  # whose quotients are taken
# With fewer ions, each is so large a part of the median that it is mostly divided by itself.
FEWEST_FOR_PQN = 5
_COMMON = 0.3  # of the pixels that the commonest ion is in
_EMPTY = 0.1  # the share of a pixel's quotients that may be zero, before its ions are pooled
_DIMMEST = 0.2  # of its sample's median divisor: the least that a pixel which has lost ions gets


def _before_narrow_selection(view: View) -> View:
    """The view with all the tissue's ions again, if only a few were selected.

    PQN assumes that most ions are unchanged, which a few chosen ones need not be.
    """
    verbs = view.record.get("verbs", ())
    if not any(v["verb"] == "select" and v["ions"][1] < v["ions"][0] for v in verbs):
        return view
    others = np.flatnonzero(~view.scores.background & (view.scores.of_ions["parent"] < 0))
    narrow = 2 * len(view.ions) <= len(others)
    return replace(view, ions=np.union1d(view.ions, others), ion_frame=None) if narrow else view


def basis_for(view: View, method: str) -> View:
    """The view of the ions that the divisors come from. They lie within every slide's m/z range."""
    view = _before_narrow_selection(view) if method == "pqn" else view
    slides = [view.slides[k] for k in np.unique(view.owners)]
    shared = ~np.any([slide.areas.unmeasured for slide in slides], axis=0)[view.ions]
    if len(slides) > 1 and not shared.any():
        raise ValueError(
            "The slides have no ion within the m/z range of all, so no divisor would compare them. "
            "Normalise each group of slides alone."
        )
    return view.take(ions=shared) if shared.any() else view


def divisors(view: View, method: str) -> Array:
    if method == "pqn":
        return _quotients(view)
    power = 1 if method == "tic" else 2
    sums = np.concatenate(list(view.each(lambda cells, _: _sums(finite(cells), power))))
    return sums if method == "tic" else np.sqrt(sums / len(view.ions))


def _sums(cells: Cells, power: int = 1) -> Array:
    return np.asarray(with_values(cells, cells.data.astype(float) ** power).sum(axis=1))


def _middle_quotients(areas: Array, reference: Array) -> Array:
    """Of each pixel: the median of its areas over the reference, which must fall from ion to ion.

    Among sparse counts that median is 0, and without the zeros it is the same however bright the
    pixel is. So a pixel's ions are summed in ever larger pools, until few of those are empty.
    Quotients of small counts take few values, so of pools the mean of the middle half is taken.
    """
    found, left, pooled = np.zeros(len(areas)), np.arange(len(areas)), False
    while len(left):
        count = len(reference)
        enough = (np.count_nonzero(areas <= 0, axis=1) <= _EMPTY * count) | (count == 1)
        quotients = np.sort(areas[enough] / reference, axis=1)
        trimmed = count // 4 if pooled else (count - 1) // 2
        found[left[enough]] = quotients[:, trimmed : count - trimmed].mean(axis=1, dtype=float)
        left, pooled = left[~enough], True
        areas, reference = _folded(areas[~enough]), _folded(reference)
    return found


def _folded(values: Array) -> Array:
    """Pool the columns in pairs: the first with the last, the second with the last but one."""
    half = values.shape[-1] // 2
    sums = values[..., : values.shape[-1] - half].copy()
    sums[..., :half] += values[..., ::-1][..., :half]
    return sums


def _stable(areas: Array, owners: Array) -> Array:
    """Flags for the two thirds of the ions whose means differ least between the samples."""
    if len(samples := np.unique(owners[owners >= 0])) < 2:
        return np.ones(areas.shape[1], bool)
    # Over the pixels that have the ion, since each sample holds more of one region or another.
    parts = (areas[owners == sample] for sample in samples)
    logs = np.log([part.sum(axis=0) / (part > 0).sum(axis=0).clip(1) + 1e-30 for part in parts])
    spreads = (logs - np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)).std(axis=0)
    return spreads <= np.quantile(spreads, 2 / 3)


def _quotients(view: View) -> Array:
    """Probabilistic quotient normalisation (Dieterle et al. 2006).

    The quotients are those of the common ions that are stable between the samples. An ion that
    changed would pull the median its way, and so would one that a dim slide loses to a threshold.
    """
    count = min(len(view.pixels), _SAMPLE_PIXELS, max(_SAMPLE_CELLS // len(view.ions), 256))
    rows = np.sort(np.random.default_rng(0).choice(len(view.pixels), count, replace=False))
    areas, owners = finite(view.take(rows).matrix()).clip(0), view.sample_indices[rows]
    if not (signal := areas.any(axis=1)).any():
        return np.zeros(len(view.pixels))
    areas, owners = areas[signal], owners[signal]
    shares, totals = np.mean(areas > 0, axis=0), areas.sum(axis=1, keepdims=True)
    areas *= totals.mean() / totals
    common = shares >= _COMMON * shares.max()
    ions = np.flatnonzero(common if common.sum() >= FEWEST_IONS else shares > 0)
    ions = np.sort(ions[np.argsort(-areas.sum(axis=0)[ions], kind="stable")[:_MOST_IONS]])
    areas = areas[:, ions]
    if len(ions) >= FEWEST_IONS:
        ions, areas = ions[stable := _stable(areas, owners)], areas[:, stable]
    # In units of its usual area where it is seen, an abundant ion cannot carry the pool it is in.
    order = np.argsort(-shares[ions], kind="stable")
    ions, usual = ions[order], areas.mean(axis=0, dtype=float)[order]
    scales = shares[ions] / usual

    def of_run(cells: Cells, _: slice) -> Array:
        common = finite(cells[:, ions]).toarray("C")
        medians = _middle_quotients(common * scales, shares[ions])
        if not (medians > 0).all():
            medians = np.where(medians > 0, medians, _sums(finite(cells)) / totals.mean())
        return np.stack([medians, np.count_nonzero(common > 0, axis=1)])

    medians, ions_seen = np.hstack(list(view.each(of_run)))
    return _limited(medians, ions_seen, view.sample_indices)


def _limited(medians: Array, ions_seen: Array, samples: Array) -> Array:
    """The divisors, raised where a pixel is so dim that it has lost ions.

    Many of the peaks that such a pixel still has are noise or matrix, which do not dim with the
    tissue's ions. Scaled up in full, a few of these pixels would outweigh the rest of their sample.
    A dim pixel that has all its ions keeps its divisor.
    """
    filled = np.flatnonzero(medians > 0)
    filled = filled[np.argsort(samples[filled], kind="stable")]
    for own in filter(len, np.split(filled, np.flatnonzero(np.diff(samples[filled])) + 1)):
        poor = own[ions_seen[own] < (1 - _EMPTY) * np.median(ions_seen[own])]
        medians[poor] = np.maximum(medians[poor], _DIMMEST * np.median(medians[own]))
    return medians
