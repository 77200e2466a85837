"""What an alignment says of itself. ``summary`` is None where no ion recurs."""

from typing import Any

from ...core.units import count_of, rounded
from ...quality.findings import Finding
from .calibration import FEWEST_FOR_A_TILT

Summary = dict[str, Any] | None
_TOLERANCE = "If the m/z are far off, give the step align a tolerance, as a recipe can."


def findings(summary: Summary) -> list[Finding]:
    if summary is None:
        message = "No peak recurs from pixel to pixel, so the slide is not aligned."
        return [Finding("not_aligned", message, f"Check the spectrum type. {_TOLERANCE}")]
    found = []
    missed = [row["mz"] for row in summary.get("calibration", ()) if "before" not in row]
    if summary["verdict"] == "harmful":
        message = "Held-out peaks scatter more after alignment, so the pixels are left as they are."
        found.append(Finding("not_aligned", message, _TOLERANCE))
    if summary.get("found") == 0:
        message = f"None of the {summary['known']} reference m/z values matches a peak."
        remedy = f"The scale is left as it is. Check the values and the polarity. {_TOLERANCE}"
        found.append(Finding("not_calibrated", message, remedy))
    elif missed and summary["found"] < FEWEST_FOR_A_TILT:  # more have proved themselves
        message = f"No peak matches the reference m/z {', '.join(map(str, missed[:8]))}."
        found.append(Finding("not_calibrated", message, "The other values are used."))
    return found


def _scatter(summary: dict[str, Any]) -> str:
    before, after = summary["scatter_before"], summary["scatter_after"]
    if before is None or after is None:
        return ""
    return f" The scatter of held-out peaks went from {rounded(before)} to {rounded(after)} ppm."


def remarks(summary: Summary) -> list[str]:
    if summary is None:
        return []
    lines = {
        "aligned": [f"Aligned to {summary['anchors']:,} recurring peaks.{_scatter(summary)}"],
        "steady": ["The pixels show no drift between them."],
    }.get(summary["verdict"], [])
    if summary.get("columns"):
        lines = ["It is a peak table: all its peaks lie on one m/z grid, so it needs no alignment."]
    if "shift" not in summary:
        return lines + error_lines(summary)
    if summary["found"]:
        lines.append(
            f"Its m/z scale read {summary['shift']:+.2f} ppm from the study's, and was put on "
            f"that by {count_of(summary['found'], 'peak')}."
        )
    return lines


def error_lines(summary: dict[str, Any]) -> list[str]:
    """How far the peaks lie from known values."""
    lines = []
    if summary.get("error"):
        before, after = summary["error"]
        lines.append(
            f"{summary['found']:,} of {summary['known']:,} reference values were found; their RMS "
            f"error went from {rounded(before)} to {rounded(after)} ppm."
        )
    rows = [row for row in summary.get("calibration", ()) if "before" in row]
    if len(rows) <= 12:
        lines += [
            "  m/z {mz:.4f}: {before:+.2f} to {after:+.2f} ppm".format_map(row) for row in rows
        ]
    return lines


def sentence(summary: Summary) -> str:
    if summary is None or summary["verdict"] != "aligned":
        text = "No correction of m/z drift between pixels was applied."
    else:
        text = (
            "Each pixel's m/z axis was aligned to a consensus of "
            f"{summary['anchors']:,} recurring peaks by a robust, smooth warp.{_scatter(summary)}"
        )
    if summary and summary.get("found"):
        done = "put on its study's scale by" if "shift" in summary else "recalibrated on"
        text += f" The slide was {done} {summary['found']:,} reference m/z values."
    return text
