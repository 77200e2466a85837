"""A slide and its steps in a few words, for the terminal, notebooks and the report."""

from ..core.dataset import Dataset
from ..core.layout import Layout
from ..core.parameters import shown
from ..core.step import step_text
from ..core.units import count_of


def size_text(layout: Layout) -> str:
    return f"{count_of(layout.pixels, 'pixel')} x {layout.points_text}"


def place_text(slide: Dataset, pixel: int) -> str:
    x, y, z = slide.coordinates[pixel].tolist()
    return f"x={x}, y={y}" if (slide.coordinates[:, 2] == z).all() else f"x={x}, y={y}, z={z}"


def slide_rows(slide: Dataset) -> list[tuple[str, str]]:
    """Labels with their text. Reads no spectra."""
    mz = slide.layout.mz
    axis = "each pixel has its own" if mz is None else "shared"
    if mz is not None and len(mz):
        axis += f", {mz.min():g} to {mz.max():g}"
    sides = zip("xyz", slide.coordinates.T, strict=True)
    rows = [
        ("spectra", f"{size_text(slide.layout)}, {slide.layout.dtype.name}"),
        ("m/z axis", axis),
        ("extent", ", ".join(f"{side} {c.min()} to {c.max()}" for side, c in sides)),
    ]
    for key, value in slide.metadata.items():
        if isinstance(value, dict):
            value = ", ".join(f"{k}={shown(v)}" for k, v in value.items() if v is not None)
        rows.append((str(key).replace("_", " "), str(value)))
    return rows + [(f"step {i}", step_text(entry)) for i, entry in enumerate(slide.history, 1)]
