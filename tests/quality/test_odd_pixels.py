import base64
import io
import re

import numpy as np
import pytest
from conftest import spectra
from matplotlib.image import imread
from scipy import ndimage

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


@pytest.mark.parametrize(
    "spot",
    [
        [(5, 4), (5, 5), (5, 6)],
        [(5, 5), (5, 6), (6, 5)],
        [(4, 4), (5, 5), (6, 6)],
        [(0, 0), (0, 1), (1, 0)],
        [(5, 5), (5, 6), (6, 5), (6, 6)],
    ],
)
def test_touching_hot_pixels_are_all_named(spot):
    cube = spectra(144, 100).reshape(12, 12, 100)
    for place, gain in zip(spot, (40, 20, 12, 10), strict=False):
        cube[place] *= gain
    found = odd(Slide(cube, np.arange(100)))
    assert sorted(found.pop("hot")) == [12 * y + x for y, x in spot] and not found


def test_single_hot_pixels_are_marked_on_a_large_slide(tmp_path):
    cube = np.random.default_rng(0).uniform(9, 10, (300, 400, 4)).astype("f4")
    cube[[31, 151, 271], [41, 201, 361]] *= 20
    MSIPreprocessor.normalize(Slide(cube, np.arange(4))).report(path := tmp_path / "report.html")
    (png,) = re.findall(r'base64,([^"]+)" alt="The total ion current', path.read_text("utf-8"))
    drawn = imread(io.BytesIO(base64.b64decode(png)))
    red = (drawn[..., 0] > 0.8) & (drawn[..., 1] < 0.4)
    rings = ndimage.find_objects(ndimage.label(red, np.ones((3, 3)))[0])
    assert [red[ring].shape[0] > 10 for ring in rings] == [True] * 3
    (down, across) = np.diff([[side.start for side in ring] for ring in rings], axis=0).T
    np.testing.assert_allclose(across / down, 160 / 120, rtol=0.05)


def test_ordinary_scatter_is_not_hot(real):
    assert odd(Simulation(Scene(40, 30, 300)).slide()) == {}
    assert odd(open_slide(real / "tissue.d")) == {}
    assert odd(open_slide(real / "faint.d")).keys() == {"empty"}
