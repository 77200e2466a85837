"""How slides and spectra show in a notebook. Nothing is read from disk."""

from html import escape

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from .description import slide_rows
from .thinning import thinned

_WIDTH, _HEIGHT = 420, 60


def _card(title: str, rows: list[tuple[str, str]]) -> str:
    left = 'style="text-align:left"'
    cells = "".join(
        f"<tr><th {left}>{escape(a)}</th><td {left}>{escape(b)}</td></tr>" for a, b in rows
    )
    return f"<table><caption {left}><b>{title}</b></caption>{cells}</table>"


def slide_card(slide: Dataset) -> str:
    files = [("file", path.name) for path in slide.source.files[:1]]
    return _card("Slide", files + slide_rows(slide, may_read=False))


def spectrum_card(mz: Array, intensity: Array, coordinates: list[int], axis: str) -> str:
    rows = [
        ("points", f"{len(mz):,}, {intensity.dtype.name}"),
        ("coordinates", str(coordinates)),
    ]
    x, y = thinned(mz, intensity, columns=_WIDTH)
    if not (finite := np.isfinite(y)).any():
        return _card("Spectrum", rows)
    low, high = np.nanmin(y), np.nanmax(y)
    rows += [(axis, f"{x[0]:g} to {x[-1]:g}"), ("intensity", f"{low:g} to {high:g}")]
    across = np.interp(x[finite], (x[0], x[-1]), (0, _WIDTH))
    down = np.interp(y[finite], (low, high), (_HEIGHT - 1, 1))
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across, down, strict=True))
    line = f'<polyline points="{points}" fill="none" stroke="#0072b2" stroke-width="0.8"/>'
    return f'{_card("Spectrum", rows)}<svg width="{_WIDTH}" height="{_HEIGHT}">{line}</svg>'
