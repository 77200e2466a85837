"""How slides and spectra show in a notebook. Nothing is read from disk."""

from html import escape

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.kind import Kind
from .description import slide_rows
from .thinning import outline, thinned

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


def spectrum_card(
    mz: Array, intensity: Array, kind: Kind, coordinates: list[int], axis: str
) -> str:
    rows = [
        ("points", f"{len(mz):,}, {intensity.dtype.name}"),
        ("coordinates", str(coordinates)),
    ]
    x, y = thinned(mz, intensity, columns=_WIDTH)
    if not np.isfinite(y).any():
        return _card("Spectrum", rows)
    ends = (axis, x[0], x[-1]), ("intensity", np.nanmin(y), np.nanmax(y))
    rows += [(name, f"{low:g} to {high:g}") for name, low, high in ends]
    path = _path(*outline(mz, intensity, kind, columns=_WIDTH))
    line = f'<path d="{path}" fill="none" stroke="#0072b2" stroke-width="0.8"/>'
    return f'{_card("Spectrum", rows)}<svg width="{_WIDTH}" height="{_HEIGHT}">{line}</svg>'


def _path(x: Array, y: Array) -> str:
    across = np.interp(x, (x[0], x[-1]), (0, _WIDTH))
    down = np.interp(y, (np.nanmin(y), np.nanmax(y)), (_HEIGHT - 1, 1))
    moves = np.where(np.append(True, np.isnan(y[:-1])), "M", "L")
    return "".join(f"{moves[i]}{across[i]:.1f},{down[i]:.1f}" for i in np.flatnonzero(~np.isnan(y)))
