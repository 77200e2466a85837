"""One feature for each ion of a study, from the peaks of single pixels."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from ..core.block import Array, Block
from ..core.dataset import Dataset
from ..core.kind import DROPPED, UNKNOWN_TYPE
from ..core.mixtures import require_unmixed
from ..core.parameters import Parameters, number
from ..core.sparse import without_metrics
from ..core.units import Width
from ..core.work import Work
from ..errors import warn
from ..peaks.columns import Columns
from ..peaks.consensus import nearest, pixels_within
from ..peaks.peak_lists import PPM, PeakLists, log_of, mz_of
from ..peaks.picker import Picker
from ..peaks.sampling import Cut, MovesPeaks, SampleSize, sample_peaks, sampled
from ..peaks.scatter import grid_step
from ..tables.compound import Feature, with_unique_names
from . import unlike_grids
from .slide_ions import SlideIons

_SIGHTINGS = 50  # enough pixels are read to see the rarest wanted ion this many times
_FEWEST_PIXELS, _MOST_PEAKS = 256, 2**22  # of a slide's sample
_KEPT_PEAKS = 2**22  # held in memory over all slides; further slides are read a second time
_PARTS = 6  # a spectrum is cut into this many parts, and each is checked for a baseline


@dataclass(frozen=True)
class Search(Parameters):
    name = "find_features"

    min_frequency: float = number(0.01, "Least share of a slide's pixels that have an ion.", 0, 1)


def require_alike(slides: Sequence[Dataset]) -> None:
    """Refuse slides that differ in polarity or spectrum type, whose values would not compare."""
    for label, values in (
        ("polarity", [slide.metadata.get("polarity") for slide in slides]),
        ("kind", [slide.kind.name for slide in slides]),
    ):
        known = {value: slide.name for value, slide in zip(values, slides, strict=True) if value}
        if len(known) > 1:
            sides = " and ".join(f"{name} is {value}" for value, name in known.items())
            raise ValueError(f"The slides differ in {label}: {sides}. Process each group alone.")


def find_features(slides: Sequence[Dataset], min_frequency: float, work: Work) -> list[Feature]:
    """The ions that recur beyond chance in any one slide."""
    for slide in slides:
        require_unmixed(slide)
    require_alike(slides)
    if any(slide.kind.name is None for slide in slides):
        warn(UNKNOWN_TYPE)
    samples, profiles = _samples(slides, work), not slides[0].kind.centroids
    if any(picker and not picker.shape for picker, _ in samples):
        return []
    pixels = max(int(_SIGHTINGS / max(min_frequency, 1e-12)), _FEWEST_PIXELS)
    size, found, kept = SampleSize(_FEWEST_PIXELS, pixels, _MOST_PEAKS), [], dict[int, PeakLists]()
    tables = set[int]()
    for k, (slide, (picker, peaks_of)) in enumerate(zip(slides, samples, strict=True)):
        peaks = size.of(slide, peaks_of)
        # A sample may show an ion at the limit less often, by up to two standard errors.
        wanted = min_frequency * len(peaks)
        fewest = max(wanted - 2 * np.sqrt(wanted * (1 - len(peaks) / len(slide))) - 1e-9, 1)
        if picker and picker.shape:
            found.append(SlideIons.of_profiles(peaks, picker.shape, fewest))
        else:
            places = slide.coordinates[sampled(slide, len(peaks))]
            found.append(SlideIons.of_centroids(peaks, places, grid_step(slide), fewest))
            if len(slides) > 1 and len(peaks.log_mz) and Columns.of(peaks):
                tables.add(k)
        if sum(len(each.log_mz) for each in kept.values()) < _KEPT_PEAKS:
            kept[k] = peaks
    _require_one_grid(slides, found, tables)
    if not len((ions := _merged(found)).log_mz):
        return []

    mz, lines = mz_of(ions.log_mz), False
    halves = ions.halves * mz / PPM
    if profiles:
        pairs = zip(slides, samples, strict=True)
        lines = any(p and _stands_on_background(slide, p, work) for slide, (p, _) in pairs)
        halves *= 2.0 if lines else 1.2
    gaps = np.diff(mz) / 2
    room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    halves = np.minimum(halves, room)
    shares = []
    for k, slide in enumerate(slides):
        peaks = kept.pop(k) if k in kept else size.of(slide, samples[k][1])
        shares.append(pixels_within(peaks, log_of(mz - halves), log_of(mz + halves)) / len(peaks))
    if profiles:
        halves = np.maximum(halves, np.max([_two_points(slide, mz) for slide in slides], axis=0))
    features = [
        Feature(
            f"mz_{at:.7g}" if half > 1e-6 * at else f"mz_{at:.10g}",
            float(f"{at:.10g}"),
            Width(float(f"{0.999 * half:.4g}")),
            lines,
            beside_peak=lines,
            frequency=max(own),
            frequencies=tuple(own),
            score=round(float(score), 1),
        )
        for at, half, own, score in zip(
            mz, halves, np.transpose(shares).tolist(), ions.scores, strict=True
        )
    ]
    whole = np.any([_within_axis(slide, mz, halves / 2) for slide in slides], axis=0)
    features = list(itertools.compress(features, whole)) if profiles else features
    return with_unique_names(features)  # type: ignore[return-value]


def _samples(
    slides: Sequence[Dataset], work: Work
) -> list[tuple[Picker | None, Callable[[int], PeakLists]]]:
    """For each slide, its peak picker and a function that lists the peaks of so many pixels.

    A slide that was just aligned reuses the peaks that the alignment picked. The other slides share
    one peak width.
    """
    shared = functools.cache(lambda: Picker.learned_from(slides, work))

    def of(slide: Dataset) -> tuple[Picker | None, Callable[[int], PeakLists]]:
        label = f"Finding features in {slide.name}"
        for before, step in () if slide.kind.centroids else itertools.islice(slide.stages(), 1):
            if isinstance(step, MovesPeaks) and (own := step.picker_of(before, work)):
                return own, functools.partial(step.moved_sample, before, work, label)
        picker = None if slides[0].kind.centroids else shared()
        shape = picker.shape if picker else None
        return picker, lambda count: sample_peaks(slide, shape, [Cut()], work, label, count)[0]

    return [of(slide) for slide in slides]


def _require_one_grid(
    slides: Sequence[Dataset], found: Sequence[SlideIons], tables: set[int]
) -> None:
    """Each slide that is a peak table, by its index, is held against all the others."""
    for k, j in itertools.product(sorted(tables), range(len(slides))):
        axis, other = slides[k].layout.mz, found[j]
        same_axis = axis is not None and np.array_equal(axis, slides[j].layout.mz)  # type: ignore[arg-type]
        if k == j or same_axis or not len(other.log_mz):
            continue
        reach = np.maximum(found[k].apart, other.apart[nearest(other.log_mz, found[k].log_mz)])
        if count := unlike_grids.split_ions(found[k].log_mz, other.log_mz, reach):
            raise ValueError(unlike_grids.refusal(f"{slides[k].name} and {slides[j].name}", count))


def _merged(slides: Sequence[SlideIons]) -> SlideIons:
    """Join the slides' ions into one list.

    The slide with the most ions comes first, so that the given order does not matter.
    """
    merged, *others = sorted(slides, key=lambda ions: (-len(ions.log_mz), ions.log_mz.sum()))
    for ions in (each for each in others if len(each.log_mz)):
        near = nearest(merged.log_mz, ions.log_mz)
        misses = ions.log_mz - merged.log_mz[near]
        known = np.abs(misses) < np.maximum(merged.apart[near], ions.apart)
        columns = [column.astype(float) for column in astuple(merged)]
        log_mz, halves, apart, counts, scores = columns
        near, misses, weights = near[known], misses[known], ions.counts[known]
        counts += np.bincount(near, weights, len(counts))
        log_mz += np.bincount(near, weights * misses, len(counts)) / np.maximum(counts, 1)
        np.maximum.at(halves, near, ions.halves[known])
        np.maximum.at(apart, near, ions.apart[known])
        np.maximum.at(scores, near, ions.scores[known])
        table = np.hstack([columns, np.array(astuple(ions))[:, ~known]])
        merged = SlideIons(*table[:, np.argsort(table[0])])
    return merged


def _within_axis(data: Dataset, mz: Array, reach: Array) -> Array:
    """Whether each peak lies wholly within the axis. One that is cut off has no area."""
    if (axis := data.layout.mz) is None or data.kind.sparse:
        return np.ones(len(mz), bool)
    return (mz - reach >= axis.min()) & (mz + reach <= axis.max())


def _two_points(data: Dataset, mz: Array) -> Array:
    """The narrowest half-window that holds two points, which an area needs."""
    if data.kind.sparse:
        return 1.01 * data.kind.spacing(mz)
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
    if slide.kind.holes == DROPPED or slide.kind.sparse:
        return False
    # After a correction, a part that lies high is more likely crowded with peaks.
    parts = 1 if "baseline" in slide.steps_so_far else _PARTS
    level = functools.partial(_level, picker=replace(picker, kind=slide.kind), parts=parts)
    sample = without_metrics(slide).source, slide.source.sample(4)
    return work.learn(level, [sample], "Looking for a background", 8) > 2
