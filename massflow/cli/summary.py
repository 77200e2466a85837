"""What the commands print about a slide and a job."""

from typing import Any

from ..jobs import Outcome
from ..parameters import shown
from ..quality.metrics import medians, without_baseline
from ..slide import Slide
from ..version import __version__
from ..view.description import size_text as size_text
from ..view.description import slide_rows, step_text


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


def info_lines(name: str, slide: Slide) -> list[str]:
    return [name, *(f"  {label:<14} {text}" for label, text in slide_rows(slide))]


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
        "unchanged_pixels": None if outcome.metrics is None else without_baseline(outcome.metrics),
        "metrics": None if outcome.metrics is None else medians(outcome.metrics),
    }


def _learned_lines(found: dict[str, Any]) -> list[str]:
    narrowest, widest = found["peak_width"]
    return [
        f"Learned from {found['pixels']} pixel{'s' * (found['pixels'] != 1)}: "
        f"{found['peak_regions']} peak regions over {found['peak_share']:.0%} of the axis, "
        f"peaks {narrowest:g} to {widest:g} points wide.",
        f"For these data, ASLS would need --lam {shown(found['asls_lam'])} "
        f"and SNIP --m {found['snip_m']}.",
    ]


def job_lines(result: dict[str, Any]) -> list[str]:
    lines = [step_text(entry) for entry in result["steps"]]
    if result["parameters"]:
        scale = result["parameters"]["baseline_scale"]
        rest = f"; {100 * (1 - scale):g}% stays in. --baseline-scale 1 removes all of it"
        lines.append(f"Subtracted {100 * scale:g}% of the estimated baseline{rest * (scale < 1)}.")
        if unchanged := result["unchanged_pixels"]:
            lines.append(f"{unchanged:,} of {result['pixels']:,} pixels have no baseline.")
        if learned := result["parameters"].get("learned"):
            lines += _learned_lines(learned["summary"])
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
