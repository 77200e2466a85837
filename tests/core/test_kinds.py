"""Every step obeys what a spectrum is. The other way of storing it is the reference."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyimzml.ImzMLWriter import ImzMLWriter
from ragged import Ragged

from massflow import (
    MassflowWarning,
    MSIPreprocessor,
    Recipe,
    Slide,
    estimate_baseline,
    feature_table,
    open_slide,
)
from massflow.baseline.catalogue import METHODS

BASELINES = [{"step": "baseline", "method": name} for name in METHODS]
SMOOTHINGS = [{"step": "smooth", "method": m} for m in ("savgol", "gaussian", "moving_average")]
OTHERS = [{"step": "normalize", "method": m} for m in ("tic", "rms", "median")] + [
    {"step": "resample", "mz_step": 0.02, "mz_range": [400, 450], "keep": keep}
    for keep in ("sum", "height")
]
seeds = st.integers(0, 10_000)


def each(steps):
    return pytest.mark.parametrize("step", steps, ids=lambda s: s.get("method") or s.get("keep"))


def kind_of(slide):
    return str(slide._data.kind)


def quietly(step, slide):
    with warnings.catch_warnings(action="ignore", category=MassflowWarning):
        return list(Recipe([step]).apply(slide))


def orbitrap(seed, flank, own_axes):
    """The same four pixels with their zeros, and with only ``flank`` of them beside each peak."""
    rng, mz = np.random.default_rng(seed), np.linspace(400**-0.5, 450**-0.5, 9000) ** -2
    at, sigma = np.arange(150, 8900, 220) + rng.uniform(-60, 60, 40), rng.uniform(1.5, 3)
    heights = rng.lognormal(8, 1, (4, 40)) + 300
    rows = heights @ np.exp(-0.5 * ((np.arange(9000) - at[:, None]) / sigma) ** 2)
    rows[rows < 20] = 0
    kept = np.array([np.convolve(row > 0, np.ones(2 * flank + 1), "same") > 0 for row in rows])
    if own_axes:
        dropped = Ragged([mz[k] for k in kept], [r[k] for r, k in zip(rows, kept, strict=True)])
        dropped = dropped.slide()
    else:
        dropped = Slide(rows[None][..., kept.any(axis=0)], mz[kept.any(axis=0)])
    return Slide(rows[None], mz), dropped, np.interp(at, np.arange(9000), mz)


def tof(seed=0, points=6000):
    rng, mz = np.random.default_rng(seed), np.linspace(500**0.5, 1500**0.5, points) ** 2
    peaks = np.exp(-0.5 * (mz - rng.uniform(500, 1500, (40, 1))) ** 2 / 0.6**2).sum(axis=0)
    under = 200 + 900 * np.exp((500 - mz) / 300) * rng.uniform(0.8, 1.2, (6, 1))
    return mz, under + 1500 * peaks + rng.normal(0, 8, under.shape), under


def without(mz, *holes):
    return ~np.any([(mz > low) & (mz < high) for low, high in holes], axis=0)


@each(BASELINES + SMOOTHINGS + OTHERS)
@settings(max_examples=4)
@given(seeds, st.integers(0, 4), st.booleans())
def test_stored_and_dropped_zeros_agree(step, seed, flank, own_axes):
    stored, dropped, _ = orbitrap(seed, flank, own_axes)
    assert kind_of(dropped) == "profile with zeros dropped"
    for whole, part in zip(quietly(step, stored), quietly(step, dropped), strict=True):
        expected = np.interp(part.mz_list, whole.mz_list, whole.intensity)
        peak = np.median(np.sort(np.nan_to_num(expected))[-200:])
        assert_allclose(part.intensity, expected, rtol=0.01, atol=0.01 * peak)


@pytest.mark.filterwarnings("ignore:The ends of these windows")
@given(seeds, st.integers(0, 4), st.booleans(), st.floats(0.03, 0.3), st.booleans())
def test_stored_and_dropped_zeros_give_the_same_areas(seed, flank, own_axes, half, line):
    stored, dropped, centres = orbitrap(seed, flank, own_axes)
    windows = [(f"ion {k}", mz + half / 3, half, line) for k, mz in enumerate(centres[1:-1])]
    whole, part = (feature_table(slide, windows).areas for slide in (stored, dropped))
    assert_allclose(part, whole, rtol=0.01, atol=0.01 * np.median(whole))


def test_a_stray_zero_beside_a_sample_costs_no_more_than_in_a_plain_trapezoid():
    _, dropped, centres = orbitrap(1, 1, True)
    axes, rows = [], []
    for spectrum in dropped:
        at = np.searchsorted(spectrum.mz_list, centres[5])
        axes.append(np.insert(spectrum.mz_list, at + 1, spectrum.mz_list[at] + 2e-5))
        rows.append(np.insert(spectrum.intensity, at + 1, 0))
    areas = feature_table(Ragged(axes, rows).slide(), [("ion", centres[5], 0.15, False)]).areas
    for area, mz, row in zip(areas[:, 0], axes, rows, strict=True):
        near = np.abs(mz - centres[5]) < 0.15
        assert area >= 0.999 * np.trapezoid(row[near], mz[near])


# auto learns one model for all of a slide's ranges, so it is held to the truth instead.
@each([step for step in BASELINES if step["method"] != "auto"] + SMOOTHINGS)
@settings(max_examples=4)
@given(seeds, st.floats(600, 900), st.floats(15, 200), st.booleans())
def test_ranges_with_holes_between_them_equal_each_range_alone(step, seed, low, width, own_axes):
    mz, rows, _ = tof(seed, 3000)
    kept = without(mz, (low, low + width), (1250, 1300))
    whole = Slide(rows[None][..., kept], mz[kept])
    if own_axes:
        whole = Ragged([mz[kept]] * len(rows), rows[:, kept]).slide()
    assert kind_of(whole) == "profile in ranges"
    parts = np.split(np.flatnonzero(kept), np.flatnonzero(np.diff(np.flatnonzero(kept)) > 1) + 1)
    alone = [quietly(step, Slide(rows[None][..., part], mz[part])) for part in parts]
    expected = np.hstack([[spectrum.intensity for spectrum in part] for part in alone])
    assert_allclose([s.intensity for s in quietly(step, whole)], expected, atol=1e-6)


def test_a_hole_between_ranges_has_no_area():
    mz, rows, _ = tof()
    slide = Slide(rows[None][..., (kept := without(mz, (850, 1200)))], mz[kept])
    with pytest.warns(MassflowWarning):
        table = feature_table(slide, [(str(at), at, 6, False) for at in (846, 850, 1000)])
    near = (mz >= 840) & (mz <= 850)
    assert table.status == ("partial", "cut off", "outside") and np.isnan(table.areas[:, 1:]).all()
    assert_allclose(table.areas[:, 0], np.trapezoid(rows[:, near], mz[near]))


@given(seeds, st.floats(0, 0.15), st.sampled_from(["f4", "f8"]))
def test_uneven_and_jittered_profiles_are_plain_curves(seed, jitter, dtype):
    mz, rows, _ = tof(seed, 3000)
    mz += jitter * np.gradient(mz) * np.random.default_rng(seed).uniform(-1, 1, len(mz))
    assert kind_of(Slide(rows[None], mz.astype(dtype))) == "profile"


@pytest.mark.parametrize(("first", "count", "value"), [(900, 5, -1), (900, 40, -1), (10, 5, 0)])
@pytest.mark.parametrize("method", ["asls", "snip"])
def test_dead_channels_that_only_the_slide_shows_are_bridged_and_named(first, count, value, method):
    mz, rows, _ = tof()
    live = np.delete(np.arange(len(mz)), np.s_[first : first + count])
    lines = np.array([np.interp(np.arange(len(mz)), live, row[live]) for row in rows])
    sound = MSIPreprocessor.baseline_correction(Slide(lines[None], mz), method)[1]
    rows[:, first : first + count] = value
    corrected, baseline = MSIPreprocessor.baseline_correction(Slide(rows[None], mz), method)
    assert_allclose(baseline.intensity, sound.intensity, rtol=1e-4)
    (finding,) = (each for each in corrected.check() if each.code == "dead_channel")
    remedy = json.loads(finding.remedy.rpartition("mz = ")[2].rstrip("."))
    assert_allclose(remedy, mz[first : first + count])


def test_one_spectrum_of_centroids_is_not_smoothed_either():
    slide = Slide([[[3.0, 90, 4, 9]]], [500, 501, 650, 700], metadata={"spectrum_type": "centroid"})
    with pytest.warns(MassflowWarning, match="cannot be smoothed"):
        assert Recipe([{"step": "smooth"}]).apply(slide[0]).intensity.tolist() == [3, 90, 4, 9]


def test_centroids_that_the_user_has_called_so_are_summed_without_a_warning():
    slide = Slide([[[3.0, 4, 9]]], [500, 500.1, 700], metadata={"spectrum_type": "centroid"})
    assert feature_table(slide, [("a", 500, 0.5)]).areas.tolist() == [[7]]


def test_a_dead_channel_can_be_made_a_gap():
    mz, rows, _ = tof()
    snip, dead = {"step": "baseline", "method": "snip"}, np.where(mz == mz[900], 0, rows)
    mended = Recipe([{"step": "gaps", "mz": [mz[900]]}, snip]).apply(Slide(dead[None], mz))
    expected = np.array(Recipe([snip]).apply(Slide(rows[None], mz)).intensity)
    expected[:, 900] = np.nan
    assert_allclose(mended.intensity, expected, atol=10)


def test_a_gap_spares_the_other_ions_of_a_pixel_without_a_centroid_there():
    axes = [np.array([300, 490, 500.001, 520]), np.array([300, 490, 520.0])]
    slide = Ragged(axes, [np.ones(4), np.ones(3)]).slide(spectrum_type="centroid")
    with pytest.warns(MassflowWarning, match="nearest centroid"):
        single = Recipe([{"step": "gaps", "mz": [500]}]).apply(slide)
    for after in single, Recipe([{"step": "gaps", "mz": [[499.99, 500.01]]}]).apply(slide):
        assert_array_equal(after[0].intensity, [1, 1, np.nan, 1])
        assert_array_equal(after[1].intensity, [1, 1, 1])


@pytest.mark.parametrize("suffix", [".imzML", ".zarr", ".h5"])
def test_centroids_on_a_grid_are_summed_also_after_saving(suffix, tmp_path):
    mz, rows = np.arange(500, 510, 0.02), np.zeros((6, 500))
    rows[:, 50::40] = np.arange(1, 7)[:, None] * np.linspace(1000, 3000, 12)
    Slide(rows[None], mz).save(tmp_path / f"grid{suffix}")
    for slide in Slide(rows[None], mz), open_slide(tmp_path / f"grid{suffix}"):
        with pytest.warns(MassflowWarning, match="summed"):
            assert_allclose(feature_table(slide, [("ion", 501, 0.1)]).areas[:, 0], rows[:, 50])


def test_centroids_that_repeat_an_mz_are_summed():
    mz = np.repeat(np.sort(np.append(np.random.default_rng(0).uniform(400, 900, 30), 760.585)), 8)
    slide = Ragged([mz] * 6, [np.full(len(mz), 10.0 * k) for k in range(1, 7)]).slide()
    with pytest.warns(MassflowWarning, match="summed"):
        areas = feature_table(slide, [("ion", 760.585, "10ppm")]).areas
    assert areas[:, 0].tolist() == [80 * k for k in range(1, 7)]


def test_a_stated_type_overrides_and_an_untold_one_names_the_option(tmp_path, cli):
    Slide(np.array([[[1.0, 5, 2]]]), [100, 101, 103]).save("short.npz")
    with pytest.warns(MassflowWarning, match="spectrum_type"):
        feature_table(open_slide("short.npz"), [("ion", 101.5, 1.5, False)])
    assert kind_of(open_slide("short.npz", spectrum_type="centroid")) == "centroids"
    assert "centroids" in cli("info", "short.npz", "--spectrum-type", "centroid").output


@pytest.mark.parametrize("step", [0.1, 0.25])
def test_resampling_keeps_areas_by_height_and_counts_otherwise(step):
    mz, rows, _ = tof()
    slide, window = Slide(rows[None], mz), [("wide", 900, 100, False)]
    by_height = feature_table(slide.resample(step, keep="height"), window).areas
    assert_allclose(by_height, feature_table(slide, window).areas, rtol=3e-3)
    summed = feature_table(slide.resample(step), window)
    assert_allclose(summed.areas[:, 0], rows[:, np.abs(mz - 900) <= 100].sum(axis=1), rtol=3e-3)
    assert summed.record["spacing"] == "unit"


def test_an_ion_image_of_what_was_not_measured_is_nan():
    mz, rows, _ = tof()
    ranges = Slide(rows[:, kept := without(mz, (850, 1200))], mz[kept])
    sticks = Ragged([[500, 700], [600.0]], [[1, 2], [3.0]]).slide(spectrum_type="centroid")
    for slide, at, message in (
        (ranges, 5, "outside the slide's range"),
        (sticks, 5, "outside the slide's range"),
        (ranges, 1000, "outside the ranges"),
        (Slide(rows, mz), mz[10:12].mean(), "between two points"),
    ):
        with pytest.warns(MassflowWarning, match=message):
            assert np.isnan(slide.ion_image(at, 0.01)).all()
    for slide in sticks, sticks.resample(10):
        assert slide.ion_image(655, 0.01).tolist() == [[0, 0]]


@pytest.mark.parametrize("spacing", [44.026, 0.2], ids=["polymer", "isotopes"])
def test_labelled_centroids_whose_heights_run_like_a_curve_stay_centroids(spacing, tmp_path):
    rng, steps = np.random.default_rng(0), np.arange(13)
    mz = (np.array([[500], [1100], [1750], [2400]]) + spacing * steps).ravel()
    row = np.tile(1000 * np.exp(-0.5 * ((steps - 6) / 2.3) ** 2), 4)
    axes = mz * (1 + rng.normal(0, 5e-7, (6, len(mz))))
    with ImzMLWriter(str(tmp_path / "a.imzML"), mode="processed", spec_type="centroid") as file:
        for x, axis in enumerate(axes, 1):
            file.addSpectrum(axis, row, (x, 1, 1))
    assert kind_of(open_slide(tmp_path / "a.imzML")) == "centroids"


def test_a_few_uneven_points_show_no_holes():
    baseline = estimate_baseline(np.array([0, 0, 0, 1.0]), "rubberband", mz=[0, 10, 12, 14])
    assert baseline.tolist() == [0, 0, 0, 1]
