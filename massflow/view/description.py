"""A slide and its steps in a few words, for the terminal, notebooks and the report."""

from typing import Any

from ..core.dataset import Dataset
from ..core.layout import Layout
from ..core.naming import axis_name
from ..core.parameters import shown
from ..core.step import step_text
from ..core.units import count_of
from ..errors import FormatError

_MOST_LISTED = 6


def kind_text(slide: Dataset) -> str:
    """May read a few pixels."""
    try:
        return str(slide.kind)
    except FormatError:  # a damaged pixel is reported when it is wanted
        return "unknown"


def size_text(layout: Layout) -> str:
    return f"{count_of(layout.pixels, 'pixel')} x {layout.points_text}"


def place_text(slide: Dataset, pixel: int) -> str:
    x, y, z = slide.coordinates[pixel].tolist()
    return f"x={x}, y={y}" if (slide.coordinates[:, 2] == z).all() else f"x={x}, y={y}, z={z}"


def _value_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k}={shown(v)}" for k, v in value.items() if v is not None)
    if isinstance(value, list) and len(value) > _MOST_LISTED:
        return f"{', '.join(map(str, value[:_MOST_LISTED]))}, ... ({len(value):,} in all)"
    return str(value)


def slide_rows(
    slide: Dataset, may_read: bool = True, layout: Layout | None = None
) -> list[tuple[str, str]]:
    """Labels with their text. Only a kind that is not yet known takes any reading.

    ``layout`` is the slide's, once its points have been counted.
    """
    mz = slide.layout.mz
    axis = "stored with each pixel" if mz is None else "shared"
    if mz is not None and len(mz):
        axis += f", {mz.min():g} to {mz.max():g}"
    sides = zip("xyz", slide.coordinates.T, strict=True)
    rows = [
        ("spectra", f"{size_text(layout or slide.layout)}, {slide.layout.dtype.name}"),
        (f"{axis_name(slide.metadata)} axis", axis),
        ("extent", ", ".join(f"{side} {c.min()} to {c.max()}" for side, c in sides)),
    ]
    known = slide.source.kind
    if may_read or (known is not None and slide.stated in (None, known.name)):
        rows.insert(1, ("kind", kind_text(slide)))
    said = {"axis_name", "column_names"} if "file_names" in slide.metadata else {"axis_name"}
    for key, value in slide.metadata.items():
        # A key with a leading underscore holds what a reader keeps for its writer.
        if key not in said and not str(key).startswith("_"):
            rows.append((str(key).replace("_", " "), _value_text(value)))
    return rows + [(f"step {i}", step_text(entry)) for i, entry in enumerate(slide.history, 1)]
