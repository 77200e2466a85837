"""Whether slides were processed alike, going by their histories."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from ..parameters import shown
from ..slide import Slide


def compare(slides: Mapping[str, Slide]) -> dict[str, Any]:
    """``alike``, the ``differences`` from the first slide, and ``notes`` on what does not count."""
    (first, reference), *others = slides.items()
    differences = [
        f"{name} {difference} in {first}."
        for name, slide in others
        for difference in _differences(slide, reference)
    ]
    entries, notes = [entry for slide in slides.values() for entry in slide.history], []
    masked = [entry["parameters"] for entry in entries if _is_masked(entry)]
    if any(parameters != masked[0] for parameters in masked):
        notes.append("The blank spectra differ, as each is the mean of a mask.")
    if len(versions := sorted({str(entry.get("version")) for entry in entries})) > 1:
        notes.append(f"The steps were run by different versions: {', '.join(versions)}.")
    if not any(map(_outline, slides.values())):
        notes.append("No step is recorded in any of them.")
    return {"alike": not differences, "differences": differences, "notes": notes}


def _is_masked(entry: dict[str, Any]) -> bool:
    return (entry["step"], entry.get("method")) == ("blank", "mask") and "parameters" in entry


def _outline(slide: Slide) -> list[str]:
    earlier = [f"{step} (another program)" for step in slide.metadata.get("earlier_processing", ())]
    return earlier + [f"{e['step']} {e.get('method') or ''}".strip() for e in slide.history]


def _differences(slide: Slide, reference: Slide) -> Iterator[str]:
    ours, theirs = (", ".join(_outline(s)) or "no steps" for s in (slide, reference))
    if ours != theirs:
        yield f"has {ours}, against {theirs}"
        return
    for entry, other in zip(slide.history, reference.history, strict=True):
        a, b = entry.get("parameters", {}), other.get("parameters", {})
        for key in dict.fromkeys(itertools.chain(a, b)):
            if a.get(key) == b.get(key) or (key == "blank" and _is_masked(entry)):
                continue
            if isinstance(a.get(key), dict) or isinstance(b.get(key), dict):
                yield f"has another {key!r} in its {entry['step']} step than"
            else:
                yield f"has {entry['step']} {key}={shown(a.get(key))}, against {shown(b.get(key))}"
