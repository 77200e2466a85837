"""What a study chose, in a few labelled lines for the terminal and the report."""

import numpy as np

from ..core.step import step_text
from ..core.units import count_of, rounded
from ..steps.alignment.model import Drift
from ..steps.alignment.wording import error_lines
from ..tables.verbs import VERBS
from .methods import is_normalized, peak_tables
from .record import Choices, Progress
from .scale import calibrant_errors, disagreement
from .store import Study


def slide_remarks(slide: Progress, choices: Choices) -> list[str]:
    """A slide's remarks, with its calibrants' errors if it was shifted onto a calibrated slide."""
    if not (choices.calibration and "shift" in slide.drift.get("summary", ())):
        return slide.remarks
    errors = calibrant_errors(Drift.from_json(slide.drift), choices.calibration)
    return slide.remarks + error_lines(errors)


def _scale(study: Study) -> str:
    choices = study.record.choices
    if not choices.reference:
        return "each slide's own; no peak recurs"
    if not choices.calibration and list(study.record.done) == [choices.reference_slide]:
        return "the slide's own, as the instrument gave it; not calibrated on known masses"
    whose = (
        f"that of the slide {name}" if (name := choices.reference_slide) else "the slides' median"
    )
    text = f"{whose}, on {count_of(len(choices.reference), 'peak')}, "
    if known := choices.calibration:
        before, after = map(rounded, known["error"])
        text += f"calibrated on {known['found']:,} of {known['known']:,} values, "
        text += f"whose RMS error went from {before} to {after} ppm"
    else:
        text += "not calibrated on known masses, so it is as accurate as the instrument was"
    drifts = [Drift.from_json(slide.drift) for slide in study.record.done.values() if slide.drift]
    if (spreads := disagreement(drifts, np.array(choices.reference))) is not None:
        text += "; the slides agree to {1} ppm, and did to {0} before".format(
            *map(rounded, spreads)
        )
    return text


def choice_lines(study: Study) -> list[tuple[str, str]]:
    choices, table = study.record.choices, study.table
    kind = "centroids" if choices.centroids else "profiles"
    steps = "auto, learned on each slide; not clipped"
    said = (entry["sentence"] for s in table.record["slides"].values() for entry in s["steps"])
    if not any(sentence.startswith("The baseline") for sentence in said):
        steps = "none"
    if choices.recipe:
        first = next(iter(table.record["slides"].values()))["steps"]
        steps = "; ".join(step_text(entry | {"parameters": {}}) for entry in first)
    where = "the" if len(choices.found_in) == 1 else "a slide's"
    values = "sums of centroids" if table.record["measure"] == "sum" else "peak areas"
    tables = all(peak_tables(table.record))
    kept = "columns of the peak table" if tables else "ions that recur beyond chance"
    lines = [
        ("spectra", ", ".join(filter(None, [kind, choices.polarity]))),
        ("steps" if choices.recipe else "baseline", steps),
        ("m/z scale", _scale(study)),
        (
            "features",
            f"{len(choices.features or ()):,} {kept}, with a peak in at least "
            f"{100 * choices.min_frequency:g}% of {where} pixels",
        ),
        ("values", values + ", of normalised spectra" * is_normalized(table.record)),
    ]
    verbs = ((VERBS[entry["verb"]], entry) for entry in table.record.get("verbs", ()))
    return lines + [(verb.label, verb.summary(entry)) for verb, entry in verbs]
