"""What the commands print about a slide and a job."""

from typing import Any

from ..slide import Slide
from .options import shown


def step_text(entry: dict[str, Any]) -> str:
    parameters = entry.get("parameters", {})
    values = ", ".join(
        f"{name}={shown(value)}"
        for name, value in parameters.items()
        if not isinstance(value, dict)
    )
    return " ".join(filter(None, [entry["step"], entry.get("method"), values and f"({values})"]))


def facts(slide: Slide) -> dict[str, Any]:
    layout, mz = slide._source.layout, slide.mz
    return {
        "pixels": len(slide),
        "points": layout.points,
        "dtype": layout.dtype.name,
        "shared_axis": mz is not None,
        "mz_range": [float(mz.min()), float(mz.max())] if mz is not None and len(mz) else None,
        "extent": {
            name: [int(c.min()), int(c.max())]
            for name, c in zip("xyz", slide.coordinates.T, strict=True)
        },
        "metadata": slide.metadata,
        "history": slide.history,
    }


def size_text(slide: Slide) -> str:
    points = f"{'up to ' * (slide.mz is None)}{slide._source.layout.points:,} points"
    return f"{len(slide):,} pixel{'s' * (len(slide) != 1)} x {points}"


def info_lines(name: str, slide: Slide) -> list[str]:
    known = facts(slide)
    axis = "each pixel has its own" if slide.mz is None else "shared"
    rows = [
        ("spectra", f"{size_text(slide)}, {known['dtype']}"),
        (
            "m/z axis",
            axis + (", {:g} to {:g}".format(*known["mz_range"]) if known["mz_range"] else ""),
        ),
        (
            "extent",
            ", ".join(f"{side} {low} to {high}" for side, (low, high) in known["extent"].items()),
        ),
    ]
    for key, value in slide.metadata.items():
        if isinstance(value, dict):
            value = ", ".join(f"{k}={shown(v)}" for k, v in value.items() if v is not None)
        rows.append((key.replace("_", " "), str(value)))
    rows += [(f"step {i}", step_text(entry)) for i, entry in enumerate(slide.history, 1)]
    return [name, *(f"  {label:<14} {text}" for label, text in rows)]


def step_lines(entry: dict[str, Any]) -> list[str]:
    lines = [f"  {step_text(entry)}"]
    if entry["step"] == "baseline":
        scale = entry["parameters"]["baseline_scale"]
        rest = f"; {100 * (1 - scale):g}% stays in. --baseline-scale 1 removes all of it" * (
            scale < 1
        )
        lines.append(f"  Subtracted {100 * scale:g}% of the estimated baseline{rest}.")
    return lines
