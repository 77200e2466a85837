"""The measures of ``benchmarks/real.py``, with one seed each."""

import numpy as np
import pytest

from benchmarks import real_measures as measures
from massflow import MSIPreprocessor, feature_table, find_features, open_slide


@pytest.fixture(scope="module")
def vendor(real):
    return measures.spectra_of(open_slide(real / "faint_centroids.imzML"))


@pytest.fixture(scope="module")
def picked(real):
    slide = open_slide(real / "tissue_no_zeros.imzML")
    return measures.spectra_of(MSIPreprocessor.pick_peaks(slide))


def test_a_slide_that_hardly_drifts_is_hardly_moved(vendor):
    assert measures.largest_move(MSIPreprocessor.align(measures.slide_of(vendor)), 300, 1500) <= 20


def test_added_drift_is_taken_out(vendor, picked):
    for spectra, goals in ((vendor, (3, 6)), (picked, (2, 4))):
        assert (np.quantile(measures.added_drift_left(spectra, 0), [0.5, 0.9]) <= goals).all()


def test_a_decoy_has_no_features_and_a_rare_added_ion_is_measured(vendor):
    assert len(find_features(measures.decoy(vendor, 0))) <= 7
    assert measures.added_ion_error(vendor, 500.7, 0) <= 0.05


@pytest.mark.parametrize("run", ["faint", "tissue"])
def test_every_export_places_the_landmarks_and_zeros_change_nothing(real, run, vendor, picked):
    dense, sparse = (open_slide(real / f"{run}_{form}.imzML") for form in ("profiles", "no_zeros"))
    slides = dense, sparse, measures.slide_of(vendor if run == "faint" else picked)
    slides, marks = list(map(MSIPreprocessor.align, slides)), measures.landmarks(dense)
    found = list(map(find_features, slides))
    assert min(measures.placed(features, *marks).mean() for features in found) >= 0.95
    assert found[0] == found[1]
    one, other = (feature_table(slide, found[0]).areas for slide in slides[:2])
    assert np.allclose(one, other, rtol=1e-4, atol=0)
    assert min(measures.shared(found[0], found[2]), measures.shared(found[2], found[0])) >= 0.9


def test_the_vendors_peaks_are_picked_from_a_profile_without_zeros(real, vendor):
    ours = MSIPreprocessor.pick_peaks(open_slide(real / "faint_no_zeros.imzML"))
    assert measures.vendor_peaks_found(vendor, measures.spectra_of(ours)) >= 0.99
