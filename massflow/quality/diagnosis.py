"""Checking a slide's correction: its history, its kind of spectra, and a sample of its pixels."""

import functools

from ..block import Array
from ..centroids import spectrum_type
from ..execution import near_the_data
from ..slide import Slide, steps_so_far
from ..source import Processed, Source
from ..steps.correction import Correction
from . import findings
from .findings import Finding
from .symptoms import LIMITS, Symptom, symptoms

_SAMPLE_PIXELS, _SAMPLE_POINTS = 64, 2**19
_LEAST_SHARE = 0.05  # of the examined pixels, for a warning


def correction_of(slide: Slide) -> tuple[Source, Correction] | None:
    """The slide's last lazy correction, and the source that it is applied to."""
    source = slide._source
    while isinstance(source, Processed):
        if isinstance(step := source.steps[-1], Correction):
            return source.before, step
        source = source.before
    return None


def require_correction(slide: Slide) -> tuple[Source, Correction]:
    if (found := correction_of(slide)) is None:
        raise ValueError(
            "There is no baseline correction to examine. Use the lazy slide that "
            "baseline_correction returns: a saved result no longer holds the raw spectra."
        )
    return found


def check(slide: Slide) -> list[Finding]:
    source, step = require_correction(slide)
    names = steps_so_far(slide)
    earlier = names[: len(names) - 1 - names[::-1].index(step.name)]
    found = findings.processed_before(earlier)
    stated = slide.metadata.get("spectrum_type")
    return found + near_the_data(functools.partial(_examine, step=step, stated=stated), source)


def _sample(source: Source) -> Array:
    layout = source.layout
    affordable = _SAMPLE_POINTS * layout.pixels // max(layout.total_points, 1)
    return source.sample_pixels(min(max(affordable, 1), _SAMPLE_PIXELS))


def _examine(source: Source, step: Correction, stated: str | None) -> list[Finding]:
    pixels = _sample(source)
    block = source.take(pixels)
    axes = (block.row(row)[0] for row in range(min(len(block), 5) if block.own_axes else 1))
    if (stated or spectrum_type(axes)) == "centroid":
        return [findings.CENTROIDS]  # every other symptom would only follow from this
    baseline, judged = step.apply(block).baseline, dict[int, dict[str, Symptom]]()
    assert baseline is not None
    for row, pixel in enumerate(pixels.tolist()):
        under = baseline[block.offsets[row] : block.offsets[row + 1]]
        if seen := symptoms(*block.row(row), under, step.baseline_scale):
            judged[pixel] = seen
    found, parameters = [], step.record()["parameters"]
    for code, limit in LIMITS.items():
        ill = {pixel: seen[code] for pixel, seen in judged.items() if seen[code].severity > limit}
        if ill and (share := len(ill) / len(judged)) >= _LEAST_SHARE:
            pixel, worst = max(ill.items(), key=lambda item: item[1].severity)
            words = findings.symptom_words(code, share, len(judged), worst.severity, parameters)
            found.append(Finding(code, *words, share, len(judged), pixel, worst.mz_range))
    return found
