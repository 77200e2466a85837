import numpy as np
import pytest
from conftest import spectra
from numpy.testing import assert_allclose, assert_array_equal
from ragged import Ragged

from massflow import Slide

Y, MZ = spectra(4, 50), np.linspace(100, 149, 50)
PLACES = [[12, 5], [10, 5], [11, 7], [10, 6]]


def test_pixels_come_in_the_given_order_with_their_coordinates():
    slide = Slide(Y, MZ, PLACES)
    assert len(slide) == 4
    assert_array_equal(slide.coordinates, [[*place, 1] for place in PLACES])
    assert_array_equal([pixel.intensity for pixel in slide], Y)
    assert_array_equal(slide.intensity, Y)
    assert_array_equal(slide[-1].intensity, Y[3])
    assert_array_equal(slide.spectrum_at(11, 7).intensity, Y[2])
    with pytest.raises(KeyError, match="x=11, y=5"):
        slide.spectrum_at(11, 5)
    with pytest.raises(IndexError, match="4 pixels"):
        slide[4]


def test_images_cover_the_bounding_box():
    slide, cube = Slide(Y, MZ, PLACES), np.full((3, 3, 50), np.nan)
    for (x, y), spectrum in zip(PLACES, Y, strict=True):
        cube[y - 5, x - 10] = spectrum
    assert_array_equal(slide.cube(), cube)
    assert_allclose(slide.tic_image(), cube.sum(axis=2))
    assert_allclose(slide.ion_image(110, 1.0), cube[..., 9:12].sum(axis=2))
    assert_allclose(slide.ion_image(110, "10ppm"), cube[..., 10])
    assert_allclose(slide.mean_spectrum().intensity, Y.mean(axis=0))


def test_a_cube_needs_no_coordinates():
    slide = Slide(Y.reshape(2, 2, 50), MZ)
    assert_array_equal(slide.spectrum_at(1, 2).intensity, Y[2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y, MZ[1:], PLACES), "49 values"),
        ((Y, MZ, PLACES[1:]), r"\(4, 2\)"),
        ((Y[0], MZ), "pixels, points"),
    ],
)
def test_mismatches_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Slide(*arguments)


def test_a_cube_needs_one_axis_for_all_pixels():
    slide = Ragged([[100, 300], [200.0]], [[1, 2], [3.0]]).slide(spectrum_type="centroid")
    with pytest.raises(ValueError, match=r"own m/z axis.*resample"):
        slide.cube()
    assert_array_equal(slide.resample(100).cube(), [[[1, 0, 2], [0, 3, 0]]])
