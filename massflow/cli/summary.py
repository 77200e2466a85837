"""What the commands print about a finished job."""

from typing import Any

import numpy as np

from ..core.dataset import Dataset
from ..core.per_pixel import Values, readable
from ..core.step import class_of, meanings, step_text
from ..jobs import Outcome
from ..quality.metrics import METRICS
from ..version import __version__


def job_facts(before: Dataset, after: Dataset, outcome: Outcome) -> dict[str, Any]:
    """``method`` and ``parameters`` are those of the job's baseline step, if it has one."""
    steps = after.history[len(before.history) :]
    baseline: dict[str, Any] = next(
        (entry for entry in reversed(steps) if entry["step"] == "baseline"), {}
    )
    values = outcome.per_pixel
    sizes = values.get("baseline_rmse")
    return {
        "version": __version__,
        "pixels": len(after),
        "points": outcome.layout.points,
        "seconds": round(outcome.seconds, 3),
        "resumed_pixels": outcome.reused,
        "method": baseline.get("method"),
        "parameters": baseline.get("parameters"),
        "steps": steps,
        "unchanged_pixels": None if sizes is None else int((sizes == 0).sum()),
        "metrics": _medians({name: values[name] for name in METRICS if name in values}) or None,
        "medians": _medians(readable(values)),
    }


def _medians(values: Values) -> dict[str, float | None]:
    """Over the pixels where each is defined; None if there are none."""
    names = [name for name in dict.fromkeys([*meanings(), *values]) if name in values]
    finite = {name: values[name][np.isfinite(values[name])] for name in names}
    return {name: float(np.median(c)) if len(c) else None for name, c in finite.items()}


def job_lines(result: dict[str, Any], outcome: Outcome) -> list[str]:
    lines = [step_text(entry) for entry in result["steps"]]
    for entry in result["steps"]:
        lines += class_of(entry).remarks(entry, outcome.per_pixel)
    if result["medians"]:
        cells = [
            f"{name:<20}{'-' if value is None else f'{value:.4g}':<12}"
            for name, value in result["medians"].items()
        ]
        rows = (f"  {''.join(cells[i : i + 2])}".rstrip() for i in range(0, len(cells), 2))
        lines += ["Medians over the pixels:", *rows]
    return [f"  {line}" for line in lines]


def slides_done(results: list[dict[str, Any]], time: str = "") -> str:
    """The last line of a run over several slides, which names those that failed."""
    failed = [result["input"] for result in results if "error" in result]
    lost = f" Failed: {', '.join(failed)}." if failed else ""
    return f"{len(results) - len(failed)} of {len(results)} slides done{time}.{lost}"
