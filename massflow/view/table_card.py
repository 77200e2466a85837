"""How a table shows in a notebook: a summary and its first cells. No score is worked out."""

from html import escape

from ..core.units import count_of
from ..tables.view import View


def table_card(corner: View, table: View) -> str:
    verbs = ", ".join(entry["verb"] for entry in table.record.get("verbs", ())) or "none"
    (pixels, ions), slides = table.shape, count_of(len(set(table.owners.tolist())), "slide")
    title = f"{count_of(pixels, 'pixel')} of {slides} by {count_of(ions, 'ion')}. Verbs: {verbs}."
    more = ["…"] * (len(corner.ions) < ions)
    rows = [["slide", *"xyz", *corner.names, *more]]
    for owner, place, areas in zip(corner.owners, corner.coordinates, corner.matrix(), strict=True):
        rows.append(
            [table.slides[owner].sample, *map(str, place), *(f"{a:.4g}" for a in areas), *more]
        )
    rows += [["…"]] * (len(corner.pixels) < pixels)
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f"<p><b>FeatureTable</b>: {title}</p><table><tr>{'</tr><tr>'.join(lines)}</tr></table>"
