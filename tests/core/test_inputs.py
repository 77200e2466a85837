"""Every kind of input, and the rules that hold for all of them."""

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from conftest import spectra
from numpy.testing import assert_allclose, assert_array_equal

from massflow import MassflowWarning, MSIPreprocessor, Slide, SpectrumBaseModule, estimate_baseline
from massflow.baseline import ASLS, SNIP
from massflow.baseline.catalogue import METHODS

correct = MSIPreprocessor.baseline_correction
CUBE = spectra(30, 400).reshape(5, 6, 400)
MZ = np.linspace(100, 900, 400)


def test_scale_and_clip_follow_their_definition():
    estimate = estimate_baseline(CUBE, p=0.3)
    corrected, baseline = correct(CUBE, p=0.3)
    assert_array_equal(baseline, 0.6 * estimate)
    assert_array_equal(corrected, np.maximum(CUBE - baseline, 0))
    unclipped, _ = correct(CUBE, p=0.3, baseline_scale=1, clip=False)
    assert_array_equal(unclipped, CUBE - estimate)
    assert unclipped.min() < 0


def test_positional_order_method_objects_and_letter_case_agree():
    expected = 0.9 * estimate_baseline(CUBE, ASLS(lam=5e4, p=0.008, niter=3))
    assert_array_equal(correct(CUBE, "AsLS", 5e4, 0.008, 3, 0.9)[1], expected)
    expected = estimate_baseline(CUBE, SNIP(m=7, decreasing=False, epsilon=0))
    assert_array_equal(correct(CUBE, "snip", None, None, None, 1, 7, False, 0)[1], expected)


def test_a_spectrum_keeps_its_axis_and_coordinates():
    spectrum = SpectrumBaseModule(mz_list=MZ, intensity=CUBE[0, 0], coordinates=[3, 4, 0])
    corrected, baseline = correct(data=spectrum)
    assert_array_equal(corrected.mz_list, MZ)
    assert corrected.coordinates == [3, 4, 0]
    assert_array_equal([corrected.intensity, baseline], correct(CUBE[0, 0]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["dask", "zarr", "h5py"])
@pytest.mark.parametrize("chunks", [(5, 6, 400), (2, 4, 37)])
def test_lazy_arrays_give_the_same_bits_for_any_chunking(method, kind, chunks, tmp_path):
    with h5py.File(tmp_path / "cube.h5", "w") as file:
        data = {
            "dask": lambda: da.from_array(CUBE, chunks),
            "zarr": lambda: zarr.create_array(tmp_path / "cube", data=CUBE, chunks=chunks),
            "h5py": lambda: file.create_dataset("cube", data=CUBE, chunks=chunks),
        }[kind]()
        results = correct(data, method, mz=MZ)
        assert all(isinstance(result, da.Array) for result in results)
        assert_array_equal(dask.compute(*results), correct(CUBE, method, mz=MZ))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lazy", [False, True])
def test_xarray_keeps_its_coordinates(method, lazy):
    data = xr.DataArray(CUBE, {"mz": MZ, "x": np.arange(6) * 50}, ("y", "x", "mz"))
    data = data.transpose("mz", ...)
    data = data.chunk(mz=100, x=2) if lazy else data
    results = correct(data, method, axis="mz")
    for result, expected in zip(results, correct(CUBE, method, mz=MZ), strict=True):
        xr.testing.assert_identical(result, data.copy(data=np.moveaxis(expected, -1, 0)))
        assert isinstance(result.data, da.Array) == lazy


@pytest.mark.parametrize("method", METHODS)
def test_slides_and_spectra_equal_arrays(method):
    before = Slide(da.from_array(CUBE, (2, 3, 90)), MZ)
    corrected, baseline = correct(before, method)
    assert_array_equal([corrected.cube(), baseline.cube()], correct(CUBE, method, mz=MZ))
    assert (before.history, corrected.history[0]["method"]) == ([], method)
    assert_array_equal(correct(before[7], method)[1], correct(CUBE[1, 1], method, mz=MZ)[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_matrix_of_traces_works_in_either_orientation(method):
    assert_array_equal(correct(CUBE[0].T, method, axis=0)[0].T, correct(CUBE[0], method)[0])


@pytest.mark.parametrize("as_slide", [False, True])
def test_both_lazy_results_come_from_one_estimate(as_slide, monkeypatch):
    counts, estimate = [], ASLS._estimate
    monkeypatch.setattr(ASLS, "_estimate", lambda m, b: counts.append(len(b)) or estimate(m, b))
    results = correct(Slide(CUBE, MZ) if as_slide else da.from_array(CUBE, (2, 3, 90)))
    assert not counts
    dask.compute(*(result.intensity if as_slide else result for result in results))
    assert sum(counts) == 30


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "u8", "f2", "f4", ">f4", "f8"])
def test_result_type_and_unchanged_input(dtype):
    data = (CUBE / 3).astype(dtype)
    kept = data.copy()
    corrected, baseline = correct(data)
    assert corrected.dtype == baseline.dtype == np.result_type(data, np.float32)
    assert_allclose(baseline, correct(data.astype(float))[1], rtol=1e-6)
    assert_array_equal(data, kept)


def test_worker_count_changes_no_bit():
    data = spectra(700, 900, dtype="f4")
    assert_array_equal(correct(data, workers=1), correct(data, workers=5))
    assert_array_equal(correct(data)[0][333], correct(data[333])[0])


def test_falling_or_shuffled_mz_is_estimated_in_order_and_returned_as_given():
    order = np.random.default_rng(0).permutation(400)
    assert_array_equal(correct(CUBE[..., order], mz=MZ[order])[1], correct(CUBE)[1][..., order])


@pytest.mark.parametrize("shape", [(0,), (0, 50), (4, 0), (3, 1), (3, 2)])
def test_empty_and_short_input_gets_a_zero_baseline(shape):
    corrected, baseline = correct(np.full(shape, 5.0))
    assert_array_equal(corrected, np.full(shape, 5.0), strict=True)
    assert_array_equal(baseline, np.zeros(shape), strict=True)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"method": "snap"}, ValueError, "Choices: .*asls, snip"),
        ({"lam": -1}, ValueError, "lam must be a number from"),
        ({"lam": np.nan}, ValueError, "lam must be"),
        ({"p": 1}, ValueError, "p must be"),
        ({"niter": 2.5}, ValueError, "whole number"),
        ({"baseline_scale": 1.1}, ValueError, "from 0 to 1"),
        ({"workers": 0}, ValueError, "at least 1"),
        ({"axis": 3}, ValueError, "out of range"),
        ({"mz": MZ[:-1]}, ValueError, "399 values.*400 points"),
        ({"lamb": 5}, TypeError, "Did you mean 'lam'"),
        ({"data": "slide.imzML"}, TypeError, "open_slide"),
        ({"data": CUBE.astype(complex)}, TypeError, "real numbers"),
    ],
)
def test_mistakes_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        correct(**{"data": CUBE} | arguments)


def test_an_unused_positional_parameter_warns():
    with pytest.warns(MassflowWarning, match="snip does not use lam"):
        assert_array_equal(correct(CUBE, "snip", lam=1e5), correct(CUBE, "snip"))
