import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sections import DISC, X, counts, study_of, table_of

from massflow import MassflowWarning, Recipe, Slide, process
from massflow.simulation.study import StudyScene

LEVELS = np.random.default_rng(0).lognormal(5, 1, 100)


def test_normalising_divides_by_what_it_says():
    gains = np.random.default_rng(0).lognormal(0, 0.5, (480, 1))
    areas = gains * np.linspace(10, 90, 40)
    areas[DISC, :5] *= 20
    areas[7] = 0
    table, others = table_of(areas), np.arange(480) != 7
    assert_allclose(table.normalize("tic").areas[others].sum(axis=1), 1, rtol=1e-5)
    assert_allclose(np.mean(table.normalize("RMS").areas[others] ** 2, axis=1), 1, rtol=1e-5)
    pqn = table.normalize()
    assert_allclose(pqn.areas[others, 9], pqn.areas[0, 9], rtol=1e-5)
    assert_allclose(pqn.areas * pqn.pixels.divisor.to_numpy()[:, None], table.areas, rtol=1e-5)
    by_dropped = table.select(ions=[1, 2]).normalize(300.001)
    assert_allclose(by_dropped.areas[others], areas[others, 1:3] / areas[others, :1], rtol=1e-5)
    assert not pqn.areas[7].any() and "divisor" not in table.pixels
    areas[3, 0] = 0
    with pytest.warns(MassflowWarning, match="1 of 480 pixels"):
        assert np.isnan(table_of(areas).normalize(300).areas[3]).all()
    for method, message in (("pqm", "pqn"), (123.4, "nearest is at 300")):
        with pytest.raises(ValueError, match=message):
            table.normalize(method)


def brighter_by(table, bright):
    divisors = table.normalize("pqn").pixels.divisor[table.areas.any(axis=1)]
    return divisors[bright].mean() / divisors[~bright].mean()


@given(st.floats(-1.5, 1), st.sampled_from([0, 1, 2]), st.integers(0, 99))
def test_pqn_follows_the_brightness_of_sparse_counts(log_rate, spread, seed):
    rng, bright = np.random.default_rng(seed), X < 12
    rates = 10**log_rate * rng.lognormal(-(spread**2) / 2, spread, 400)
    table = table_of(rng.poisson(np.where(bright, 3, 1)[:, None] * rates))
    assert brighter_by(table, bright) == pytest.approx(3, rel=0.1)


def test_pqn_of_sparse_counts_is_not_pulled_by_an_abundant_ion_that_changes():
    rates = np.tile(np.append(30, np.full(399, 0.1)), (480, 1))
    rates[DISC, 0] *= 4
    table = table_of(np.random.default_rng(0).poisson(rates))
    assert brighter_by(table, DISC) == pytest.approx(1, rel=0.1)


def test_pqn_follows_the_brightness_of_the_real_faint_slide(real):
    areas = process(real / "faint.d").areas
    areas, rng = areas[areas.any(axis=1)], np.random.default_rng(0)
    shots = areas[rng.integers(len(areas), size=(240, 3))]
    table = study_of(np.vstack([shots[:, 0], shots[:, 1]]), np.tile(shots.sum(axis=1), (2, 1)))
    divisors = table.normalize("pqn").pixels.divisor.to_numpy()
    single = np.append(divisors[:480], divisors[:480].reshape(2, -1).mean(axis=0))
    assert divisors[480:].mean() / single.mean() == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("method", ["tic", "rms", "pqn"])
def test_slides_of_unlike_mz_ranges_are_divided_by_the_ions_that_both_measured(method):
    whole = Slide._of(StudyScene(0, 10, 8).section(0, margin=False).slide)
    with pytest.warns(MassflowWarning):
        table = process([whole, whole.select(mz=(400, 700))])
    short, long = table.normalize(method).mean().to_numpy()[::-1]
    assert np.isnan(short).sum() > 100
    assert np.nanmedian(short / long) == pytest.approx(1, abs=0.01)


def test_slides_that_share_no_ion_are_not_normalised_together():
    one, other = counts(np.tile(LEVELS, (2, 480, 1))).astype(float)
    one[:, :50] = other[:, 50:] = np.nan
    with pytest.raises(ValueError, match="no ion within the m/z range of all"):
        study_of(one, other).normalize("tic")


def test_a_recipe_that_normalises_spectra_of_unlike_ranges_is_refused():
    whole = Slide._of(StudyScene(0, 10, 8).section(0, margin=False).slide)
    slides, recipe = [whole, whole.select(mz=(400, 700))], Recipe([{"step": "normalize"}])
    with pytest.warns(MassflowWarning, match="slide_2 failed.*--mz-range"):
        assert len(process(slides, recipe=recipe).coordinates) == 80
    short, long = process(slides, recipe=recipe, mz_range=(450, 700)).mean().to_numpy()
    assert_allclose(short, long, rtol=1e-4)


def test_pqn_after_selecting_the_ions_that_doubled_keeps_their_fold():
    treated = LEVELS * np.where(np.arange(100) < 10, 2, 1)
    table = study_of(counts(np.tile(LEVELS, (480, 1))), counts(np.tile(3 * treated, (480, 1)), 1))
    control, treated = table.select(ions=np.arange(10)).normalize("pqn").mean().to_numpy()
    assert_allclose(treated / control, 2, rtol=0.1)


def test_pqn_does_not_blow_up_the_noise_of_pixels_that_have_lost_their_ions():
    rng, dim = np.random.default_rng(0), np.arange(480) < 20
    areas = np.where(dim, 0.02, 1)[:, None] * LEVELS
    areas[:, :10] = rng.uniform(4, 6, (480, 10))  # noise peaks, which are as tall in a dim pixel
    areas[areas < 4] = 0
    means = table_of(areas).normalize("pqn").areas.mean(axis=0)
    assert_allclose(
        means / means[10:].sum(), areas[~dim].mean(axis=0) / LEVELS[10:].sum(), rtol=0.25
    )


def test_pqn_restores_a_very_dim_pixel_that_has_all_its_ions():
    areas = np.where(np.arange(480) < 20, 0.01, 1)[:, None] * LEVELS
    normalized = table_of(areas).normalize("pqn").areas
    assert_allclose(normalized[0], normalized[-1], rtol=1e-5)


def test_two_channels_are_not_made_mirror_images_of_each_other(tmp_path):
    rng = np.random.default_rng(0)
    cube = rng.lognormal(6, 0.5, (12, 12, 1)) * rng.lognormal(0, 0.2, (12, 12, 2))
    slide = Slide(cube, [760.585, 810.6], metadata={"spectrum_type": "centroid"})
    with pytest.warns(MassflowWarning, match="from 2 ions, so the table is not normalised"):
        table = process(slide, normalize="pqn", out_dir=tmp_path)
    assert_allclose(table.areas, cube.reshape(-1, 2), rtol=1e-6)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Intensities were not normalised" in page and "normalised by PQN" not in page
