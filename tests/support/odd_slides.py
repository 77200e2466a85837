"""Slides that a view could trip over."""

import numpy as np
from conftest import ROOT, spectra

from massflow import Slide, open_slide


def _gaps():
    matrix = spectra(6, 300)
    matrix[0], matrix[1], matrix[2:, 50:70] = np.nan, 0, np.nan
    return Slide(matrix.reshape(2, 3, -1), np.arange(300))


ODD_SLIDES = {
    "own axes": lambda: open_slide(ROOT / "tests" / "stored" / "v1" / "own_axes.zarr"),
    "one spectrum": lambda: Slide(spectra(1, 300)[None], np.arange(300)),
    "gaps": _gaps,
    "planes": lambda: Slide(
        spectra(4, 300), np.arange(300), [[1, 1, 2], [2, 1, 2], [1, 1, 5], [3, 2, 5]]
    ),
    "no points": lambda: Slide(np.empty((1, 2, 0)), []),
}
