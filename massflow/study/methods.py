"""A methods paragraph for a paper, from the record of a study's table alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.dataset import Entry
from ..core.step import sentence_of
from ..core.units import count_of, rounded
from ..io.bruker.source import PER_ACCUMULATION
from ..io.record import RAW_UNIT
from ..peaks.consensus import FEW_PIXELS
from ..tables.comparison import Comparison
from ..tables.verbs import VERBS
from ..version import __version__
from .record import Record

_BY_OTHERS = {
    "baseline": "baseline-corrected", "smooth": "smoothed", "normalize": "normalised",
    "pick_peaks": "centroided",
}  # fmt: skip


def _outline(entry: Entry) -> Entry:
    """A step's entry with its sentence in place of what it learned, which can be large."""
    given = entry.get("parameters", {})
    small = {key: value for key, value in given.items() if not isinstance(value, dict)}
    return {**entry, "parameters": small, "sentence": sentence_of(entry)}


def earlier_steps(metadata: Mapping[str, Any], history: Sequence[Entry]) -> list[Entry]:
    """The steps that an input had been through before the study."""
    steps = []
    if metadata.get(RAW_UNIT) == PER_ACCUMULATION:
        text = "Each pixel's scans were summed over ion mobility."
        steps.append({"step": "mobility_sum", "sentence": text})
    if metadata.get("recalibration"):
        text = "The m/z values were read with the latest recalibration stored in the Bruker run."
        steps.append({"step": "recalibration", "sentence": text})
    for name in metadata.get("earlier_processing", ()):
        done = _BY_OTHERS.get(name, f"put through the step {name}")
        steps.append({"step": name, "sentence": f"The spectra had been {done} by another program."})
    return [*steps, *map(_outline, history)]


def table_record(record: Record) -> dict[str, Any]:
    """The record of a study's table: what was done to each finished slide."""
    choices, slides = record.choices, {}
    for name, slide in record.done.items():
        summary = {k: v for k, v in slide.drift.get("summary", {}).items() if k != "calibration"}
        slides[name] = {
            "input": slide.input,
            "pixels": slide.pixels,
            "earlier": slide.earlier,
            "steps": list(map(_outline, slide.steps)),
            "alignment": summary,
        }
    picked = any(entry["step"] == "pick_peaks" for entry in slide.steps)
    return {
        "version": __version__,
        "measure": "sum" if choices.centroids or picked else "area",
        "slides": slides,
        "reference_slide": choices.reference_slide,
        "calibration": choices.calibration,
        "features": len(choices.features or ()),
        "found_in": choices.found_in,
        "min_frequency": choices.min_frequency,
        "comparison": choices.comparison,
    }


def _shared(slides: Mapping[str, Any], key: str) -> Iterator[str]:
    """Each sentence of the slides' steps once. One that is not true of all names its slides."""
    holds = dict[str, list[str]]()
    for name, slide in slides.items():
        for entry in slide[key]:
            if key == "earlier" or entry["step"] != "align":
                holds.setdefault(entry["sentence"], []).append(name)
    for sentence, names in holds.items():
        where = ", ".join(names) if len(names) <= 3 else f"{len(names)} of the slides"
        everywhere = len(set(names)) == len(slides)
        yield sentence if everywhere else f"In {where}, {sentence[0].lower()}{sentence[1:]}"


def _alignment(record: Mapping[str, Any]) -> Iterator[str]:
    drifts = [slide["alignment"] for slide in record["slides"].values()]
    moved, whose = [d for d in drifts if d.get("verdict") == "aligned"], "its slide's"
    if not moved:
        yield "No correction of m/z drift between pixels was applied."
    else:
        where = "Each" if len(moved) == len(drifts) else f"In {len(moved)} of the slides, each"
        yield (
            f"{where} pixel's m/z axis was aligned to {whose if len(drifts) > 1 else 'the'} "
            "consensus of recurring peaks by a robust, smooth warp, where its peaks gave evidence."
        )
    pairs = [(drift["scatter_before"], drift["scatter_after"]) for drift in moved]
    if pairs := [pair for pair in pairs if None not in pair]:
        median = ", in the median over the slides" if len(pairs) > 1 else ""
        before, after = map(rounded, np.median(pairs, axis=0))
        yield f"Held-out peaks scattered by {before} ppm before and {after} after{median}."
    if len(drifts) > 1 and (count := sum(bool(d) and d.get("found") != 0 for d in drifts)) > 1:
        which = "The slides were" if count == len(drifts) else f"{count} of the slides were"
        scale = "that of one of them" if record["reference_slide"] else "their median"
        yield f"{which} put on one m/z scale, {scale}."
    if calibration := record["calibration"]:
        left = f", to {rounded(calibration['error'][1])} ppm (RMS)" * (calibration["found"] > 3)
        values = count_of(calibration["found"], "known value")
        yield f"The m/z scale was calibrated on {values}{left}."


def is_normalized(record: Mapping[str, Any]) -> bool:
    """Whether a step has normalised the spectra, so that not even the first table is raw."""
    slides = record["slides"].values()
    return any(e["step"] == "normalize" for s in slides for e in (*s["earlier"], *s["steps"]))


def peak_tables(record: Mapping[str, Any]) -> list[bool]:
    """For each slide, whether it is a peak table, whose columns were taken as they are."""
    return ["columns" in slide["alignment"] for slide in record["slides"].values()]


def methods_paragraph(record: Mapping[str, Any]) -> str:
    slides, verbs = record["slides"], record.get("verbs", ())
    earlier, sources = list(_shared(slides, "earlier")), len(record["found_in"])
    measure = "the profile in its window was integrated"
    if record["measure"] == "sum":
        measure = "the centroids in its window were summed"
    divided = any(entry["verb"] == "normalize" and "skipped" not in entry for entry in verbs)
    scaled = divided or is_normalized(record)
    # The columns of a table of peaks are taken as they are, and so are the ions of a few pixels.
    tables = peak_tables(record)
    tested = not any(tables) and all(slide["pixels"] >= FEW_PIXELS for slide in slides.values())
    chance = " and denser than stray peaks would be by chance" * tested
    found_in = "" if set(record["found_in"]) == set(slides) else f" of {count_of(sources, 'slide')}"
    origin = f"The peaks of single pixels{found_in} were grouped into"
    if all(tables):
        origin = f"The columns of the input's peak table{found_in} were taken as"
        measure = "the value in its column was used"
    sentences = [
        *earlier,
        f"In all, {sum(slide['pixels'] for slide in slides.values()):,} spectra of "
        f"{count_of(len(slides), 'slide')} were {'then ' * bool(earlier)}processed with "
        f"massflow-msi {record['version']}.",
        *_shared(slides, "steps"),
        *_alignment(record),
        f"{origin} {count_of(record['features'], 'feature')}, each present in at least "
        f"{100 * record['min_frequency']:g}% of the pixels{' of a slide' * (sources > 1)}"
        f"{chance}. For each feature and pixel, {measure}.",
        *(VERBS[entry["verb"]].sentence(entry, len(slides)) for entry in verbs),
        "" if scaled else "Intensities were not normalised.",
        Comparison(*asked).sentence() if (asked := record.get("comparison")) else "",
    ]
    return " ".join(filter(None, sentences))
