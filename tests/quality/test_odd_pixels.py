import re

import numpy as np
import pytest
from conftest import spectra

from massflow import MSIPreprocessor, Slide, open_slide
from massflow.core.work import Work
from massflow.quality.odd_pixels import OddPixels
from massflow.simulation import Scene, Simulation


def odd(slide):
    return {kind: at.tolist() for kind, at in OddPixels.of(slide._data, Work()).kinds.items()}


def test_the_report_counts_and_places_them(tmp_path):
    cube = spectra(120, 300).reshape(10, 12, 300)
    cube[0, :5], cube[3, 4, 17], cube[9, 11] = 0, np.nan, np.nan
    cube[6, 2:4] *= [[10], [20]]
    slide = Slide(cube, np.arange(300))
    assert odd(slide) == {"empty": [0, 1, 2, 3, 4], "NaN": [119, 40], "hot": [75, 74]}
    MSIPreprocessor.baseline_correction(slide, "auto")[0].report(path := tmp_path / "report.html")
    text = path.read_text()
    assert re.findall(r": (\d+) of 120 pixels", text) == ["5", "2", "2"]
    assert "x=4, y=7 (pixel 75" in text and "x=5, y=1 (pixel 4)" in text
    assert "No check raised" not in text


@pytest.mark.parametrize("shape", [(12, 12), (1, 144)])
def test_bright_tissue_its_edges_and_a_line_are_not_hot(shape):
    gain = np.ones((12, 12))
    gain[2:6, 2:6] = gain[9] = 30
    cube = (spectra(144, 100) * gain.reshape(-1, 1)).reshape(*shape, 100)
    assert odd(Slide(cube, np.arange(100))) == {}


def test_ordinary_scatter_is_not_hot(real):
    assert odd(Simulation(Scene(40, 30, 300)).slide()) == {}
    assert odd(open_slide(real / "tissue.d")) == {}
    assert odd(open_slide(real / "faint.d")).keys() == {"empty"}
