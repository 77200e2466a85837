import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import study as benchmark
from massflow import MassflowWarning, Slide, open_slide, process
from massflow.core.grid import cube_coordinates
from massflow.core.units import Width
from massflow.simulation.study import StudyScene
from massflow.tables import rows
from massflow.tables.compound import Compound
from massflow.tables.table import FeatureTable

Y, X = np.indices((20, 24)).reshape(2, -1)
DISC = np.hypot(X - 12, Y - 10) < 7


def table_of(areas, mz=None, half=0.004):
    mz = 300 + 7.3 * np.arange(areas.shape[1]) if mz is None else mz
    compounds = tuple(Compound(f"mz_{at:.4f}", at, Width(half), False) for at in mz)
    places = cube_coordinates((20, 24))
    return FeatureTable(areas.astype("f4"), places, compounds, ("ok",) * len(mz), {})


def counts(levels, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(levels * rng.lognormal(0, 0.2, levels.shape))


def section(on, seed=0):
    """80 lipids where ``on``, and 20 matrix ions that are weaker there."""
    rng, on = np.random.default_rng(seed), on[:, None]
    lipids, matrix = rng.lognormal(4, 1, 80), rng.lognormal(5.5, 0.5, 20)
    return counts(np.hstack([on * lipids + 0.01 * lipids, np.where(on, 0.3, 1.3) * matrix]), seed)


@pytest.fixture(scope="module")
def study():
    scene = StudyScene(1, 16, 12)
    return process([Slide._of(scene.section(number).slide) for number in (0, 4)])


@pytest.mark.slow
@pytest.mark.parametrize("centroids", [True, False])
def test_a_simulated_study_meets_its_goals(centroids):
    found = benchmark.scores(StudyScene(7, 16, 12, centroids))
    assert all(found[label] >= goal for label, goal in benchmark.GOALS.items()), found
    assert all(found[label] <= goal for label, goal in benchmark.ERRORS.items()), found


@pytest.mark.parametrize(
    "on",
    [DISC, DISC & (np.hypot(X - 12, Y - 10) > 2), abs(X - 11.5) > 4, X < 23, (X < 3) & (Y < 4)],
    ids=["disc", "hole", "two at the border", "thin margin", "small piece"],
)
def test_the_tissue_and_its_background_are_found(on):
    table = table_of(section(on))
    assert_array_equal(table.pixels.tissue, on)
    assert_array_equal(table.on_tissue().areas, table.areas[on])
    assert table.without_background().names == table.names[:80]
    with np.errstate(divide="ignore"):
        ratios = table.areas[on].mean(axis=0) / table.areas[~on].mean(axis=0)
    assert_allclose(table.ions.tissue_ratio, ratios, rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("case", ["own ions", "levels", "dim", "giant", "misfired", "fewer"])
def test_unlike_regions_of_tissue_are_no_margin(case, seed):
    rng = np.random.default_rng(seed)
    levels = np.tile(rng.lognormal(4, 1, 120), (2, 1))
    if case == "own ions":
        levels *= rng.random(levels.shape) < 0.6
    elif case == "levels":
        levels *= rng.lognormal(0, 1.5, levels.shape)
    elif case == "fewer":
        levels[1, rng.random(120) < 0.3] = 0
        levels /= levels.sum(axis=1, keepdims=True) / 1e4
    elif case == "giant":
        levels[0, 0] = 1e6
    else:
        levels[0] /= 100
    regions = rng.random(len(X)) < 0.7 if case == "misfired" else DISC
    table = table_of(counts(levels[regions.astype(int)], seed))
    with pytest.warns(MassflowWarning, match="No margin"):
        assert_array_equal(table.on_tissue().areas, table.areas)
    with pytest.warns(MassflowWarning, match="no ion is known to be background"):
        assert table.without_background().names == table.names


def test_a_margin_into_which_lipids_have_run_is_found():
    areas = section(DISC) + 0.2 * section(np.ones(480, bool), 0) * (np.arange(100) < 80)
    assert_array_equal(table_of(np.tile(areas, 2)).pixels.tissue, DISC)


def test_structure_is_morans_i():
    table = table_of(section(DISC)[:, 75:85])
    touching = np.abs(X[:, None] - X) + np.abs(Y[:, None] - Y) == 1
    z = table.areas - table.areas.mean(axis=0, dtype=float)
    plain = len(X) / touching.sum() * (z * (touching @ z)).sum(axis=0) / (z * z).sum(axis=0)
    assert_allclose(table.ions.structure, plain, atol=1e-4)
    assert table_of(np.tile(np.linspace(1000, 9000, 20), (480, 1))).ions.structure.isna().all()


@pytest.mark.parametrize(("charge", "half"), [(1, 0.004), (1, 0.3), (2, 0.01), (3, 0.01)])
def test_isotope_peaks_are_marked_and_an_ion_under_one_is_kept(charge, half):
    rng, first = np.random.default_rng(charge), 500 + 9.0 * np.arange(30)
    images = rng.lognormal(7, 0.5, (2, 2, 30))[:, DISC.astype(int)] * rng.lognormal(
        0, 0.2, (2, 480, 30)
    )
    rate = 5.8e-4 * first * charge
    envelope = np.array([rate**0, rate, rate**2 / 2, rate**3 / 6, 0 * rate]).T
    hidden = np.arange(30) % 3 == 0
    levels = images[0, ..., None] * envelope + (images[1] * hidden)[..., None] * np.roll(
        envelope, 2, 1
    ) * (0, 0, 1, 1, 1)
    there = levels.reshape(480, -1).any(axis=0)
    mz = (first[:, None] + 1.00335 / charge * np.arange(5)).ravel()[there]
    table = table_of(rng.poisson(levels.reshape(480, -1)[:, there]), mz, half)
    kept = [each.mz for each in table.deisotope().compounds]
    assert kept == pytest.approx(np.sort(np.append(first, first[hidden] + 2.0067 / charge)))
    assert table.ions.isotope_of[1] == table.names[0] and table.ions.charge[0] == charge


@pytest.mark.parametrize("fault", ["mass", "height", "image"])
def test_one_misfit_of_the_three_keeps_an_ion(fault):
    rng, first = np.random.default_rng(0), 500 + 9.0 * np.arange(20)
    one, other = rng.lognormal(7, 0.3, (2, 480, 20))
    second = (other if fault == "image" else one) * (2 if fault == "height" else 0.33)
    mz = np.append(first, first + (1.03 if fault == "mass" else 1.00335))
    with pytest.warns(MassflowWarning, match="All stay"):
        assert len(table_of(np.hstack([one, second]), mz).deisotope().names) == 40


def test_on_the_real_tissue_a_lipid_has_its_isotope_and_all_pixels_stay(real):
    table = process(real / "tissue_no_zeros.imzML")
    lipid, isotope = (
        table.ions.iloc[(table.ions.mz - mz).abs().argmin()] for mz in (885.55, 886.553)
    )
    assert isotope.isotope_of == lipid["name"] and pd.isna(lipid.isotope_of)
    assert table.pixels.tissue.all()


def test_the_scattered_poor_pixels_of_the_real_faint_slide_are_no_margin(real):
    with pytest.warns(MassflowWarning, match="No margin"):
        open_slide(real / "faint_centroids.imzML").tissue_mask()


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


def test_selections_and_means_equal_those_of_pandas_whatever_the_blocks(study, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_CELLS", 5000)
    ready = study.on_tissue().normalize("tic")
    ready.pixels["side"] = np.where(ready.pixels.x < 8, "left", None)
    part = ready.select(pixels=ready.pixels.y > 4, ions=ready.ions.mz > 700)
    frame = pd.DataFrame(ready.areas, columns=ready.names).loc[
        ready.pixels.y > 4, list(ready.ions.mz > 700)
    ]
    expected = (
        frame.astype(float)
        .groupby([ready.pixels["sample"], ready.pixels.side], dropna=False)
        .mean()
    )
    pd.testing.assert_frame_equal(part.mean(["sample", "side"]), expected, check_index_type=False)
    assert [entry["verb"] for entry in part.record["verbs"]] == ["on_tissue", "normalize", "select"]
    assert part.select(ions=part.ions.sort_values("structure").mz > 800).ions.mz.min() > 800
    with pytest.raises(ValueError, match="read-only"):
        part.areas[:] = 0
    assert part.select(ions=part.names[2:4]).names == part.names[2:4]
    assert_array_equal(pickle.loads(pickle.dumps(part)).areas, part.areas)
    with pytest.raises(ValueError, match="no pixel"):
        study.select(pixels=study.pixels.region == "cortex")
    with pytest.raises(ValueError, match="no column 'group'"):
        study.mean("group")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "h5ad"])
def test_every_format_holds_the_pixels_columns_and_the_ions(study, tmp_path, suffix):
    ready = study.on_tissue().deisotope().normalize()
    ready.pixels["note"] = "=1+1, é"
    ready.save(path := tmp_path / f"t.{suffix}")
    if suffix == "h5ad":
        data = anndata.read_h5ad(path)
        assert data.obs_names.is_unique and list(data.var.mz) == list(ready.ions.mz)
        frame = data.obs.join(data.to_df())
    else:
        frame = (
            pd.read_excel(path)
            if suffix == "xlsx"
            else pd.read_csv(path, sep=None, engine="python", encoding="utf-8-sig")
        )
    assert list(frame) == [*ready.pixels, *ready.names]
    assert_array_equal(frame[ready.names].to_numpy("f4"), ready.areas)
    for column in "sample", "x", "tissue":
        assert list(frame[column]) == list(ready.pixels[column])
    assert (
        set(frame.note) == {"'" * suffix.endswith("sv") + "=1+1, é"} and frame.region.isna().all()
    )


def test_an_ion_is_drawn_on_every_slide_with_one_scale(study):
    from matplotlib import pyplot

    figure = study.plot(study.ions.mz[40], percentile=100)
    images = [ax.images[0] for ax in figure.axes if ax.images]
    assert [image.get_clim() for image in images] == [(0, study.areas[:, 40].max())] * 2
    assert_array_equal(np.concatenate([i.get_array().ravel() for i in images]), study.areas[:, 40])
    pyplot.close(figure)


@pytest.mark.slow
@pytest.mark.parametrize("centroids", [True, False])
def test_a_slide_knows_its_tissue_and_the_commands_keep_it(cli, centroids):
    truth = StudyScene(3, 16, 12, centroids).section(0)
    Slide._of(truth.slide).save("in.zarr")
    assert_array_equal(open_slide("in.zarr").tissue_mask(), truth.regions >= 0)
    cli("convert", "in.zarr", "out.zarr", "--tissue")
    assert_array_equal(
        open_slide("out.zarr").coordinates, truth.slide.coordinates[truth.regions >= 0]
    )


def test_without_a_margin_the_mask_keeps_every_pixel_with_signal(slide):
    values = np.asarray(slide.intensity).copy()
    values[5] = 0
    with pytest.warns(MassflowWarning, match="No margin"):
        mask = Slide(values, slide.mz, slide.coordinates).tissue_mask()
    assert_array_equal(mask, np.arange(len(slide)) != 5)
