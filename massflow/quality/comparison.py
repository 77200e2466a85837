"""Whether slides were processed alike, going by their histories."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from ..core.dataset import Dataset
from ..core.parameters import shown
from ..core.step import class_of


def compare(slides: Mapping[str, Dataset]) -> dict[str, Any]:
    """``alike``, the ``differences`` from the first slide, and ``notes`` on what does not count."""
    (first, reference), *others = slides.items()
    differences = [
        f"{name} {difference} in {first}."
        for name, slide in others
        for difference in _differences(slide, reference)
    ]
    entries = [entry for slide in slides.values() for entry in slide.history]
    own = dict[str, list[Any]]()  # the values of parameters that each slide may choose for itself
    for entry in entries:
        for key, note in class_of(entry).own_to_slide(entry).items():
            own.setdefault(note, []).append(entry.get("parameters", {}).get(key))
    notes = [note for note, values in own.items() if any(v != values[0] for v in values)]
    if len(versions := sorted({str(entry.get("version")) for entry in entries})) > 1:
        notes.append(f"The steps were run by different versions: {', '.join(versions)}.")
    if not any(map(_outline, slides.values())):
        notes.append("No step is recorded in any of them.")
    return {"alike": not differences, "differences": differences, "notes": notes}


def _outline(slide: Dataset) -> list[str]:
    earlier = [f"{step} (another program)" for step in slide.metadata.get("earlier_processing", ())]
    return earlier + [f"{e['step']} {e.get('method') or ''}".strip() for e in slide.history]


def _differences(slide: Dataset, reference: Dataset) -> Iterator[str]:
    ours, theirs = (", ".join(_outline(s)) or "no steps" for s in (slide, reference))
    if ours != theirs:
        yield f"has {ours}, against {theirs}"
        return
    for entry, other in zip(slide.history, reference.history, strict=True):
        a, b = entry.get("parameters", {}), other.get("parameters", {})
        for key in dict.fromkeys(itertools.chain(a, b)):
            if a.get(key) == b.get(key) or key in class_of(entry).own_to_slide(entry):
                continue
            if isinstance(a.get(key), dict) or isinstance(b.get(key), dict):
                yield f"has another {key!r} in its {entry['step']} step than"
            else:
                yield f"has {entry['step']} {key}={shown(a.get(key))}, against {shown(b.get(key))}"
