"""What holds for every baseline method."""

import numpy as np
import pytest
from conftest import spectra
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from massflow import MSIPreprocessor, estimate_baseline
from massflow.baseline.catalogue import METHODS
from massflow.core.array_source import ArraySource
from massflow.core.dataset import Dataset
from massflow.core.work import Work

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_every_short_length_gives_a_finite_result(method, dtype):
    for points in range(40):
        y = spectra(2, points, points, dtype)
        baseline = estimate_baseline(y, method)
        assert (baseline.shape, baseline.dtype) == (y.shape, y.dtype)
        assert np.isfinite(baseline).all()


@pytest.mark.parametrize("level", [0.0, 7.5, -3.0, 1e-300, 1e300])
def test_a_constant_is_its_own_baseline(method, level):
    assert_allclose(estimate_baseline(np.full(900, level), method), level, rtol=1e-7)


@pytest.mark.parametrize(("dtype", "power"), [("f8", -900), ("f8", 900), ("f4", -110), ("f4", 115)])
def test_tiny_and_huge_values_scale_the_baseline(method, dtype, power):
    y, parameters = spectra(3, 700, dtype=dtype), {"epsilon": 0} if method == "snip" else {}
    scaled = np.ldexp(estimate_baseline(np.ldexp(y, power), method, **parameters), -power)
    assert_allclose(scaled, estimate_baseline(y, method, **parameters), rtol=0, atol=1e-6 * y.max())


def test_negative_values_shift_the_baseline(method):
    # Some stopping rules, and the start of Chang's filter, depend on the level itself.
    fixed = {"tol": 0, "niter": 3}
    special = {"snip": {"epsilon": 0}, "chang": {"alpha": 0}, "airpls": fixed, "modpoly": fixed}
    y, parameters = spectra(3, 700), special.get(method, {})
    shifted = estimate_baseline(y - 1024, method, **parameters) + 1024
    assert_allclose(
        shifted, estimate_baseline(y, method, **parameters), rtol=0, atol=1e-6 * y.max()
    )


@given(
    gaps=st.lists(st.integers(0, 299), min_size=1, max_size=30),
    hole=st.sampled_from([np.nan, np.inf, -np.inf]),
)
def test_gaps_are_bridged_and_stay_gaps(method, gaps, hole):
    y, x = spectra(1, 300)[0], np.arange(300)
    y[gaps] = hole
    good = np.isfinite(y)
    corrected, baseline = MSIPreprocessor.baseline_correction(y, method, baseline_scale=1)
    assert_array_equal(np.isnan(corrected), ~good)
    assert_array_equal(np.isnan(baseline), ~good)
    bridged = estimate_baseline(np.interp(x, x[good], y[good]), method)
    assert_allclose(baseline[good], bridged[good], rtol=0, atol=1e-6)


def test_no_pixel_depends_on_another(method):
    y = spectra(21, 500)
    y[2], y[5], y[9], y[11, 40:90] = np.nan, 0, 1e300 * y[9], np.inf
    method = METHODS[method]()._prepare(
        Dataset(ArraySource(y, None)), Work()
    )  # once `auto` has learned
    corrected, _ = MSIPreprocessor.baseline_correction(y, method)
    assert np.isnan(corrected[2]).all()
    assert not corrected[5].any()
    assert_array_equal(
        corrected, [MSIPreprocessor.baseline_correction(row, method)[0] for row in y]
    )
