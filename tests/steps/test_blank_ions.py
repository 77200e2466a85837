import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from ragged import Ragged

from massflow import MassflowWarning, MSIPreprocessor, Recipe, Slide

IONS = np.sort(np.random.default_rng(0).uniform(300, 900, 40))
MATRIX = np.arange(40) % 2 == 0
OFF = np.arange(80) < 30


def heights(off, seed):
    """Matrix ions are in most pixels, and the others on the tissue."""
    rng = np.random.default_rng(seed)
    there = (rng.random((len(off), 40)) < 0.9) & (MATRIX | ~off[:, None])
    return there * rng.uniform(50, 150, there.shape)


def centroids(table, ppm=0, seed=0):
    rng = np.random.default_rng(seed)
    axes = [(IONS * (1 + 1e-6 * rng.normal(ppm, 3, 40)))[row > 0] for row in table]
    slide = Ragged(axes, [row[row > 0] for row in table]).slide()
    slide.metadata["spectrum_type"] = "centroid"
    return slide


def assert_subtracted(result, table, blank, clip=True):
    expected = np.maximum(table - blank, 0) if clip else table - blank
    ours = np.concatenate([pixel.intensity for pixel in result])
    # A window holds all but the furthest strays of its ion.
    assert np.isclose(ours, expected[table > 0], atol=4).mean() > 0.99


@pytest.mark.parametrize("clip", [True, False])
def test_the_mean_of_each_ion_off_the_tissue_is_subtracted(clip, tmp_path):
    slide = centroids(table := heights(OFF, 1))
    result = MSIPreprocessor.subtract_blank(slide, mask=OFF, clip=clip)
    assert_subtracted(result, table, table[OFF].mean(axis=0), clip)
    assert_array_equal(result[50].mz_list, slide[50].mz_list)
    own = ~MATRIX[table[50] > 0]
    assert_array_equal(result[50].intensity[own], slide[50].intensity[own])
    result.save(tmp_path / "out.zarr")
    again = Recipe.read(tmp_path / "out.zarr").apply(slide)
    assert_array_equal(again[50].intensity, result[50].intensity)


def test_the_blank_may_be_a_slide_or_one_spectrum():
    slide, blank = centroids(table := heights(OFF, 1)), heights(OFF[:12], 2)
    other = centroids(blank, seed=3)
    assert_subtracted(MSIPreprocessor.subtract_blank(slide, other), table, blank.mean(axis=0))
    assert_subtracted(MSIPreprocessor.subtract_blank(slide, other[0]), table, blank[0])


def test_an_ion_that_is_split_in_two_loses_the_blank_once():
    slide = centroids(np.full((40, 40), 100.0))
    split = Ragged([np.repeat(s.mz_list, 2) for s in slide], [np.tile([25.0, 75], 40)] * 40).slide()
    split.metadata["spectrum_type"] = "centroid"
    blank = Slide(np.full((1, 1, 40), 40.0), IONS, metadata={"spectrum_type": "centroid"})
    result = MSIPreprocessor.subtract_blank(split, blank)[0].intensity
    assert_allclose(np.median(result.reshape(-1, 2), axis=0), [15, 45])


def test_a_blank_that_does_not_fit_is_reported(slide):
    data = centroids(heights(OFF, 1))
    with pytest.warns(MassflowWarning, match="Only 0% of the blank"):
        result = MSIPreprocessor.subtract_blank(data, centroids(heights(OFF[:9], 2), ppm=200))
    assert_array_equal(result[0].intensity, data[0].intensity)
    with pytest.raises(ValueError, match="Pick its peaks"):
        MSIPreprocessor.subtract_blank(data, slide)
    with pytest.raises(ValueError, match="needs its m/z values"):
        MSIPreprocessor.subtract_blank(data, np.ones(40))
