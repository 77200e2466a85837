"""``auto`` against the simulator's known baselines and peaks."""

import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pybaselines import Baseline
from pyimzml.ImzMLWriter import ImzMLWriter

from massflow import MSIPreprocessor, Slide, estimate_baseline, kernels, open_slide
from massflow.baseline import Auto
from massflow.baseline.auto.learned import Binning
from massflow.core.block import Block
from massflow.simulation import Scene, Simulation

correct = MSIPreprocessor.baseline_correction


def scene(**settings):
    """The axis, the spectra and their true baselines."""
    source = Simulation(Scene(**{"width": 14, "height": 12, "points": 5000} | settings))
    block = source.read(0, source.layout.pixels)
    return source.mz, block.matrix(block.values), block.matrix(block.baseline)


def error(estimate, truth):
    """RMS, in units of the counting noise."""
    return np.sqrt(np.mean((estimate - truth) ** 2 / truth))


def best_arpls(y, truth):
    fit = Baseline(np.arange(y.shape[1])).arpls
    return min(error([fit(row, lam=10.0**k)[0] for row in y], truth) for k in range(4, 11))


def learned_of(slide):
    return slide.history[-1]["parameters"]["learned"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [{}, {"peak_width": 2}, {"peaks": 250}, {"tailing": 2}, {"counts": 5}, {"shift": 3}],
    ids=str,
)
def test_the_error_is_under_half_that_of_tuned_arpls(kind):
    mz, y, truth = scene(**kind)
    ours = estimate_baseline(y, "auto", mz=mz)
    assert error(ours[::20], truth[::20]) < 0.5 * best_arpls(y[::20], truth[::20])


@pytest.mark.parametrize("pixels", [1, 2, 5])
def test_with_few_spectra_it_matches_tuned_arpls(pixels):
    ratios = []
    for seed in range(7):  # one draw of so little data says little
        mz, y, truth = scene(width=4, height=3, seed=seed)
        y, truth = y[:pixels], truth[:pixels]
        ratios.append(error(estimate_baseline(y, "auto", mz=mz), truth) / best_arpls(y, truth))
    assert np.median(ratios) < (1.1 if pixels == 1 else 1)  # one spectrum has nothing to pool
    assert max(ratios) < 2


@pytest.mark.slow
@pytest.mark.parametrize("height", [60, 600, 60_000])
def test_a_peak_in_one_pixel_outside_the_sample_keeps_its_area(height):
    mz, y, _ = scene(width=36, height=30, points=2000, peaks=15)
    plain = Slide(y, mz, np.column_stack([np.arange(len(y)), np.ones(len(y), int)]))
    pixel = np.setdiff1d(np.arange(len(y)), plain._source.sample(512))[7]
    before = correct(y, "auto", mz=mz, clip=False)[0][pixel]
    for centre in range(150, 2000, 300):
        peak = height * np.exp(-0.5 * ((np.arange(2000) - centre) / 4) ** 2)
        spiked = y.copy()
        spiked[pixel] += peak
        after = correct(spiked, "auto", mz=mz, clip=False)[0][pixel]
        near = slice(centre - 16, centre + 17)
        assert (after - before)[near].sum() == pytest.approx(peak.sum(), rel=0.05)


def test_lorentzian_wings_are_not_taken_for_baseline():
    (mz, y, truth), rng = scene(peaks=0, rare_peaks=0), np.random.default_rng(0)
    t = (np.arange(len(mz)) - rng.uniform(100, 4900, (25, 1))) / 8
    peaks = rng.lognormal(5.5, 1, 25) @ (1 / (1 + 4 * t**2))
    y = y + rng.poisson(peaks, y.shape)
    ours = estimate_baseline(y, "auto", mz=mz)
    assert error(ours[::20], truth[::20]) < 0.5 * best_arpls(y[::20], truth[::20])
    assert abs(np.median(ours - truth)) < 0.25 * np.median(peaks)  # what lies between the peaks


def test_mostly_zero_spectra_are_left_alone():
    mz, y, truth = scene()
    sparse = np.where(y > truth + 60, y, 0)
    assert_array_equal(correct(sparse, "auto", mz=mz)[0], sparse)
    y[3] = sparse[3]
    corrected, baseline = correct(y, "auto", mz=mz)
    assert_array_equal(corrected[3], y[3])
    assert error(baseline[4:], truth[4:]) < 0.2


@pytest.mark.parametrize(
    "zeros", [slice(1), slice(10), slice(2000, 2040), slice(4000, None)], ids=str
)
def test_zero_padding_does_not_drag_the_baseline_down(zeros):
    mz, y, truth = scene()
    y[:, zeros] = 0
    ours, measured = estimate_baseline(y, "auto", mz=mz), y[0] > 0
    assert error(ours[:, measured], truth[:, measured]) < 0.1
    assert not ours[:, zeros].any()


def test_part_filled_bins_at_the_ends_do_not_drag_it_down():
    mz, y, truth = scene()
    y[:, [0, -1]] *= 0.4
    assert error(estimate_baseline(y, "auto", mz=mz), truth) < 0.1


@pytest.mark.parametrize(("middle", "spread"), [(100, 15), (300, 60)])
def test_a_background_that_sets_in_behind_a_deflector_is_followed(middle, spread):
    mz, y, truth = scene()
    passed = 1 / (1 + np.exp((middle - np.arange(len(mz))) / spread))
    y = np.random.default_rng(0).binomial(y.astype(int), passed)
    assert error(estimate_baseline(y, "auto", mz=mz), truth * passed) < 0.3


def test_a_baseline_that_falls_to_zero_counts_early_is_still_removed():
    rng = np.random.default_rng(0)
    truth = 200 * np.exp(-np.arange(4000) / 250) * rng.uniform(0.5, 2, (60, 1)) + 0.1
    assert error(estimate_baseline(y := rng.poisson(truth), "auto"), truth) < 0.2
    assert (y == 0).mean() > 0.5


def test_a_profile_whose_zeros_were_dropped_is_left_alone():
    source = Simulation(Scene(width=4, height=3))
    peaks = source.shapes @ source.heights[0]
    kept = np.convolve(peaks > 2, [1, 1, 1], "same") > 0
    y = np.where(peaks > 2, peaks, 0)[kept]
    assert_array_equal(correct(y, "auto", mz=source.mz[kept])[0], y)


def test_an_irregular_axis_is_not_taken_for_dropped_zeros():
    _, y, _ = scene(width=4, height=3)
    mz = np.sort(np.random.default_rng(0).uniform(500, 3000, y.shape[1]))
    assert estimate_baseline(y, "auto", mz=mz).min() > 0


def test_a_pixel_with_a_baseline_unlike_those_learned_is_followed():
    (mz, y, truth), rng = scene(), np.random.default_rng(0)
    hump = 150 * np.exp(-0.5 * ((np.arange(len(mz)) - 1800) / 700) ** 2)
    learned = correct(Slide(y[None], mz), "auto")[0]
    ours = estimate_baseline(y + rng.poisson(hump, y.shape), "auto", mz=mz, learned=learned)
    assert error(ours, truth + hump) < 0.25


def test_long_gaps_in_half_of_the_pixels_spare_the_others():
    mz, y, truth = scene(width=18, height=15)
    y[1::2, :1500] = np.nan
    assert error(estimate_baseline(y, "auto", mz=mz)[::2], truth[::2]) < 0.2


def test_a_wide_peak_among_narrow_ones_keeps_its_area():
    (mz, y, truth), rng = scene(peak_width=2), np.random.default_rng(0)
    peak = 500 * np.exp(-0.5 * ((np.arange(len(mz)) - 2600) / 21) ** 2)
    lost = estimate_baseline(y + rng.poisson(peak, y.shape), "auto", mz=mz) - truth
    assert abs(lost[:, 2500:2700].sum(axis=1).mean()) < 0.02 * peak.sum()


def test_the_baseline_does_not_sag_under_peaks_at_the_end():
    mz, y, truth = scene(width=32, height=24, points=4000, peak_width=17)
    end = estimate_baseline(y, "auto", mz=mz)[:, -100:].mean()
    assert end == pytest.approx(truth[:, -100:].mean(), rel=0.1)


def test_pixels_with_their_own_axes_learn_together(tmp_path):
    (mz, y, truth), rng = scene(), np.random.default_rng(0)
    kept = [np.flatnonzero(rng.random(len(mz)) < 0.9) for _ in y]
    with ImzMLWriter(str(tmp_path / "own.imzML"), mode="processed") as writer:
        for i, at in enumerate(kept):
            writer.addSpectrum(mz[at], y[i, at], (i + 1, 1, 1))
    baselines = estimate_baseline(open_slide(tmp_path / "own.imzML"), "auto")
    ours = np.concatenate([spectrum.intensity for spectrum in baselines])
    assert error(ours, np.concatenate([z[at] for z, at in zip(truth, kept, strict=True)])) < 0.1
    elsewhere = correct(Slide(y[None], mz + 5000), "auto")[0]
    with pytest.raises(ValueError, match="covers m/z"):
        correct(open_slide(tmp_path / "own.imzML"), "auto", learned=elsewhere)


def test_learning_does_not_depend_on_chunks_or_workers():
    mz, y, _ = scene(width=36, height=30, points=600, peaks=8)
    expected = estimate_baseline(y, "auto", mz=mz, workers=1)
    assert_array_equal(estimate_baseline(y, "auto", mz=mz, workers=3), expected)
    assert_array_equal(estimate_baseline(da.from_array(y, (97, 250)), "auto", mz=mz), expected)


def test_what_was_learned_is_stored_and_serves_another_slide(cli, tmp_path):
    cli("simulate", "a.zarr", "--width", 12, "--height", 10)
    cli("simulate", "b.zarr", "--width", 6, "--height", 5, "--keep-baseline")
    said = cli("correct", "a.zarr", "first.zarr", "--method", "auto").stdout
    cli("correct", "a.zarr", "again.zarr", "--method", "auto", "--learned", "first.zarr")
    cli("correct", "b.zarr", "other.h5", "--method", "auto", "--learned", "first.zarr")
    first, again, other = map(open_slide, ["first.zarr", "again.zarr", "other.h5"])
    assert_array_equal(again.intensity, first.intensity)
    assert learned_of(other) == learned_of(first)
    summary = learned_of(first)["summary"]
    assert f"{summary['peak_regions']} peak regions" in said
    assert f"--m {summary['snip_m']}" in said
    b = Simulation(Scene(width=6, height=5)).read(0, len(other))
    ours = estimate_baseline(open_slide("b.zarr"), "auto", learned=first).intensity.compute()
    assert error(ours, b.matrix(b.baseline)) < 0.1


@pytest.mark.parametrize("width", [2, 12])
def test_the_advice_for_asls_and_snip_is_near_the_best(width):
    mz, y, truth = scene(peak_width=width, points=8000, counts=5000)
    slide = Slide(y[None], mz)
    advice = learned_of(correct(slide, "auto")[0])["summary"]

    def spread(method, **parameters):
        """Both methods sit low in the noise whatever their setting, so the offset is left out."""
        return np.std((estimate_baseline(y, method, **parameters) - truth) / np.sqrt(truth))

    best = min(spread("asls", lam=10.0**k) for k in range(3, 12))
    assert spread("asls", lam=advice["asls_lam"]) < 1.5 * best
    best = min(spread("snip", m=2**k) for k in range(2, 9))
    assert spread("snip", m=advice["snip_m"]) < 1.5 * best


def test_the_summary_counts_pixels_without_a_baseline(cli):
    mz, y, _ = scene(width=4, height=3)
    y[:3, 100:] = 0
    Slide(y[None], mz).save("in.zarr")
    said = cli("correct", "in.zarr", "out.zarr", "--method", "auto").stdout
    assert f"3 of {len(y)} pixels have no baseline" in said


def test_unsuitable_learning_is_refused(slide):
    corrected = correct(slide, "auto")[0]
    with pytest.raises(ValueError, match="covers m/z"):
        correct(np.ones(50), "auto", learned=corrected, mz=np.linspace(100, 5000, 50))
    with pytest.raises(ValueError, match="holds nothing learned"):
        correct(slide, "auto", learned=correct(slide)[0])
    stored = json.loads(json.dumps(learned_of(corrected)))
    for change in ({"version": 3}, {"edges": stored["edges"][::-1]}, {"shapes": [[1.0]]}):
        with pytest.raises(ValueError, match="damaged, or comes from a newer"):
            Auto(stored | change)


@given(seed=st.integers(0, 999), points=st.integers(16, 400), pixels=st.integers(1, 20))
def test_any_noise_gives_a_baseline_within_reach_of_the_data(seed, points, pixels):
    rng = np.random.default_rng(seed)
    y = rng.standard_cauchy((pixels, points)) ** rng.integers(1, 3)
    assert np.abs(estimate_baseline(y, "auto")).max() <= 2 * np.abs(y).max()


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")  # some hold only broad bands
@given(seed=st.integers(0, 9999), points=st.sampled_from([33, 100, 1000]), noisy=st.booleans())
def test_saturated_noise_free_and_gapped_spectra_do_too(seed, points, noisy):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, points)
    peaks = np.exp(-(((x - rng.random((9, 1))) / rng.uniform(0.002, 0.1, (9, 1))) ** 2))
    y = rng.lognormal(4, 2, (17, 1)) * x + rng.lognormal(4, 2, (17, 9)) @ peaks
    y = np.minimum(rng.poisson(y), 200.0) if noisy else y
    y[::3, rng.integers(points // 4, points) :] = rng.choice([0, np.nan])
    sizes = np.abs(estimate_baseline(y, "auto"))
    assert_array_equal(np.isnan(sizes), np.isnan(y))
    assert (np.nanmax(sizes, axis=1) <= 2 * np.nanmax(y, axis=1)).all()


@given(seed=st.integers(0, 999))
def test_binning_matches_numpy(seed):
    rng = np.random.default_rng(seed)
    x, y = np.sort(rng.uniform(0, 10, 90)), rng.normal(size=(3, 90))
    edges, out = np.linspace(1, 9, 12), np.sort(rng.uniform(1, 9, 4)).reshape(2, 2)
    means, counts = Binning(edges, out)(Block.dense(y, x), np.arange(3))
    used = ~((x[:, None] >= out[:, 0]) & (x[:, None] < out[:, 1])).any(axis=1)
    assert_array_equal(counts[1], np.histogram(x[used], edges)[0])
    assert_allclose((means * counts)[1], np.histogram(x[used], edges, weights=y[1, used])[0])


@given(seed=st.integers(0, 999), lam=st.sampled_from([1.0, 1e4]))
def test_a_fit_without_peaks_is_a_regression_and_a_dense_smooth(seed, lam):
    rng = np.random.default_rng(seed)
    seen, drawn = rng.normal(size=(2, 3, 90))
    weights, ridges = rng.uniform(0.9, 1.1, 90), rng.random(3)
    y = rng.normal(size=3) @ seen + np.resize([1, -1], 90)  # nothing stands out of such noise
    shares = np.linalg.solve(seen * weights @ seen.T + np.diag(ridges), seen * weights @ y)
    bends = np.diff(np.eye(90), 2)
    own = np.linalg.solve(np.diag(weights) + lam * bends @ bends.T, weights * (y - shares @ seen))
    levels, _ = kernels.fit_bins(y[None], weights[None], seen, drawn, ridges, lam, True)
    assert_allclose(levels[0], shares @ drawn + own, atol=1e-9)
