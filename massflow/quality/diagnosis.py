"""Checking a slide's correction: its history, its kind of spectra, and a sample of its pixels."""

import functools
from collections.abc import Iterator
from dataclasses import replace

from ..core.block import Array, Block
from ..core.curves import curves_of
from ..core.dataset import Dataset
from ..core.kind import Kind
from ..core.running import near_the_data
from ..core.source import Source, run_steps, taken, unwrap
from ..core.step import Step
from . import findings
from .findings import Finding
from .symptoms import LIMITS, Symptom, symptoms

_SAMPLE_PIXELS, _SAMPLE_POINTS = 64, 2**19
_LEAST_SHARE = 0.05  # of the examined pixels, for a warning
# These need a larger share: a pixel may seem to sag by chance, and off-tissue pixels have no
# signal to lose.
_LEAST_SHARES = {"sags": 0.15, "erased": 0.9}


def is_examinable(data: Dataset) -> bool:
    """Whether one of the slide's lazy steps records a value for each pixel."""
    return any(getattr(step, "emits", None) for step in unwrap(data.source)[1])


def require_examinable(data: Dataset) -> None:
    if not is_examinable(data):
        raise ValueError(
            "There is no baseline correction or other step to examine. Use the lazy slide that "
            "such a step returns: a saved result no longer holds the raw spectra."
        )


def check(data: Dataset) -> list[Finding]:
    """The findings of the last lazy step of each kind, in the order of the steps."""
    found: dict[str, list[Finding]] = {}
    for before, step in data.stages():
        if step.step not in found:
            found[step.step] = step.findings(before)
    return [finding for of_step in reversed(found.values()) for finding in of_step]


def examine(data: Dataset, correction: Step) -> list[Finding]:
    found = findings.processed_before(data.steps_so_far)
    if data.kind.centroids:
        return [*found, findings.CENTROIDS]  # every other symptom would only follow from this
    of_sample = functools.partial(_examine, step=correction, kind=data.kind)
    return found + near_the_data(of_sample, data.source)


def _curves(raw: Block, baseline: Array, kind: Kind) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each curve's row, axis, values and baseline. Under dropped zeros, the baseline is zero."""
    pair, top = (block.sorted() for block in (raw, replace(raw, values=baseline))), 0
    for ours, under in zip(*(curves_of(block, kind) for block in pair), strict=True):
        for index, owner in enumerate(ours.owners.tolist()):
            yield top + owner, *ours.block.row(index), under.block.row(index)[1]
        top += int(ours.owners[-1]) + 1


def _examine(source: Source, step: Step, kind: Kind) -> list[Finding]:
    affordable = _SAMPLE_POINTS * source.layout.pixels // max(source.layout.total_points, 1)
    pixels = source.sample(min(max(affordable, 1), _SAMPLE_PIXELS))
    parameters = step.record()["parameters"]
    block = taken(source, pixels)
    baseline, judged = run_steps([step], block).baseline, dict[int, dict[str, Symptom]]()
    assert baseline is not None
    for row, mz, raw, under in _curves(block, baseline, kind):
        for code, sign in symptoms(mz, raw, under, parameters["baseline_scale"]).items():
            seen = judged.setdefault(int(pixels[row]), {})
            # A pixel's worst m/z range counts, except that it is only erased if all of them are.
            pick = min if code == "erased" else max
            seen[code] = pick(seen.get(code, sign), sign, key=lambda s: s.severity)
    found = []
    for code, limit in LIMITS.items():
        affected = {at: seen[code] for at, seen in judged.items() if seen[code].severity > limit}
        share = len(affected) / max(len(judged), 1)
        if share >= _LEAST_SHARES.get(code, _LEAST_SHARE):
            pixel, worst = max(affected.items(), key=lambda item: item[1].severity)
            words = findings.symptom_words(code, share, len(judged), worst, parameters)
            found.append(Finding(code, *words, share, len(judged), pixel, worst.mz_range))
    return found
