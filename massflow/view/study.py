"""One self-contained HTML page about a study, from its record."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.step import class_of
from ..core.units import count_of, rounded
from ..study.record import Choices, Progress, Record
from ..version import __version__
from .page import write_page


def write_report(path: Path, record: Record) -> None:
    content = {
        "choices": choice_lines(record.choices),
        "slides": list(record.slides.items()),
        "features": len(record.choices.features or ()),
        "paragraph": methods_paragraph(record),
    }
    write_page(path, "study.html", lambda: content)


def choice_lines(choices: Choices) -> list[tuple[str, str]]:
    """Labels with their text."""
    kind = "centroids" if choices.centroids else "profiles"
    scale = "each slide's own; no peak recurs"
    if choices.reference:
        scale = f"that of {choices.reference_slide}, on {count_of(len(choices.reference), 'peak')}"
        if choices.calibrants:
            scale += f", calibrated against {count_of(len(choices.calibrants), 'known value')}"
    return [
        ("spectra", ", ".join(filter(None, [kind, choices.polarity]))),
        ("baseline", "none" if choices.centroids else "auto, learned on each slide; not clipped"),
        ("m/z scale", scale),
        (
            "features",
            f"{len(choices.features or ()):,} with a peak in at least "
            f"{100 * choices.min_frequency:g}% of the pixels of "
            f"{count_of(len(choices.found_in), 'slide')}",
        ),
        ("values", "sums of centroids" if choices.centroids else "peak areas"),
    ]


def _drift_of(slide: Progress) -> dict[str, Any]:
    return (slide.steps[-1]["parameters"]["learned"] or {}).get("summary", {})


def _alignment_sentences(choices: Choices, slides: list[Progress]) -> list[str]:
    moved = [drift for drift in map(_drift_of, slides) if drift.get("verdict") == "aligned"]
    sentences = ["No correction of m/z drift between pixels was applied."]
    if moved:
        where = "" if len(moved) == len(slides) else f"In {len(moved)} of the slides, "
        sentences = [
            f"{where}{'each' if where else 'Each'} pixel's m/z axis was aligned to its slide's "
            "consensus of recurring peaks by a robust, smooth warp."
        ]
    pairs = [(drift["scatter_before"], drift["scatter_after"]) for drift in moved]
    if pairs := [pair for pair in pairs if None not in pair]:
        median = ", in the median over the slides" if len(pairs) > 1 else ""
        before, after = map(rounded, np.median(pairs, axis=0))
        sentences += [f"Held-out peaks scattered by {before} ppm before and {after} after{median}."]
    shifted = [_drift_of(slide).get("found") for slide in slides]
    if count := sum(map(bool, shifted)):
        which = "The slides were" if count == len(slides) else f"{count_of(count, 'slide')} got"
        target = "calibrated" if choices.calibrants else "reference"
        sentences += [f"{which} shifted onto the m/z scale of one {target} slide."]
    return sentences


def methods_paragraph(record: Record) -> str:
    choices, slides = record.choices, [slide for slide in record.slides.values() if slide.table]
    if not slides or not choices.features:
        return "No slide was processed."
    measure = (
        "the centroids in its window were summed"
        if choices.centroids
        else "the profile in its window was integrated"
    )
    return " ".join(
        [
            f"In all, {sum(slide.pixels for slide in slides):,} spectra of "
            f"{count_of(len(slides), 'slide')} were processed with massflow-msi {__version__}.",
            *(class_of(entry).sentence(entry) for entry in slides[0].steps[:-1]),
            *_alignment_sentences(choices, slides),
            f"The peaks of single pixels were grouped into {len(choices.features):,} features, "
            f"each present in at least {100 * choices.min_frequency:g}% of the pixels and denser "
            f"than stray peaks would be by chance. For each feature and pixel, {measure}. "
            "Intensities were not normalised.",
        ]
    )
