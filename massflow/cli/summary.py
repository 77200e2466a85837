"""What the commands print about a slide and a job."""

from typing import Any

from ..jobs import Outcome
from ..quality.metrics import medians
from ..slide import Slide
from ..version import __version__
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


def job_facts(before: Slide, after: Slide, outcome: Outcome) -> dict[str, Any]:
    """``method`` and ``parameters`` are those of the job's baseline step, if it has one."""
    steps = after.history[len(before.history) :]
    baseline: dict[str, Any] = next(
        (entry for entry in reversed(steps) if entry["step"] == "baseline"), {}
    )
    return {
        "version": __version__,
        "pixels": len(after),
        "points": after._source.layout.points,
        "seconds": round(outcome.seconds, 3),
        "resumed_pixels": outcome.reused,
        "method": baseline.get("method"),
        "parameters": baseline.get("parameters"),
        "steps": steps,
        "metrics": None if outcome.metrics is None else medians(outcome.metrics),
    }


def job_lines(result: dict[str, Any]) -> list[str]:
    lines = [step_text(entry) for entry in result["steps"]]
    if result["parameters"]:
        scale = result["parameters"]["baseline_scale"]
        rest = f"; {100 * (1 - scale):g}% stays in. --baseline-scale 1 removes all of it"
        lines.append(f"Subtracted {100 * scale:g}% of the estimated baseline{rest * (scale < 1)}.")
    if result["metrics"]:
        cells = [
            f"{name:<20}{'-' if value is None else f'{value:.4g}':<12}"
            for name, value in result["metrics"].items()
        ]
        lines += [
            "Medians over the pixels:",
            *(f"  {a}{b}".rstrip() for a, b in zip(cells[::2], cells[1::2], strict=True)),
        ]
    return [f"  {line}" for line in lines]
