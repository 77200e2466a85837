"""Which slide or sample is unlike the others. Each is held against the median of the rest."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..core.block import Array
from ..core.units import rounded
from ..peaks.consensus import nearest
from ..peaks.peak_lists import PPM
from ..steps.alignment.model import Drift
from ..tables.view import View
from .quality_control import signal_of
from .record import Progress
from .scale import off_scale

# Each is far beyond what days and sections differ by in a sound study.
_MORE_EMPTY, _MORE_SATURATED = 0.2, 0.1  # of the pixels
_OTHER_COUNTS, _WIDER, _MORE_SCATTER = 6, 1.5, 2.5  # times
_OFF_SCALE = 50.0  # ppm; and twenty times the scatter, and eight times how far the others lie off
_SHARED = 0.5  # the least share of the other slides' common ions that a slide should have
OF_A_SAMPLE = "Sample "  # begins a warning about one sample, which the report shows beside that


def _against_others(values: Mapping[str, float]) -> Iterator[tuple[str, float, float]]:
    """Each slide's name, its value, and the median value of the other slides.

    Where there are two middle values the nearer counts, so that one odd slide does not make another
    look odd.
    """
    for name, own in values.items():
        if others := sorted(value for other, value in values.items() if other != name):
            middle = others[(len(others) - 1) // 2], others[len(others) // 2]
            yield name, own, float(np.clip(own, *middle))


def _of_metrics(metrics: Mapping[str, Mapping[str, float]]) -> Iterator[tuple[str, str]]:
    def each(key: str) -> Iterator[tuple[str, float, float]]:
        return _against_others({name: own[key] for name, own in metrics.items() if key in own})

    for name, own, usual in each("empty"):
        if own > usual + _MORE_EMPTY:
            text = f"{own:.0%} hold at most stray counts, against {usual:.0%} in the others"
            yield name, f"Many pixels are empty: {text}."
    for name, own, usual in (*each("counts"), *each("counts_before")):
        if _OTHER_COUNTS * own < usual:
            yield name, f"It has far fewer counts per pixel: {own / usual:.1%} of the others'."
        elif own > _OTHER_COUNTS * usual > 0:
            yield name, f"It has far more counts per pixel: {own / usual:,.0f} times the others'."
    for name, own, usual in each("saturated"):
        if own > usual + _MORE_SATURATED:
            yield name, f"It is saturated: {own:.0%} of its pixels reach the same top intensity."


def _of_samples(raw: View) -> Iterator[tuple[str, str]]:
    """Compare the samples of one slide with each other, as they share a day and an m/z scale."""
    for k, slide in enumerate(raw.slides):
        if slide.divided:
            own, tic = raw.sample_indices[slice(*raw.starts[k : k + 2])], slide.values["tic"]
            each = {raw.samples[n].name: signal_of(tic[own == n]) for n in np.setdiff1d(own, -1)}
            yield from (
                (slide.sample, f"{OF_A_SAMPLE}{name}: {text}") for name, text in _of_metrics(each)
            )


def _of_widths(drifts: Mapping[str, Drift]) -> Iterator[tuple[str, str]]:
    widths = {n: d.summary["peak_width"] for n, d in drifts.items() if d.summary.get("peak_width")}
    for name, own, usual in _against_others(widths):
        if own > _WIDER * usual:
            yield name, f"Its peaks are wider: {rounded(own)} ppm, against {rounded(usual)}."
    alike = {n: d for n, d in drifts.items() if not d.shape and d.version > 1}  # in how it is taken
    scatters = {name: drift.summary.get("scatter_after") for name, drift in alike.items()}
    for name, own, usual in _against_others({n: s for n, s in scatters.items() if s}):
        if own > _MORE_SCATTER * usual:
            text = f"{rounded(own)} ppm, against {rounded(usual)}"
            yield name, f"Its centroids scatter more, as those of wider peaks do: {text}."


def _of_scales(drifts: Mapping[str, Drift], reference: Array) -> Iterator[tuple[str, str]]:
    matched = {name: d for name, d in drifts.items() if d.summary.get("found") != 0}
    shifts = {name: float(np.mean(drift.common)) for name, drift in matched.items()}
    for name, own, usual in _against_others(shifts):
        spread = np.median([abs(shift - usual) for other, shift in shifts.items() if other != name])
        far = abs(own - usual) > max(_OFF_SCALE, 20 * matched[name].summary["unit"], 8 * spread)
        if far and (text := off_scale(matched, name, own - usual)):
            yield name, text
    has = {}
    for name, drift in drifts.items():
        peaks, unit = drift.reference, drift.summary["unit"]
        has[name] = PPM * np.abs(peaks[nearest(peaks, reference)] / reference - 1) < 6 * unit
    for name, flags in has.items():
        others = np.array([each for other, each in has.items() if other != name])
        low, high = drifts[name].knots[[0, -1]]
        common = (2 * others.sum(axis=0) > len(others)) & (reference > low) & (reference < high)
        if common.sum() >= 5 and (share := flags[common].mean()) < _SHARED:
            yield name, f"It shares few ions: {share:.0%} of those that most others have."


def ways_unlike(
    slides: Mapping[str, Progress], reference: list[float] | None, raw: View
) -> dict[str, list[str]]:
    """The warnings for each slide that is unlike the others."""
    drifts = {name: Drift.from_json(s.drift) for name, s in slides.items() if s.drift}
    found = [*_of_metrics({n: s.metrics for n, s in slides.items()}), *_of_widths(drifts)]
    found += _of_samples(raw)
    firsts = dict[str | None, str]()
    for name in sorted(slides):
        if (content := slides[name].content) and firsts.setdefault(content, name) != name:
            found.append((name, f"It seems to be a copy of {firsts[content]}."))
    if reference and len(drifts) > 1:
        found += _of_scales(drifts, np.array(reference))
    by_slide = dict[str, list[str]]()
    for name, text in found:
        by_slide.setdefault(name, []).append(text)
    return by_slide
