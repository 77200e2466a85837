"""Deciding what a slide's spectra are, from its label and a sample of its data together."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from ..errors import FormatError
from .array_source import is_from_dask
from .block import Array, Block, true_runs
from .curves import range_starts
from .kind import BETWEEN_RANGES, CENTROIDS, DROPPED, PROFILE, Kind
from .running import near_the_data
from .source import Processed, Source
from .spacing import Spectrum, are_sticks, sparse_kind, with_ends

_PIXELS, _POINTS = 8, 2**19  # the most that are read to judge a slide
_FEWEST_ALIKE = 4  # pixels that must all be zero in a channel before it counts as dead
_FEWEST = 16  # points that a spectrum needs to show its spacing
_FEWEST_WITH_HOLES = 8
_REGULAR = 1.5  # the largest ratio of neighbouring steps that jitter or rounding can give
_CURVE = 0.5  # the least correlation of neighbours in a profile, as for a sigma of 0.6 samples
_COARSE = 0.01  # a step of this share of the m/z is too long to resolve any peak
_ISOTOPES = 0.09  # the least m/z between the isotope peaks of an ion with up to 11 charges
# An island is a run of points between two holes. One that is this short may be a weak peak above
# a threshold, which need not fall off at its ends.
_LONGEST_WEAK_PEAK = 12
_TOPS = 8  # how many of a spectrum's tallest peaks are checked for flanks
_FLANK = 0.1  # in most sampled peaks, both points beside the apex exceed this share of its height
_ISLANDS = 128  # the most islands of a spectrum that are looked at
_KNOTS = 17
_DOUBTFUL = "doubtful"


def kind_of(source: Source, stated: str | None = None) -> Kind:
    """The kind of a source, which is classified only once. A ``stated`` type is taken as true."""
    if source.kind is None and isinstance(source, Processed):
        source.kind = source.steps[-1].kind_after(kind_of(source.before, source.stated))
    if source.kind is not None and stated in (None, source.kind.name):
        return source.kind
    if stated == "centroid":
        return CENTROIDS
    lone = stated and source.layout.pixels < _FEWEST_ALIKE
    if (lone or is_from_dask(source)) and is_even(source):  # reading would show nothing more
        return PROFILE
    kind = near_the_data(functools.partial(classify, stated=stated), source)
    if source.kind is None and stated is None:
        source.kind = kind
    return kind


def settled_type(source: Source, label: str | None) -> str | None:
    """For a reader: the type that a file with this label really has."""
    if source.kind is None:
        try:
            source.kind = classify(source, label=label)
        except FormatError:  # a damaged pixel is reported when it is wanted
            return label
    return source.kind.name


def is_even(source: Source) -> bool:
    """Whether all pixels share an axis that plainly has no holes."""
    mz = source.layout.mz
    return not source.layout.own_axes if mz is None else _is_regular(mz)


def _is_regular(mz: Array) -> bool:
    steps = np.abs(np.subtract(mz[1:], mz[:-1], dtype=float))
    most = _REGULAR * steps
    return not np.count_nonzero((steps[1:] > most[:-1]) | (steps[:-1] > most[1:]))


def classify(source: Source, stated: str | None = None, label: str | None = None) -> Kind:
    """The kind, from a few pixels. ``label`` is the type that a file claims, often wrongly."""
    pixels = source.sample_pixels(_PIXELS, _POINTS)
    lengths = source.layout.lengths
    if lengths is not None:  # in a sparse slide, only the longest spectrum may show the grid
        pixels = np.union1d(pixels, [lengths.argmax()])
    kind = classify_block(block := source.take(pixels), stated, label)
    if (stated or label) != "profile" and kind.name != "profile":
        return kind
    return sparse_kind(source, block, kind) or kind


def classify_block(block: Block, stated: str | None = None, label: str | None = None) -> Kind:
    block = block.sorted()
    if stated == "profile" and not block.own_axes and _is_regular(block.axis):
        return Kind(dead=_dead_channels(block))
    spectra = [
        (mz, np.nan_to_num(y.astype(float), posinf=0, neginf=0))
        for mz, y in map(block.row, range(len(block)))
    ]
    long = [(mz, y) for mz, y in spectra if len(mz) >= _FEWEST]
    name = stated or (_type(long, label) if long else label)
    if name == _DOUBTFUL:
        return Kind("centroid", doubtful=True)
    if name != "profile":
        return Kind(name)
    if block.own_axes or not _is_regular(block.axis):
        return _holes([(mz, y) for mz, y in spectra if len(mz) > 3])
    return Kind(dead=_dead_channels(block))


def _dead_channels(block: Block) -> tuple[float, ...]:
    """Runs of channels that are zero or less in every pixel, amid a background."""
    matrix = block.matrix(block.values)
    matrix = matrix[matrix.any(axis=1)]
    low = np.asarray((matrix <= 0).all(axis=0))
    if len(matrix) < _FEWEST_ALIKE or not low.any():
        return ()
    found = []
    runs = true_runs(low)
    lone = (runs[:, 0] >= 4) & (runs[:, 1] <= len(low) - 4)
    if 2 * low.sum() > len(low):  # there, long runs are what a threshold has left between peaks
        lone &= np.diff(runs)[:, 0] <= 3
    for first, stop in runs[lone][:_ISLANDS].tolist():
        around = matrix[:, np.r_[first - 4 : first, stop : stop + 4]].astype(float)
        with np.errstate(all="ignore"):
            if np.median(around.min(axis=1) / np.abs(np.diff(around)).mean(axis=1)) > 3:
                found += block.axis[first:stop].tolist()
    return tuple(map(float, found))


def _steps(mz: Array) -> tuple[Array, Array]:
    """The steps of an axis, and how much of each may be rounding."""
    rounding = np.spacing(np.abs(mz[1:])) if mz.dtype.kind == "f" else np.zeros(len(mz) - 1)
    return np.diff(mz.astype(float)), rounding


def _alike(mz: Array, tolerance: float) -> Array:
    """For each step but the first: whether it is within this share of the one before."""
    steps, rounding = _steps(mz)
    least = np.minimum(steps[1:], steps[:-1])
    return (np.abs(np.diff(steps)) <= tolerance * least + 2 * rounding[1:]) & (least > 0)


def _share_alike(spectra: Sequence[Spectrum], tolerance: float) -> float:
    return float(np.median([_alike(mz, tolerance).mean() for mz, _ in spectra]))


def _is_exact(mz: Array) -> bool:
    """Whether the spacing changes as smoothly as that of a digitiser, but for rounding."""
    steps, rounding = _steps(mz)
    return bool(np.mean(np.abs(np.diff(steps, 2)) <= 1e-6 * steps[2:] + 4 * rounding[2:]) > 0.5)


def _correlation(y: Array) -> float:
    """The correlation of neighbouring points, on square roots so that no tall peak dominates."""
    roots = np.sign(y) * np.sqrt(np.abs(y) / np.abs(y).max())
    roots -= roots.mean()
    return float(roots[1:] @ roots[:-1] / max(roots @ roots, 1e-300))


def _are_bins(spectra: Sequence[Spectrum]) -> bool:
    """Whether the points lie too far apart to sample a peak, as at unit resolution or in bins.

    A tall point then has next to nothing on one side, though an isotope may lie on the other.
    """
    if max((len(mz) for mz, _ in spectra), default=0) < _TOPS**2:  # every top would count as tall
        return False
    flanks, heights = [np.empty(0)], [np.empty(0)]
    for mz, y in spectra:
        if np.quantile(_steps(mz)[0], 0.25) <= _ISOTOPES:
            return False
        tops = np.flatnonzero((y[1:-1] > np.maximum(y[:-2], 0)) & (y[1:-1] >= y[2:])) + 1
        tops = tops[np.argsort(y[tops])[-_TOPS:]]
        lower = np.abs(np.minimum(y[tops - 1], y[tops + 1])) / y[tops]
        flanks.append(lower * _alike(mz, _REGULAR - 1)[tops - 1])  # else a zero was left out
        heights.append(y[tops])
    if len(np.unique(np.concatenate(heights))) < _TOPS:  # single counts stand alone in any profile
        return False
    return bool(np.quantile(np.concatenate(flanks), 0.75) < _FLANK)


def _type(spectra: Sequence[Spectrum], label: str | None) -> str:
    """Profiles have a regular axis and smooth values. The file's label settles unclear cases."""
    filled = [(mz, y) for mz, y in spectra if y.any()]
    smoothness = float(np.median([_correlation(y) for _, y in filled])) if filled else 0.0
    curve = smoothness > _CURVE
    if _are_bins(filled):
        return "centroid"
    if _share_alike(spectra, 0.01) < 0.3:
        jittered = _share_alike(spectra, _REGULAR - 1) > 0.6
        if label == "centroid":
            return "profile" if curve and jittered else "centroid"
        if jittered and (curve or label):
            return "profile"
        if curve and max(len(mz) for mz, _ in spectra) >= 4 * _FEWEST:
            return label or _DOUBTFUL
        return "centroid"
    if are_sticks(filled, label):
        return "centroid"
    # Evenly spaced ions, as of a polymer or at each nominal mass, lie on no exact grid.
    mz = max((mz for mz, _ in spectra), key=len)
    coarse = np.median(_steps(mz)[0]) > _COARSE * np.abs(mz).max()
    if filled and not curve and not _is_exact(mz) and (label == "centroid" or coarse):
        return "centroid"
    # The heights along a polymer or an isotope pattern run like a curve, so the label decides.
    steps = _steps(mz)[0]
    patterns = np.median(steps) > _ISOTOPES and np.mean(steps > 3.5 * np.median(steps)) > 0.02
    if label == "centroid" and (coarse or patterns) and not _is_exact(mz):
        return "centroid"
    return "profile"


def _holes(spectra: Sequence[Spectrum]) -> Kind:
    """Holes are dropped zeros if the signal falls off towards them, and else unmeasured ranges."""
    longest = max((len(mz) for mz, _ in spectra), default=0)
    if longest < _FEWEST_WITH_HOLES or _share_alike(spectra, _REGULAR - 1) < 0.3:
        return PROFILE
    falling, borders = list[bool](), np.empty(0)
    for mz, y in spectra:
        steps, rounding = _steps(mz)
        around = np.pad(steps, 1, "reflect")
        cuts = np.flatnonzero(steps > 3.5 * np.minimum(around[2:], around[:-2]) + 2 * rounding)
        # Beside a stray point, an ordinary step looks long.
        cuts = cuts[steps[cuts] > 1.5 * np.median(steps)] + 1
        if 2 * len(starts := range_starts(mz)) > len(borders):
            borders = np.column_stack([mz[starts - 1], mz[starts]]).astype(float).ravel()
        islands = np.split(np.abs(y), cuts[:_ISLANDS])[:_ISLANDS]
        if len(cuts) and y.any():
            background = np.quantile(np.abs(y), 0.1) > 0.5 * np.median(np.abs(y))
            for before, after in itertools.pairwise(islands):
                falling += [_falls(before, -1, background), _falls(after, 0, background)]
    if falling and np.mean(falling) > 0.8:
        return _with_spacing(spectra)
    if len(borders):
        return Kind("profile", BETWEEN_RANGES, borders=tuple(borders.tolist()))
    return PROFILE


def _falls(island: Array, end: int, background: bool) -> bool:
    if island[end] <= 0.5 * np.median(island):
        return True
    return len(island) <= _LONGEST_WEAK_PEAK and not background


def _with_spacing(spectra: Sequence[Spectrum]) -> Kind:
    """The kind for dropped zeros, with the spacing within the islands fitted as a power of m/z."""
    places, widths = [], []
    for mz, _ in spectra:
        alike = _alike(mz, 0.2)
        inside = np.flatnonzero(np.append(alike, False) | np.append(False, alike))
        places.append(mz[inside].astype(float))
        widths.append(_steps(mz)[0][inside])
    at, steps = np.concatenate(places), np.concatenate(widths)
    if not len(at):
        return PROFILE
    groups = np.array_split(np.argsort(at), int(np.clip(len(at) // 32, 1, _KNOTS)))
    groups = [group[steps[group] < 2.5 * np.quantile(steps[group], 0.4)] for group in groups]
    middles = np.array([at[group].mean() for group in groups])
    means = np.array([steps[group].mean() for group in groups])
    low, high = float(min(mz[0] for mz, _ in spectra)), float(max(mz[-1] for mz, _ in spectra))
    knots, power = np.linspace(low, high, _KNOTS), 0.0
    if low > 0 and np.ptp(middles) > 0.1 * (high - low):
        power = float(np.clip(np.polyfit(np.log(middles), np.log(means), 1)[0], 0, 2))
        knots = np.geomspace(low, high, _KNOTS)
    spacings = knots**power * np.interp(knots, middles, means / middles**power)
    kind = Kind("profile", DROPPED, tuple(knots.tolist()), tuple(spacings.tolist()))
    return with_ends(kind, spectra)
