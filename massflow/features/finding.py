"""One feature for each ion of a study, from the peaks of single pixels."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.judging import is_even
from ..core.kind import DROPPED, UNTOLD
from ..core.parameters import Parameters, number
from ..core.source import Subset
from ..core.units import Width
from ..core.work import Work
from ..errors import warn
from ..peaks.consensus import REACH, Ions, find_ions
from ..peaks.peak_lists import PPM, PeakLists, from_listed, listed, mz_of
from ..peaks.picker import Picker
from ..peaks.scatter import Scatter, rounding_of
from ..tables.compound import Feature, with_unique_names

_SCATTER_PIXELS, _SCATTER_POINTS = 96, 2**21
_SIGHTINGS = 100  # of the rarest wanted ion: more pixels than show it so often are not read
_PARTS = 6  # of a spectrum, in each of which a baseline is looked for
_BINS_PER_UNIT, _FRACTIONS = 4, 2**10


@dataclass(frozen=True)
class Search(Parameters):
    name = "find_features"

    min_frequency: float = number(0.01, "Least share of the pixels that have an ion.", 0, 1)


@dataclass(frozen=True)
class _Counts:
    """Peaks in fine bins, by class. Whole numbers only, so that any order of adding is exact."""

    keys: Array  # rising: the bin, then the class
    sums: Array  # rows: the count, and in fractions the place within the bin and the width

    @classmethod
    def of(cls, keys: Array, sums: Array) -> "_Counts":
        order = np.argsort(keys)
        firsts = np.flatnonzero(np.diff(keys := keys[order], prepend=keys[:1] - 1))
        return cls(keys[firsts], np.add.reduceat(sums.take(order, 1), firsts, axis=1))

    def __add__(self, other: "_Counts") -> "_Counts":
        if not len(self.keys):
            return other
        return self.of(np.append(self.keys, other.keys), np.hstack([self.sums, other.sums]))


def _count(block: Block, start: int, picker: Picker | None, scatter: Scatter) -> _Counts:
    peaks = PeakLists.of(block, picker)
    bins = np.floor(exact := scatter.in_units(peaks.places) * _BINS_PER_UNIT)
    # Ion mobility and the like repeat an m/z, but a pixel counts once.
    alone = np.diff(peaks.places, prepend=-np.inf) != 0
    alone[peaks.offsets[:-1][peaks.counts > 0]] = True
    widths = 1 if peaks.widths is None else np.minimum(peaks.widths, 8)
    keys = bins.astype(np.int64) * len(scatter.deviations) + scatter.classes(peaks.strengths)
    sums = np.ones((3, len(bins)), np.int64)
    sums[1], sums[2] = (exact - bins) * _FRACTIONS, widths * _FRACTIONS
    return _Counts.of(keys, sums) if alone.all() else _Counts.of(keys[alone], sums[:, alone])


def require_alike(slides: Sequence[Dataset]) -> None:
    """Ions of unlike polarity are different, and areas cannot stand beside sums of centroids."""
    for label, values in (
        ("polarity", [slide.metadata.get("polarity") for slide in slides]),
        ("kind", [slide.kind.name for slide in slides]),
    ):
        known = {value: slide.name for value, slide in zip(values, slides, strict=True) if value}
        if len(known) > 1:
            sides = " and ".join(f"{name} is {value}" for value, name in known.items())
            raise ValueError(f"The slides differ in {label}: {sides}. Process each group alone.")


def _scatter(*samples: Block, picker: Picker | None, least: float) -> Scatter | None:
    peaks = from_listed(Block.join(samples))
    if not len(peaks.places):
        return None
    if picker:
        return Scatter.of(peaks, picker.shape)
    return Scatter.of(peaks, None, max(least, 0.4 * rounding_of(peaks)))


def grid_step(data: Dataset) -> float:
    """In ppm, of centroids on a grid, which move by whole steps; else 0."""
    mz = data.layout.mz
    if mz is None or len(mz) < 64 or not is_even(data.source) or mz.min() <= 0:
        return 0.0
    step = float(np.median(np.abs(np.diff(np.log(mz.astype(float))))) * PPM)
    return step if step < 500 else 0.0


def find_features(slides: Sequence[Dataset], min_frequency: float, work: Work) -> list[Feature]:
    require_alike(slides)
    if any(slide.kind.name is None for slide in slides):
        warn(UNTOLD)
    picker = None if slides[0].kind.centroids else Picker.learned_from(slides, work)
    pickers = [picker and replace(picker, kind=slide.kind) for slide in slides]
    count, points = max(2, _SCATTER_PIXELS // len(slides)), _SCATTER_POINTS // len(slides)
    samples = [
        (listed(slide, own), slide.source.sample_pixels(count, points))
        for slide, own in zip(slides, pickers, strict=True)
    ]
    least = 0.0 if picker else 0.4 * max(map(grid_step, slides))
    learn = functools.partial(_scatter, picker=picker, least=least)
    scatter = work.learn(learn, samples, "Comparing peaks", copies=0 if picker else 8)
    if scatter is None or (picker and not picker.shape):
        return []

    share = min(1.0, _SIGHTINGS / max(min_frequency, 1e-12) / sum(map(len, slides)))
    total, pixels = _Counts(np.empty(0, np.int64), np.empty((3, 0), np.int64)), 0
    for slide, own in zip(slides, pickers, strict=True):
        source = slide.source
        if share < 1:
            chosen = source.sample_pixels(int(share * len(slide)) + 1, 2**62)
            source = Subset(source, chosen, slide.kind)
        function = functools.partial(_count, picker=own, scatter=scatter)
        total += work.sum(source, function, f"Finding features in {slide.name}")
        pixels += source.layout.pixels
    # A sample may show an ion at the limit less often, by up to two standard errors.
    fewest = max(min_frequency * pixels * (1 - 2 * np.sqrt((1 - share) / _SIGHTINGS)) - 1e-9, 1)
    bins, classes = np.divmod(total.keys, len(scatter.deviations))
    counts, within, widths = total.sums / np.array([[1], [_FRACTIONS], [_FRACTIONS]])
    order = np.argsort(units := (bins + (within + 0.5 / _FRACTIONS) / counts) / _BINS_PER_UNIT)
    ions = find_ions(units[order], classes[order], counts[order], scatter, pixels, fewest)
    if not len(ions.units):
        return []

    mz = mz_of(places := scatter.from_units(ions.units))
    halves, lines = 1.1 * REACH * scatter.unit * scatter.trend(places) * mz / PPM, False
    if picker:
        assert picker.shape is not None
        lines = any(_stands_on_background(slide, picker, work) for slide in slides)
        usual = picker.shape.width_at(mz) * _own_widths(
            ions, classes[order], counts[order], widths[order]
        )
        halves = usual * (2.0 if lines else 1.2)
    gaps = np.diff(mz) / 2
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    if lines and (crowded := int((room < 0.7 * halves).sum())):
        warn(
            f"The spectra stand on a baseline, and {crowded:,} of {len(mz):,} features lie so "
            "close to another that the line under them cuts into their area. Subtract all of the "
            "baseline first."
        )
    halves = np.minimum(halves, room)
    if picker:
        halves = np.maximum(halves, _two_points(slides[0], mz))
    features = [
        Feature(
            f"mz_{at:.7g}" if gap > 2e-6 * at else f"mz_{at:.10g}",
            float(f"{at:.10g}"),
            Width(float(f"{0.999 * half:.4g}")),
            lines,
            frequency=min(float(count) / pixels, 1.0),
        )
        for at, half, count, gap in zip(mz, halves, ions.counts, 2 * halves, strict=True)
    ]
    return with_unique_names(features)  # type: ignore[return-value]


def _own_widths(ions: Ions, classes: Array, counts: Array, widths: Array) -> Array:
    """Each ion's width over the usual one, as its stronger peaks show it."""
    weights = np.where(ions.owners >= 0, 4.0**classes, 0)
    owners = np.maximum(ions.owners, 0)
    ratios = np.bincount(owners, weights * widths) / np.bincount(owners, weights * counts)
    return np.clip(1 + 1.5 * (ratios - 1), 1, 6)  # the filter hides a third of the difference


def _two_points(data: Dataset, mz: Array) -> Array:
    """The least half-window that has an area."""
    axis = data.layout.mz
    if axis is None or len(axis) < 2:
        return np.zeros(len(mz))
    axis = np.sort(axis.astype(float))
    steps = np.diff(axis)
    return 1.01 * steps[np.clip(np.searchsorted(axis, mz) - 1, 0, len(steps) - 1)]


def _level(sample: Block, picker: Picker, parts: int) -> float:
    """In noise deviations: the floor of the highest of so many parts of a typical spectrum."""
    ratios = []
    for row, noise in enumerate(picker.pick(sample).pixel_noise):
        values = sample.row(row)[1]
        if noise > 0 and len(values := values[np.isfinite(values)]) >= parts:
            floors = [np.quantile(part, 0.3) for part in np.array_split(values, parts)]
            ratios.append(np.abs(floors).max() / noise)
    return float(np.median(ratios)) if ratios else 0.0


def _stands_on_background(slide: Dataset, picker: Picker, work: Work) -> bool:
    """Whether the spectra lie so far off zero that a line must be subtracted under each peak."""
    if slide.kind.holes == DROPPED:
        return False
    # After a correction, a part that lies high is more likely crowded with peaks.
    parts = 1 if "baseline" in slide.steps_so_far else _PARTS
    level = functools.partial(_level, picker=replace(picker, kind=slide.kind), parts=parts)
    sample = slide.source, slide.source.sample_pixels(4)
    return work.learn(level, [sample], "Looking for a background", 8) > 2
