import json

import dask.array as da
import numpy as np
import plain
import pytest
import xarray as xr
from conftest import ROOT, spectra
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from massflow import (
    MSIPreprocessor,
    Slide,
    SpectrumBaseModule,
    __version__,
    baseline_quality,
    estimate_baseline,
    open_slide,
)

CUBE = spectra(12, 200).reshape(3, 4, 200)


@given(
    st.integers(0, 2**31),
    st.integers(3, 300),
    st.booleans(),
    st.sampled_from(["f4", "f8"]),
    st.sampled_from([0, 1e6]),
)
def test_metrics_follow_their_definitions(seed, points, clip, dtype, offset):
    y, baseline = (spectra(2, points, seed) + offset).astype(dtype)
    y[0], y[1] = baseline[0] + 9, baseline[1] - 9
    expected = plain.metrics(y.astype(float), baseline.astype(float), clip)
    assert baseline_quality(y, baseline, clip=clip) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_values_neither_overflow_nor_vanish(scale):
    y, baseline = spectra(2, 100)
    expected, ours = plain.metrics(y, baseline), baseline_quality(y * scale, baseline * scale)
    assert ours["corr_all"] == pytest.approx(expected["corr_all"])
    assert ours["residual_rmse"] / scale == pytest.approx(expected["residual_rmse"])


@given(st.integers(0, 2**31), st.integers(20, 90), st.sampled_from(["f4", "f8"]))
def test_gaps_anywhere_are_left_out(seed, points, dtype):
    y, baseline = spectra(2, points, seed, dtype).astype(float)
    gaps = np.random.default_rng(seed).choice(points, 3)
    expected = plain.metrics(np.delete(y, gaps), np.delete(baseline, gaps))
    y[gaps] = baseline[gaps] = np.nan
    expected["baseline_smoothness"] = np.sqrt(np.nanmean(np.diff(baseline, 2) ** 2))
    ours = baseline_quality(y.astype(dtype), baseline.astype(dtype))
    assert ours == pytest.approx(expected, rel=1e-9)


def test_gaps_are_left_out_and_an_empty_pixel_has_no_metrics():
    y, baseline = spectra(2, 100)
    expected = plain.metrics(y[9:-4], baseline[9:-4])
    y[:9], y[-4:], baseline[:9], baseline[-4:] = np.inf, np.nan, np.nan, np.nan
    assert baseline_quality(y, baseline) == pytest.approx(expected)
    for nothing in (np.empty(0), np.full(20, np.nan)):
        assert np.isnan(list(baseline_quality(nothing, nothing).values())).all()


@pytest.mark.parametrize(
    "kind",
    [
        lambda cube: da.from_array(cube, (2, 3, 70)),
        lambda cube: xr.DataArray(cube, dims=("y", "x", "mz")),
        lambda cube: Slide(cube, np.arange(200)),
        lambda cube: SpectrumBaseModule(None, cube[0, 0]),
    ],
)
def test_every_kind_of_input_gives_the_same_metrics(kind):
    expected = baseline_quality(CUBE, estimate_baseline(CUBE))
    for name, values in baseline_quality(kind(CUBE), estimate_baseline(kind(CUBE))).items():
        assert_array_equal(
            np.asarray(values).ravel(), expected[name].ravel()[: np.asarray(values).size]
        )


def test_shapes_that_differ_are_refused():
    with pytest.raises(ValueError, match=r"\(3, 4, 200\).*\(4, 200\)"):
        baseline_quality(CUBE, CUBE[0])


def test_the_command_stores_metrics_and_gives_their_medians(cli):
    sample = ROOT / "data" / "simulated.imzML"
    result = json.loads(cli("correct", sample, "out.zarr", "--method", "arpls", "--json").stdout)
    assert (result["method"], result["parameters"]["lam"], result["version"]) == (
        "arpls",
        1e6,
        __version__,
    )
    raw = open_slide(sample)
    expected = baseline_quality(raw, MSIPreprocessor.baseline_correction(raw, "arpls")[1])
    cli("convert", "out.zarr", "copy.zarr")
    for name, values in expected.items():
        assert_array_equal(xr.open_zarr("copy.zarr")[name], values)
        assert_allclose(result["metrics"][name], np.median(values))
    assert "tic_ratio" in cli("correct", sample, "other.zarr").stdout
