import numpy as np
import pytest
from imzml_maker import Pair
from numpy.testing import assert_allclose, assert_array_equal

from massflow import MSIPreprocessor, Slide, open_slide


@pytest.fixture
def made(tmp_path):
    return lambda spectra: open_slide(Pair(spectra, types=("f8", "f8")).write(tmp_path))


def drifting(count=5):
    rng = np.random.default_rng(0)
    axes = [(10 + rng.random() / 50 + np.arange(300 + i) / 100) ** 2 for i in range(count)]
    return [(mz, rng.random(len(mz))) for mz in axes]


@pytest.mark.parametrize("step", [None, 0.01, "3Da", "300ppm", 1e4])
def test_total_intensity_is_conserved_in_any_order(step, made):
    spectra = drifting()
    spectra[1] = spectra[1][0][::-1], spectra[1][1]
    spectra[2] = np.repeat(spectra[2][0], 2), np.repeat(spectra[2][1], 2)
    spectra[3] = np.empty(0), np.empty(0)
    values = made(spectra).resample(step).intensity.compute()
    assert_allclose(values.sum(axis=1), [y.sum() for _, y in spectra], rtol=1e-12)
    assert values.min() >= 0


def test_a_profile_is_shared_out_as_its_running_sum_says(made):
    spectra = drifting()
    slide = made(spectra).resample(0.13)
    assert_allclose(slide.mz / 0.13, np.round(slide.mz / 0.13))
    edges = np.append(slide.mz - 0.065, slide.mz[-1] + 0.065)
    for pixel, (mz, y) in zip(slide, spectra, strict=True):
        middles = (mz[1:] + mz[:-1]) / 2
        expected = np.diff(np.interp(edges, middles, np.cumsum(y)[:-1], np.nan, np.nan))
        inner = np.isfinite(expected)
        assert_allclose(pixel.intensity[inner], expected[inner], atol=1e-10)


def test_nothing_is_drawn_across_gaps(made):
    islands = np.concatenate([100 + np.arange(30) / 100, [120, 130], 150 + np.arange(30) / 100])
    spectra = [(islands + i / 1000, np.ones(62)) for i in range(3)]
    spectra.append((np.array([105.0, 115, 125]), np.ones(3)))
    for pixel, (mz, _) in zip(made(spectra).resample(0.004), spectra, strict=True):
        distance = np.abs(pixel.mz_list[pixel.intensity != 0, None] - mz).min(axis=1)
        assert distance.max() <= 0.005 + 0.002 + 1e-9


def test_centroids_fall_whole_into_the_nearest_bin(made):
    rng = np.random.default_rng(0)
    spectra = [(np.sort(rng.uniform(100, 900, 50)), rng.random(50)) for _ in range(4)]
    slide = made(spectra).resample("500ppm")
    assert_allclose(slide.mz[1:] / slide.mz[:-1], 1.0005, rtol=1e-12)
    for pixel, (mz, y) in zip(slide, spectra, strict=True):
        nearest = np.abs(np.log(mz[:, None] / slide.mz)).argmin(axis=1)
        assert_allclose(pixel.intensity, np.bincount(nearest, y, len(slide.mz)))


def test_the_same_grid_changes_nothing_and_gaps_stay_gaps():
    values = np.arange(60.0).reshape(3, 20)
    values[1, 5], values[2] = np.nan, np.nan
    for mz in (100 + np.arange(20) / 2, np.arange(1000, 1020) * 0.1):
        slide = Slide(values, mz).resample()
        assert_allclose(slide.mz, mz)
        assert_allclose(slide.intensity, values, atol=1e-9)
    assert_allclose(Slide(values, mz).resample(0.1, (100.3, 100.8)).intensity, values[:, 3:9])


def test_the_mean_of_per_pixel_axes_is_that_of_the_resampled_slide(made):
    spectra = drifting()
    spectra[1][1][40:60], spectra[4][1][:] = np.nan, np.nan
    slide = made(spectra)
    mean, resampled = slide.mean_spectrum(), slide.resample()
    assert_array_equal(mean.mz_list, resampled.mz)
    assert_allclose(mean.intensity, np.nanmean(resampled.intensity.compute(), axis=0))


def test_a_kept_baseline_is_resampled_too(made, tmp_path):
    slide = made(drifting())
    corrected, baseline = MSIPreprocessor.baseline_correction(slide, "snip", m=9)
    corrected.resample(0.5).save(tmp_path / "out.npz", keep_baseline=True)
    with np.load(tmp_path / "out.npz") as stored:
        assert_allclose(stored["baseline"].sum(axis=1), [b.intensity.sum() for b in baseline])


def test_the_command_records_the_step(tmp_path, cli):
    path = Pair(drifting()).write(tmp_path)
    cli("convert", path, "out.imzML", "--resample", "0.5", "--mz-range", 110, 120)
    slide = open_slide("out.imzML")
    assert_array_equal(slide.mz, np.arange(110, 120.1, 0.5))
    assert slide.history[0]["parameters"] == {"mz_step": "0.5Da", "mz_range": [110, 120]}
    for step, message in (("1e-9", "limit"), ("1e-320ppm", "limit"), ("fine", "10ppm")):
        assert message in cli("convert", path, "a.zarr", "--resample", step, status=1).stderr
    with pytest.raises(ValueError, match="above 0"):
        Slide(np.ones((1, 3)), [0, 1, 2]).resample("5ppm")
