"""Each method against an independent version of its definition."""

import functools

import numpy as np
import plain
import pytest
from conftest import spectra
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pybaselines import Baseline
from scipy import interpolate, ndimage

from massflow import estimate_baseline
from massflow.baseline.geometric import Rubberband
from massflow.core.block import Block
from massflow.kernels.spline import best_spline

seeds = st.integers(0, 2**31)
types = st.sampled_from(["f4", "f8"])


def assert_close(ours, expected, y, tolerance):
    assert_allclose(ours, expected, rtol=0, atol=tolerance * np.abs(y).max())


@given(
    seeds,
    st.integers(30, 300),
    st.sampled_from([10, 1e4, 1e6]),
    st.integers(1, 12),
    st.sampled_from([0, 1e-3, 0.05]),
)
def test_arpls(seed, points, lam, niter, tol):
    y = spectra(10, points, seed)
    ours = estimate_baseline(y, "arpls", lam=lam, niter=niter, tol=tol)
    assert_close(ours, [plain.arpls(row, lam, niter, tol) for row in y], y, 1e-6)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_airpls_goes_on_when_its_residuals_have_become_tiny(dtype):
    y = (500 * np.exp(-0.5 * ((np.arange(2000) - 700) / 3) ** 2)).astype(dtype)
    assert_close(estimate_baseline(y, "airpls", tol=0), 0 * y, y, 1e-6)


@pytest.mark.filterwarnings("ignore:almost all baseline points")
@given(
    seeds,
    st.integers(30, 900),
    st.sampled_from([10, 1e4, 1e6]),
    st.integers(1, 51),
    st.sampled_from([1e-4, 1e-3, 0.05]),
)
def test_airpls_equals_pybaselines(seed, points, lam, niter, tol):
    y = spectra(10, points, seed)
    ours = estimate_baseline(y, "airpls", lam=lam, niter=niter, tol=tol)
    for row, baseline in zip(y, ours, strict=True):
        fit = functools.partial(Baseline().airpls, row, lam, tol=tol)
        expected, details = fit(max_iter=niter - 1)
        # A curve through just two points meets both, and rounding picks the side that they are on.
        solves = range(len(details["tol_history"]))
        if all(np.count_nonzero(fit(max_iter=i)[1]["weights"]) > 2 for i in solves):
            assert_close(baseline, expected, y, 1e-6)


@given(seeds, st.integers(9, 900), st.integers(0, 7), st.integers(1, 250), st.floats(0, 0.01))
def test_modpoly_equals_pybaselines(seed, points, degree, niter, tol):
    x, y = 500 + np.arange(points) ** 1.3, spectra(2, points, seed)
    expected = [Baseline(x).modpoly(row, degree, tol, niter)[0] for row in y]
    ours = estimate_baseline(y, "modpoly", mz=x, degree=degree, niter=niter, tol=tol)
    assert_close(ours, expected, y, 1e-9)


@given(seeds, st.integers(2, 900), st.integers(1, 60) | st.integers(1, 1000))
def test_rolling_ball_equals_pybaselines_and_is_cut_short_at_the_ends(seed, points, m):
    y = spectra(1, points, seed)[0]
    ours, opened = (estimate_baseline(y, method, m=m) for method in ("rolling_ball", "tophat"))
    means = [opened[max(i - m, 0) : i + m + 1].mean() for i in range(points)]
    assert_close(ours, means, y, 1e-12)
    if points > 2 * m:
        assert_close(ours[m:-m], Baseline().rolling_ball(y, m)[0][m:-m], y, 1e-12)


@given(seeds, st.integers(2, 14) | st.integers(2, 400), st.sampled_from([-2, -1, 0, 5]), types)
def test_locmin_also_with_tied_values_and_few_minima(seed, points, digits, dtype):
    y = spectra(1, points, seed, dtype)[0].round(digits)
    at = [i for i in range(2, points - 2) if min(y[i - 2 : i]) > y[i] <= min(y[i + 1 : i + 3])]
    knots = [0, *at, points - 1]
    expected = np.interp(np.arange(points), knots, y[knots]) if len(at) >= 2 else y.min()
    ours = estimate_baseline(y, "locmin")
    assert_close(ours, expected, y, 2 * np.finfo(dtype).eps)
    assert_array_equal(ours[at], y[at] if len(at) >= 2 else y.min())


@given(seeds, st.integers(3, 300), st.sampled_from([-1, 0, 5]))
def test_flatfit_also_with_tied_values(seed, points, digits):
    y = spectra(3, points, seed).round(digits)
    expected = [plain.smooth(row, plain.flatfit_weights(row), 1e3) for row in y]
    assert_close(estimate_baseline(y, "flatfit", lam=1e3), expected, y, 1e-8)


@given(seeds, st.integers(4, 500), st.floats(0, 1), st.sampled_from([1e-4, 1, 100]))
def test_mocca_flatfit_with_odd_and_even_windows(seed, points, p, smoothness):
    y = spectra(1, points, seed)[0]
    expected = plain.exact_smooth(y, plain.mocca_weights(y, p), smoothness * points**4)
    assert_close(
        estimate_baseline(y, "mocca_flatfit", p=p, smoothness=smoothness), expected, y, 1e-6
    )


@given(st.lists(st.tuples(st.integers(0, 25), st.integers(-9, 9)), min_size=2, max_size=25))
def test_rubberband_is_the_lowest_chord_even_with_repeated_mz(points):
    x, y = np.array(points, float).T
    expected = [
        min(
            b if a == c else b + (d - b) * (at - a) / (c - a)
            for a, b in points
            for c, d in points
            if a <= at <= c
        )
        for at in x
    ]
    assert_allclose(Rubberband()._baselines(Block.dense(y[None], x)), expected, atol=1e-12)


@given(seeds, st.integers(0, 20), st.booleans())
def test_polynomial_far_from_the_origin(seed, degree, with_regions):
    x, y = 1e4 + np.linspace(0, 1, 400) ** 1.5, spectra(1, 400, seed)[0]
    regions = (
        [(x[0], x[70]), (x[90], x[190]), (x[230], x[310]), (x[330], 2e4)] if with_regions else None
    )
    used = np.any([(x >= low) & (x <= high) for low, high in regions or [(0, 2e4)]], axis=0)
    expected = np.polynomial.Chebyshev.fit(x[used] - 1e4, y[used], degree)(x - 1e4)
    assert_close(
        estimate_baseline(y, "polynomial", mz=x, degree=degree, regions=regions), expected, y, 1e-8
    )


def test_polynomial_regions_that_miss_the_axis_are_refused():
    with pytest.raises(ValueError, match=r"regions hold 0 points.*from 0 to 99"):
        estimate_baseline(spectra(1, 100), "polynomial", regions="500:600")
    with pytest.raises(ValueError, match="pairs"):
        estimate_baseline(spectra(1, 100), "polynomial", regions=[(9, 3)])


@given(seeds, st.integers(2, 900), st.integers(1, 1000), types)
def test_tophat(seed, points, m, dtype):
    y = spectra(2, points, seed, dtype)
    eroded = ndimage.minimum_filter1d(y, 2 * m + 1, mode="nearest")
    expected = ndimage.maximum_filter1d(eroded, 2 * m + 1, mode="nearest")
    assert_array_equal(estimate_baseline(y, "tophat", m=m), expected)


@given(
    seeds,
    st.integers(3, 100) | st.integers(900, 1500),
    st.integers(1, 50) | st.integers(150, 700),
    types,
)
def test_median_with_narrow_and_wide_windows(seed, points, m, dtype):
    y, half = spectra(2, points, seed, dtype).round(), min(m, (points - 1) // 2)
    mirrored = np.pad(y, [(0, 0), (half, half)], "symmetric")
    expected = np.median(np.lib.stride_tricks.sliding_window_view(mirrored, 2 * half + 1, 1), 2)
    assert_array_equal(estimate_baseline(y, "median", m=m), expected)


@given(seeds, st.integers(10, 1500), st.integers(10, 100), st.integers(0, 12), st.floats(0, 1))
def test_chang(seed, points, segments, window, threshold):
    y, parameters = spectra(1, points, seed)[0], {"segments": segments, "signal_window": window}
    at, noise = plain.chang_points(y, **parameters)
    expected = np.interp(np.arange(points), at, y[at]) + 4 * (threshold - 0.5) * noise
    assert_close(
        estimate_baseline(y, "chang", threshold=threshold, **parameters), expected, y, 1e-12
    )


def test_chang_spline_equals_scipy_at_the_same_smoothness():
    y = spectra(1, 1500)[0]
    at, _ = plain.chang_points(y, bfraction=0.9, signal_window=2)
    expected = interpolate.make_smoothing_spline(at, y[at], lam=best_spline(at, y[at])[0])
    ours = estimate_baseline(y, "chang", bfraction=0.9, signal_window=2, interpolation="spline")
    assert_close(ours, expected(np.arange(1500)), y, 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_spline_chooses_the_smoothness_that_scipy_does(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.choice(400, 300, replace=False))
    y = np.sin(x / 6) + rng.normal(0, 0.2, 300)  # wavy: SciPy searches only up to lam = n
    assert_close(best_spline(x, y)[1], interpolate.make_smoothing_spline(x, y)(x), y, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [1e-6, 1e7, 1e9, 1e12, 1e16, 1e22, 1e30])
def test_the_solver_holds_at_any_lam(lam):
    y = spectra(1, 42_388)[0]
    first = plain.exact_smooth(y, np.ones(len(y)), lam)
    second = plain.exact_smooth(y, np.where(y > first, 0.001, 0.999), lam)
    assert_close(estimate_baseline(y, lam=lam, p=0.001, niter=2), second, y, 1e-8)


@pytest.mark.parametrize("smoothness", [1e-12, 1, 1e12])
def test_mocca_flatfit_holds_on_a_long_spectrum(smoothness):
    y = spectra(1, 42_388)[0]
    expected = plain.exact_smooth(y, plain.mocca_weights(y), smoothness * len(y) ** 4)
    assert_close(estimate_baseline(y, "mocca_flatfit", smoothness=smoothness), expected, y, 1e-6)


def test_lam_past_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"1e-06 to 1e\+30"):
        estimate_baseline(spectra(1, 10), lam=1e31)
