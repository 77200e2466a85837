"""How a table was made, as the rows of a sheet."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from .compound import TRACING, Compound

_LONGEST_VALUE = 500  # characters; a blank spectrum or a learned model would fill the sheet


def notes_on(
    record: dict[str, Any], compounds: Sequence[Compound], status: Sequence[str]
) -> Iterator[list[Any]]:
    """An empty row comes before each header."""
    for key, value in record.items():
        if key not in ("history", "metadata") and value is not None:
            yield from _flat("massflow version" if key == "version" else key, value)
    for number, entry in enumerate(record.get("history", ()), 1):
        yield from ([], [f"Step {number}", entry["step"]])
        for key, value in entry.items():
            if key != "step":
                yield from _flat("" if key == "parameters" else key, value)
    if metadata := record.get("metadata"):
        yield from ([], ["Slide"])
        yield from _flat("", metadata)
    traced = any(compound.labels or compound.amount for compound in compounds)
    keys = ["mz", "left", "right", "baseline", *(TRACING if traced else ())]
    yield from ([], ["Window", "status", *keys])
    for compound, state in zip(compounds, status, strict=True):
        idle = () if compound.labels else ("tracer", "purity", "charge")
        values = (None if key in idle else getattr(compound, key) for key in keys)
        yield [compound.name, state, *values]


def _flat(name: str, value: Any) -> Iterator[list[Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flat(f"{name}: {key}" if name else str(key), inner)
    elif value is None or isinstance(value, int | float):
        yield [name, value]
    else:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        yield [name, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."]
