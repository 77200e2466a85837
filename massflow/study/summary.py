"""What a study chose, in a few labelled lines for the terminal and the report."""

from ..core.step import step_text
from ..core.units import count_of
from ..tables.verbs import VERBS
from .store import Study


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
    scale = "each slide's own; no peak recurs"
    if choices.reference:
        whose = f"that of {name}" if (name := choices.reference_slide) else "the slides' median"
        scale = f"{whose}, on {count_of(len(choices.reference), 'peak')}"
        if choices.calibration:
            scale += ", calibrated on {found:,} of {known:,} values".format_map(choices.calibration)
    where = "the" if len(choices.found_in) == 1 else "a slide's"
    lines = [
        ("spectra", ", ".join(filter(None, [kind, choices.polarity]))),
        ("steps" if choices.recipe else "baseline", steps),
        ("m/z scale", scale),
        (
            "features",
            f"{len(choices.features or ()):,} with a peak in at least "
            f"{100 * choices.min_frequency:g}% of {where} pixels",
        ),
        ("values", "sums of centroids" if table.record["measure"] == "sum" else "peak areas"),
    ]
    verbs = ((VERBS[entry["verb"]], entry) for entry in table.record.get("verbs", ()))
    return lines + [(verb.label, verb.summary(entry)) for verb, entry in verbs]
