"""Peak picking against peaks of known place and height."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from ragged import Ragged
from scipy import ndimage

from benchmarks.ion_scenes import INSTRUMENTS, ion_scene
from benchmarks.picking import scores
from massflow import MassflowWarning, Recipe, Slide, SpectrumBaseModule
from massflow import MSIPreprocessor as P
from massflow.baseline.catalogue import METHODS

AT = np.arange(6000)
MZ = 500 + 0.05 * AT
CENTRES = np.arange(200, 5900, 300) + np.linspace(0, 1, 19)  # in samples
TRUE = np.interp(CENTRES, AT, MZ)


def peaks(heights, sigma=3.0, centres=CENTRES):
    shapes = np.exp(-0.5 * ((AT - np.asarray(centres)[:, None]) / sigma) ** 2)
    return np.broadcast_to(heights, len(centres)) @ shapes


def noise(seed=0, shape=6000):
    return np.random.default_rng(seed).normal(size=shape)


def pick(y, mz=MZ, **keywords):
    return P.pick_peaks(SpectrumBaseModule(mz, y), **keywords)


def test_the_targets_are_met_on_a_drawn_slide():
    scene = ion_scene(INSTRUMENTS["linear TOF profile"], seed=50, side=8)
    picked = P.pick_peaks(P.baseline_correction(scene.slide)[0])
    recall, precision, error, _ = scores(scene, picked)
    assert min(recall, precision) >= 0.98 and error <= 1.5


@given(sigma=st.floats(1, 12), power=st.integers(-25, 25), dtype=st.sampled_from(["f4", "f8"]))
def test_clean_peaks_of_any_width_and_size_are_measured_finer_than_the_sampling(
    sigma, power, dtype
):
    heights = np.geomspace(1, 1000, 19) * 10.0**power
    picked = pick(peaks(heights, sigma).astype(dtype))
    assert_allclose(picked.mz_list, TRUE, atol=0.05 * 0.02)
    assert_allclose(picked.intensity, heights, rtol=0.02)
    assert picked.intensity.dtype == dtype


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_it_works_after_every_baseline_method(method, clip):
    clean = 300 * np.exp(-AT / 2500) + 100 + peaks(400)
    slide = Slide(np.random.default_rng(0).poisson(clean, (2, 3, 6000)), MZ)
    picked = list(P.pick_peaks(P.baseline_correction(slide, method, clip=clip)[0]))
    if method == "locmin":  # which runs through the peaks' own flanks
        assert all(len(spectrum) < 60 for spectrum in picked)
        return
    misses = [np.abs(spectrum.mz_list[:, None] - TRUE) for spectrum in picked]
    assert np.mean([miss.min(axis=0) < 0.05 for miss in misses]) == 1
    assert np.mean(np.concatenate([miss.min(axis=1) < 0.05 for miss in misses])) > 0.95


@pytest.mark.parametrize("clipped_at", [-np.inf, -1, 0, 0.5])
@pytest.mark.parametrize("blur", [0, 1.5])
def test_the_noise_is_measured_and_has_no_peaks(clipped_at, blur):
    white = noise(shape=(12, 6000))
    rough = ndimage.gaussian_filter1d(white, blur) if blur else white
    y = 5 * np.maximum(rough / rough.std() + peaks(30, 5), clipped_at)
    y -= y.min() if np.isfinite(clipped_at) else 0
    block = P.pick_peaks(Slide(y[None], MZ))._source.read(0, 12)
    assert_allclose(block.per_pixel["noise"].mean(), 5, rtol=0.15)
    assert 19 <= block.per_pixel["peak_count"].mean() < 19.4


def test_the_noise_is_local():
    deviation = np.geomspace(30, 1, 6000)
    picked = pick(deviation * (noise() + peaks(8)))
    assert_allclose(picked.mz_list, TRUE, atol=0.06)


def test_snr_sets_the_least_height():
    y = noise() + peaks(np.resize([10, 40], 19))
    assert (len(pick(y)), len(pick(y, snr=20)), len(pick(y, snr=60))) == (19, 9, 0)


@pytest.mark.parametrize("excess", [1.2, 3, 100])
@pytest.mark.parametrize("after", [0, 3])
def test_a_saturated_top_is_one_peak(excess, after):
    heights = np.where(np.arange(19) == 9, 4095 * excess, 500)
    picked = pick(np.minimum(peaks(heights) + 5 * noise(), 4095) + after * noise(1))
    assert_allclose(picked.mz_list, TRUE, atol=0.02)
    assert 0.98 * 4095 < picked.intensity[9] < 1.1 * 4095


@pytest.mark.parametrize("sigma", [3, 12])
def test_a_noisy_top_is_one_peak(sigma):
    for seed in range(10):
        y = peaks(300, sigma) * (1 + 0.15 * noise(seed)) + noise(seed + 10)
        assert_allclose(pick(y).mz_list, TRUE, atol=0.02 * sigma)


@pytest.mark.parametrize(("apart", "ratio"), [(1.3, 1), (1.5, 3), (2, 30), (3, 100)])
@pytest.mark.parametrize("sigma", [1.5, 6])
def test_resolved_neighbours_are_two(apart, ratio, sigma):
    seconds = CENTRES[::3] + apart * 2.3548 * sigma
    y = peaks(3000, sigma) + peaks(3000 / ratio, sigma, seconds) + noise()
    picked, order = pick(y), np.argsort(np.append(CENTRES, seconds))
    assert_allclose(
        picked.mz_list, np.append(TRUE, 500 + 0.05 * seconds)[order], atol=0.015 * sigma
    )
    assert_allclose(picked.intensity, np.append([3000] * 19, [3000 / ratio] * 7)[order], rtol=0.15)


def test_a_tail_has_no_peaks_of_its_own():
    tailing = np.convolve(peaks(3000), np.exp(-np.arange(200) / 12) / 12)[:6000]
    counts = np.random.default_rng(0).poisson(tailing + 8, (1, 20, 6000))
    assert 19 <= np.mean([len(spectrum) for spectrum in P.pick_peaks(Slide(counts, MZ))]) < 19.4


def test_single_counts_are_no_peaks():
    counts = np.random.default_rng(0).poisson(peaks(20) + 0.02, (1, 20, 6000))
    assert 19 <= np.mean([len(spectrum) for spectrum in P.pick_peaks(Slide(counts, MZ))]) < 19.4


@pytest.mark.parametrize("flanking_zeros", [0, 1])
def test_dropped_zeros_give_what_stored_ones_give(flanking_zeros):
    rows = [peaks(np.geomspace(40, 1e5, 19), 1.5, CENTRES + shift) for shift in (0, 7.3, 20)]
    rows = [np.where(y > 20, y, 0) for y in rows]
    kept = [np.convolve(y, [flanking_zeros, 1, flanking_zeros], "same") > 0 for y in rows]
    dropped = Ragged([MZ[k] for k in kept], [y[k] for y, k in zip(rows, kept, strict=True)]).slide()
    stored = P.pick_peaks(Slide(np.array(rows)[None], MZ))
    for ours, theirs in zip(P.pick_peaks(dropped), stored, strict=True):
        assert len(ours) == 19
        assert_allclose(ours.mz_list, theirs.mz_list, atol=1e-3)
        assert_allclose(ours.intensity, theirs.intensity, rtol=0.01)


def test_own_axes_in_any_order_with_gaps_and_empty_pixels():
    y = peaks(50) + noise()
    gapped = np.where(abs(AT - CENTRES[4]) < 20, np.nan, y)
    axes = [MZ + 1, MZ[::-1], MZ[::2], MZ, MZ[:0], MZ, MZ, MZ[:5]]
    rows = [y, y[::-1], y[::2], gapped, y[:0], 0 * y, np.nan * y, y[:5]]
    expected = [TRUE + 1, TRUE, TRUE, np.delete(TRUE, 4), [], [], [], []]
    for spectrum, mz in zip(P.pick_peaks(Ragged(axes, rows).slide()), expected, strict=True):
        assert_allclose(spectrum.mz_list, mz, atol=0.02)


@given(seed=st.integers(0, 999), points=st.integers(0, 700), power=st.integers(1, 3))
def test_any_values_give_positive_heights_at_rising_mz_within_the_axis(seed, points, power):
    rng = np.random.default_rng(seed)
    y = rng.standard_cauchy((1, 3, points)) ** power * (rng.random(points) < rng.random())
    for spectrum in P.pick_peaks(Slide(y, MZ[:points], metadata={"spectrum_type": "profile"})):
        assert (spectrum.intensity > 0).all() and np.isfinite(spectrum.intensity).all()
        assert (np.diff([MZ[0] - 1e-9, *spectrum.mz_list, MZ[points]]) > 0).all()


def test_centroids_pass_through_with_a_warning():
    picked = pick(peaks(50) + noise())
    with pytest.warns(MassflowWarning, match="centroids already"):
        again = P.pick_peaks(picked)
    assert_array_equal([again.mz_list, again.intensity], [picked.mz_list, picked.intensity])


def test_an_array_cannot_hold_the_result():
    for call in (P.pick_peaks, Recipe([{"step": "pick_peaks"}]).apply):
        with pytest.raises(TypeError, match="array cannot hold"):
            call(peaks(50))


def test_a_spectrum_keeps_its_place():
    spectrum = SpectrumBaseModule(MZ, peaks(50) + noise(), (3, 4, 1))
    assert Recipe([{"step": "baseline"}, {"step": "pick_peaks"}]).apply(spectrum).coordinates == [
        *(3, 4, 1)
    ]


@pytest.mark.parametrize("sigma", [2, 4, 8])
def test_all_that_passed_a_threshold_is_picked_however_wide(sigma):
    rng, x = np.random.default_rng(0), np.arange(6000.0)
    centres, heights = np.linspace(100, 5900, 40), rng.permutation(np.geomspace(20, 1000, 40))
    rows = heights @ np.exp(-0.5 * ((x - centres[:, None]) / sigma) ** 2) + rng.normal(
        size=(8, 6000)
    )
    picked = P.pick_peaks(Slide(np.where(rows < 3, 0, rows)[None], 1000 + x))
    for spectrum in picked:
        assert spectrum.mz_list == pytest.approx(1000 + centres, abs=sigma / 2)


def test_sparse_peaks_keep_their_own_width_whoever_learned_the_alignment():
    def sparse(sigma):
        rng, at = np.random.default_rng(0), np.arange(40_000)
        centres = np.sort(rng.choice(np.arange(200, 39_800, 97), 40, replace=False))
        places = centres + rng.normal(0, 0.7, (36, 1))
        y = sum(500 * np.exp(-0.5 * ((at - each[:, None]) / sigma) ** 2) for each in places.T)
        return Slide(np.where(y > 10, y, 0)[None], 300 * 1.00001**at)

    def sigma_in(slide):
        learned = P.pick_peaks(slide).history[-1]["parameters"]["learned"]
        assert learned["sparse"]
        return np.median(np.divide(learned["width"], learned["mz"])) / 2.3548e-5

    aligned = P.align(sparse(1.2))
    repeat = Recipe([{"step": "align", **aligned.history[-1]["parameters"]}])
    assert sigma_in(aligned) == sigma_in(repeat.apply(sparse(1.2))) == pytest.approx(1.2, 0.05)
    assert sigma_in(repeat.apply(sparse(4))) == pytest.approx(4, 0.05)
