"""Finding the sampling grid of a profile that is mostly zeros, from its non-zero points alone.

A file that stores the zeros and one that drops them then get the same spacing, bit for bit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .block import Array, Block
from .kind import BETWEEN_RANGES, DROPPED, Kind
from .source import Source

Spectrum = tuple[Array, Array]  # rising m/z, and finite intensities in float64
FULLEST = 0.1  # the largest share of non-zero points in a sparse spectrum
_PIXELS = 32
_FEWEST_STEPS = 64  # distances between neighbouring points that are needed to recognise a grid
_STICKS = 0.95  # with this share of the intensity in lone points, the spectra are centroids
_KNOTS = 17


def are_sticks(spectra: Sequence[Spectrum], label: str | None) -> bool:
    """Whether these are centroids on a grid: isolated points that are more than single counts."""
    alone = [(y != 0) & (np.convolve(y != 0, [1, 0, 1], "same") == 0) for _, y in spectra]
    return _mostly_alone(spectra, alone, label)


def _mostly_alone(spectra: Sequence[Spectrum], alone: Sequence[Array], label: str | None) -> bool:
    lone, total, sizes = 0.0, 0.0, [np.empty(0)]
    for (_, y), chosen in zip(spectra, alone, strict=True):
        size = np.abs(y) / np.abs(y).max()
        lone, total = lone + size[chosen].sum(), total + size.sum()
        sizes.append(np.abs(y[chosen]))
    if not total or lone < _STICKS * total:
        return False
    heights = np.concatenate(sizes)
    return label == "centroid" or len(np.unique(heights)) > max(4, np.log2(len(heights)))


def sparse_kind(source: Source, sample: Block, judged: Kind) -> Kind | None:
    """None unless the spectra are sparse. ``judged`` is what the ``sample`` seemed to be."""
    filled, lengths = sample.counts(sample.values != 0), sample.lengths
    complete = judged == Kind() and (filled <= FULLEST * lengths).all()
    if not complete and judged.holes != DROPPED:
        # Without a threshold, all pixels have about the same number of points.
        measured = judged.holes == BETWEEN_RANGES or not judged.centroids
        if not sample.own_axes or (measured and lengths.min() > 0.9 * lengths.max()):
            return None
        rising = sample.sorted()
        rows = [_filled(*rising.row(row)) for row in np.flatnonzero(filled).tolist()]
        if not rows or not _sparse_grid(rows, float(np.ptp(sample.axis))):
            return None  # the sample holds the longest spectrum, which shows a grid best
    spectra, low, high = [], np.inf, -np.inf
    for pixel in source.sample_pixels(_PIXELS, 2**62):  # the same ones with and without zeros
        mz, y = source.take(pixel[None]).sorted().row(0)
        if len(mz):
            low, high = min(low, float(mz[0])), max(high, float(mz[-1]))
        if y.any():
            spectra.append(_filled(mz, y))
    if low <= 0 or not (kind := _sparse_grid(spectra, high - low)):
        return None
    if complete:
        return replace(kind.spanning(low, high), holes=None, bounded=True)
    if judged.holes == DROPPED:
        return replace(kind.spanning(judged.knots[0], judged.knots[-1]), bounded=judged.bounded)
    gaps = [np.diff(mz, prepend=0, append=np.inf) for mz, _ in spectra]
    alone = [
        np.minimum(gap[1:], gap[:-1]) > 1.5 * kind.spacing(mz)
        for gap, (mz, _) in zip(gaps, spectra, strict=True)
    ]
    return None if _mostly_alone(spectra, alone, None) else with_ends(kind, spectra)


def _filled(mz: Array, y: Array) -> Spectrum:
    return mz[y != 0].astype(float), y[y != 0].astype(float)


def _sparse_grid(spectra: Sequence[Spectrum], span: float) -> Kind | None:
    if not all((y > 0).all() for _, y in spectra) or not (kind := _grid(spectra)):
        return None
    return kind if max(kind.spacing(mz).sum() for mz, _ in spectra) <= FULLEST * span else None


def _grid(spectra: Sequence[Spectrum]) -> Kind | None:
    """The sampling grid, if the distances between points are whole multiples of the shortest."""
    at = np.concatenate([np.empty(0), *((mz[1:] + mz[:-1]) / 2 for mz, _ in spectra)])
    gaps = np.concatenate([np.empty(0), *(np.diff(mz) for mz, _ in spectra)])
    if len(at) < _FEWEST_STEPS or min(gaps.min(), *(mz[0] for mz, _ in spectra)) <= 0:
        return None
    order = np.argsort(at, kind="stable")
    x, logs = np.log(at[order]), np.log(gaps[order])
    groups = np.array_split(np.arange(len(x)), min(len(x) // 32, 2 * _KNOTS))
    shortest = np.array([group[np.argsort(logs[group])[len(group) // 100]] for group in groups])
    i, j = (shortest[each] for each in np.triu_indices(len(groups), 1))
    power = np.clip(np.median((logs[j] - logs[i]) / np.maximum(x[j] - x[i], 1e-12)), 0, 2)
    steps = np.exp(logs - power * x - np.median((logs - power * x)[shortest]))
    single = np.abs(steps - 1) < 0.4
    if single.sum() < _FEWEST_STEPS or np.mean(steps < 0.6) > 0.01:
        return None
    if np.ptp(x[single]) > 0.01:
        power = np.clip(np.polyfit(x[single], logs[single], 1)[0], 0, 2)
    parts = np.array_split(np.flatnonzero(single), min(single.sum() // 32, _KNOTS))
    middles, levels = np.array([[x[p].mean(), (logs - power * x)[p].mean()] for p in parts]).T
    knots = np.geomspace(min(mz[0] for mz, _ in spectra), max(mz[-1] for mz, _ in spectra), 65)
    spacings = knots**power * np.exp(np.interp(np.log(knots), middles, levels))
    steps = gaps / np.interp(at, knots, spacings)
    if np.mean(np.abs(steps - np.rint(steps))[steps < 3.5] < 0.1) < 0.9:
        return None
    return Kind("profile", DROPPED, tuple(knots.tolist()), tuple(spacings.tolist()), sparse=True)


def with_ends(kind: Kind, spectra: Sequence[Spectrum]) -> Kind:
    """Extends a kind with dropped zeros to the m/z range that the scan seems to have had."""
    low, high = kind.knots[0], kind.knots[-1]
    # Unless a lone zero marks an end of the range, that lies about one hole beyond the last peak.
    mz, y = max(spectra, key=lambda spectrum: len(spectrum[0]))
    gaps = np.diff(mz.astype(float))
    holes = gaps > 3.5 * kind.spacing(mz[1:])
    margin = float(gaps[holes].mean()) if holes.any() else 0.0
    ends = [
        last if holes[end] and y[end] == 0 else _round_end(last, margin)
        for end, last in ((0, -low), (-1, high))
    ]
    start, stop = (
        last + margin if end is None else end for end, last in zip(ends, (-low, high), strict=True)
    )
    kind = kind.spanning(max(-start, low / 2) if low > 0 else -start, stop)
    return replace(kind, bounded=None not in ends)


def _round_end(last: float, hole: float) -> float | None:
    """A round m/z within five typical holes of the last peak, where the scan probably ended."""
    ends = (float(np.ceil(last / step) * step) for step in (100, 50, 10) if step >= 3 * hole)
    return next((end for end in ends if end - last <= 5 * hole), None)
