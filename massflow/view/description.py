"""A slide and its steps in a few words, for the terminal, notebooks and the report."""

from typing import Any

from ..parameters import shown
from ..slide import Slide


def values_text(values: dict[str, Any]) -> str:
    """Leaves out what a method has learned, which is a large table."""
    return ", ".join(
        f"{name}={shown(value)}" for name, value in values.items() if not isinstance(value, dict)
    )


def step_text(entry: dict[str, Any]) -> str:
    values = values_text(entry.get("parameters", {}))
    return " ".join(filter(None, [entry["step"], entry.get("method"), values and f"({values})"]))


def size_text(slide: Slide) -> str:
    points = f"{'up to ' * (slide.mz is None)}{slide._source.layout.points:,} points"
    return f"{len(slide):,} pixel{'s' * (len(slide) != 1)} x {points}"


def place_text(slide: Slide, pixel: int) -> str:
    x, y, z = slide.coordinates[pixel].tolist()
    return f"x={x}, y={y}" + f", z={z}" * bool((slide.coordinates[:, 2] != z).any())


def slide_rows(slide: Slide) -> list[tuple[str, str]]:
    """Labels with their text. Reads no spectra."""
    mz = slide.mz
    axis = "each pixel has its own" if mz is None else "shared"
    if mz is not None and len(mz):
        axis += f", {mz.min():g} to {mz.max():g}"
    sides = zip("xyz", slide.coordinates.T, strict=True)
    rows = [
        ("spectra", f"{size_text(slide)}, {slide._source.layout.dtype.name}"),
        ("m/z axis", axis),
        ("extent", ", ".join(f"{side} {c.min()} to {c.max()}" for side, c in sides)),
    ]
    for key, value in slide.metadata.items():
        if isinstance(value, dict):
            value = ", ".join(f"{k}={shown(v)}" for k, v in value.items() if v is not None)
        rows.append((str(key).replace("_", " "), str(value)))
    return rows + [(f"step {i}", step_text(entry)) for i, entry in enumerate(slide.history, 1)]
