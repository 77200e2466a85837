"""A point at the end of its number type hides no peak."""

import numpy as np
import pytest

from massflow import MSIPreprocessor, Slide, feature_table

MZ, CENTRES = np.arange(100, 200, 0.05), np.linspace(104, 196, 12)
pytestmark = pytest.mark.filterwarnings("ignore:Windows of fewer than six points")


def counts(places):
    peaks = np.geomspace(60, 4000, 12) @ np.exp(-0.5 * ((MZ - CENTRES[:, None]) / 0.15) ** 2)
    values = np.random.default_rng(0).poisson(20 + peaks, (6, 6, len(MZ))).astype(np.uint32)
    values[places] = 2**32 - 1
    return Slide(values, MZ)


def found(mz):
    return int((np.abs(np.array(mz) - CENTRES[:, None]).min(axis=1) < 0.1).sum())


@pytest.mark.parametrize("places", [np.s_[2, 3, 701], np.s_[2, 3, 703:706], np.s_[:, :, 704]])
def test_every_peak_is_found_beside_a_saturated_point(places):
    slide = counts(places)
    for options in ({}, {"snr": 5}):
        assert found([c.mz for c in feature_table(slide, **options).compounds]) == 12
    assert found(MSIPreprocessor.pick_peaks(slide)[15].mz_list) == 12


def test_a_real_peak_of_that_height_is_picked():
    y = 4e9 * np.exp(-0.5 * ((MZ - 150) / 0.15) ** 2) + np.random.default_rng(0).poisson(20, 2000)
    picked = MSIPreprocessor.pick_peaks(Slide(y[None], MZ))[0]
    assert picked.intensity.max() == pytest.approx(4e9, rel=0.02)
