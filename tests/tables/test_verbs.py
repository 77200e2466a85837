import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sections import DISC, X, Y, section, table_of

from benchmarks import study as benchmark
from massflow import FeatureTable, MassflowWarning, Slide, process
from massflow.simulation.study import StudyScene
from massflow.tables import view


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


def test_selections_and_means_equal_those_of_pandas_whatever_the_blocks(study, monkeypatch):
    monkeypatch.setattr(view, "_BLOCK_CELLS", 5000)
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


def test_pixels_without_a_neighbour_do_not_count_in_the_structure():
    areas, places = section(DISC)[:, 75:85], np.c_[X, Y, 0 * X] + 1
    block, checkered = Y < 10, (Y > 10) & ((X + Y) % 2 == 0)
    scattered, touching = (
        FeatureTable(areas[own], places[own], table_of(areas).compounds, ["ok"] * 10, {})
        for own in (block | checkered, block)
    )
    assert_allclose(scattered.ions.structure, touching.ions.structure, atol=1e-4)
