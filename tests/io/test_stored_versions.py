"""Outputs of every format version still open, whole.

``stored/v1`` holds simulated data, corrected and saved once. Never remake it.
"""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import STORED
from numpy.testing import assert_allclose, assert_array_equal

from massflow import (
    MSIPreprocessor,
    Recipe,
    estimate_baseline,
    feature_table,
    open_slide,
    open_study,
    process,
)
from massflow.io.record import FORMAT_VERSION

MZ = np.linspace(100, 139, 40)
# A level of 10 per pixel number, under one peak: TopHat leaves the peak alone.
PEAK, LEVELS = 50 * (np.arange(40) == 20), 10 * np.arange(1, 7)[:, None]


def test_the_current_version_has_a_fixture():
    assert (STORED / f"v{FORMAT_VERSION}").is_dir()


@pytest.mark.parametrize("name", ["shared.zarr", "shared.h5", "shared.npz"])
def test_version_1_with_a_shared_axis(name):
    slide = open_slide(STORED / "v1" / name)
    assert_array_equal(slide.intensity.compute(), np.tile(PEAK, (6, 1)).astype("f4"), strict=True)
    assert_array_equal(slide.mz, MZ)
    assert slide.coordinates.tolist() == [[x, y, 1] for y in (1, 2) for x in (1, 2, 3)]
    assert slide.metadata == {"polarity": "positive", "instrument": "simulated"}
    assert [(e["method"], e["parameters"]["m"]) for e in slide.history] == [("tophat", 5)]


@pytest.mark.parametrize("name", ["shared.zarr", "shared.h5"])
def test_version_1_keeps_its_baseline_and_metrics(name):
    block = open_slide(STORED / "v1" / name)._source.with_baseline().read(0, 6)
    assert_array_equal(block.matrix(block.baseline), np.tile(LEVELS, 40))
    assert_array_equal(block.per_pixel["baseline_rmse"], LEVELS[:, 0])
    assert len(block.per_pixel) == 8


@pytest.mark.parametrize("name", ["own_axes.zarr", "own_axes.h5"])
def test_version_1_with_own_axes(name):
    spectra = list(open_slide(STORED / "v1" / name))
    assert len(spectra) == 3
    for i, spectrum in enumerate(spectra):
        assert_array_equal(spectrum.mz_list, MZ[: 30 + i] + i / 4)
        assert_array_equal(spectrum.intensity, PEAK[: 30 + i])


def test_what_auto_learned_in_version_1_still_serves():
    learned = STORED / "v1" / "learned.npz"
    baseline = estimate_baseline(PEAK + 3.0 * LEVELS, "auto", mz=MZ, learned=learned)
    assert_allclose(baseline, np.tile(3 * LEVELS, 40), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # of another scikit-learn
def test_pickled_transformers_of_version_1_give_what_they_gave():
    fitted = pickle.loads((STORED / "v1" / "correctors.pickle").read_bytes())
    with np.load(STORED / "v1" / "correctors_gave.npz") as gave:
        assert len(fitted) == 12
        for name, corrector in fitted.items():
            again = pickle.loads(pickle.dumps(corrector))
            assert_allclose(again.transform(gave["input"]), gave[name], atol=1e-4, err_msg=name)
    assert fitted["object"].method_.m == 12


@pytest.mark.filterwarnings("ignore:.*was made by massflow")
def test_an_output_of_version_1_is_still_its_own_recipe():
    output = STORED / "v1" / "every_step.imzML"
    again = Recipe.read(output).apply(open_slide(STORED / "v1" / "raw.npz"))
    assert_allclose(again.intensity, open_slide(output).intensity, atol=1e-7)


@pytest.fixture
def gave(tmp_path):
    """Unpacks a simulated slide, its picks after auto and align, and its study; all of 0.2.0."""
    shutil.unpack_archive(STORED / "v1" / "release_0.2.0.zip", tmp_path)
    with np.load(tmp_path / "gave.npz") as file:
        return dict(file)


def test_aligned_picks_keep_their_peaks_and_all_that_was_learned(gave, tmp_path):
    picked, raw = open_slide(tmp_path / "picked.zarr"), open_slide(tmp_path / "raw.npz")
    assert_array_equal(np.concatenate([each.mz_list for each in picked]), gave["mz"])
    assert_array_equal(np.concatenate([each.intensity for each in picked]), gave["intensity"])
    assert_allclose(picked.mass_shift([800, 2000]), gave["shifts"], atol=1e-6)
    _, baseline = MSIPreprocessor.baseline_correction(raw, "auto", learned=picked)
    assert_allclose(baseline.intensity[:2], gave["baseline"], rtol=1e-5)
    again = MSIPreprocessor.align(raw, reference=picked).mass_shift([800, 2000])
    assert np.corrcoef(again.flat, gave["shifts"].flat)[0, 1] > 0.9


def test_a_stored_study_takes_a_later_slide(gave, cli):
    shutil.copy("raw.npz", "later.npz")
    cli("process", "later.npz", "--out-dir", "study", "--resume")
    recorded = "--recipe", "study/recipe.toml", "--compounds", "study/features.csv"
    cli("features", "later.npz", "alone.csv", *recorded)
    first, later, alone = (
        np.genfromtxt(name, delimiter=",", names=True)
        for name in ("study/raw.csv", "study/later.csv", "alone.csv")
    )
    for table in later, alone:
        assert table.dtype.names == first.dtype.names
        assert_allclose(table.tolist(), first.tolist(), atol=0.01 * np.max(first.tolist()))


@pytest.mark.filterwarnings("ignore:.*was made by massflow")
def test_a_stored_recipe_applies_the_warp_that_it_states(tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.2.0_sparse.zip", tmp_path)
    for name, raw, output in (
        ("centroids", "centroids.imzML", "aligned.h5"),
        ("sparse", "sparse.npz", "sparse_aligned.h5"),
    ):
        stored = open_slide(tmp_path / output)
        again = Recipe.read(tmp_path / output).apply(open_slide(tmp_path / raw))
        shifts = stored.mass_shift([800, 2000])
        assert np.ptp(shifts) > 100, name
        assert_allclose(again.mass_shift([800, 2000]), shifts, atol=1e-6)
        assert_allclose(again.intensity, stored.intensity, atol=1e-3)


@pytest.mark.filterwarnings("ignore:The spectra are centroids")
def test_a_stored_feature_list_keeps_the_windows_that_it_states(tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.2.0_sparse.zip", tmp_path)
    table = feature_table(open_slide(tmp_path / "aligned.h5"), tmp_path / "study/features.csv")
    stored = np.loadtxt(tmp_path / "study/centroids.csv", delimiter=",", skiprows=1)
    assert_allclose(table.areas, stored[:, 3:], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*was made by massflow", "ignore:No margin")
def test_a_stored_study_with_a_sheet_gives_its_table_again(tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.3.0.zip", tmp_path)
    raw = [np.loadtxt(tmp_path / f"study/{n}.csv", "f4", delimiter=",", skiprows=1) for n in "ab"]
    for name in "ab":
        (tmp_path / f"study/{name}.csv").unlink()
    table = process(samples=tmp_path / "samples.csv", out_dir=tmp_path / "study", resume=True)
    assert_array_equal(table.areas, np.vstack(raw)[:, 3:])
    assert table.pixels.group.tolist() == ["control"] * 48 + ["treated"] * 48


@pytest.mark.filterwarnings("ignore:.*was made by massflow", "ignore:No margin")
def test_a_stored_study_keeps_its_regions_and_a_column_named_mask(tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.3.0_ready.zip", tmp_path)
    raw = [np.loadtxt(tmp_path / f"study/{n}.csv", "f4", delimiter=",", skiprows=1) for n in "ab"]
    study = {"out_dir": tmp_path / "study", "resume": True, "overwrite": True}
    table = process(samples=tmp_path / "samples.csv", **study)
    assert_array_equal(table.areas, np.vstack(raw)[:, 3:])
    assert table.pixels["mask"].tolist() == ["yes"] * 48 + ["no"] * 48
    assert table.pixels.region.dropna().tolist() == ["cortex", "medulla"]


def test_a_pickled_table_keeps_its_pixels_and_takes_further_verbs():
    table = pickle.loads((STORED / "v1" / "table_0.3.0.pickle").read_bytes())
    assert table.areas.shape == (36, 40) and table.pixels.tissue.all()
    assert_array_equal(table.without_background().areas, table.areas[:, 10:])


def test_a_study_and_a_pickled_table_of_release_0_5_0_give_what_they_gave(tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.5.0.zip", tmp_path)
    study = tmp_path / "study"
    written, tested = (pd.read_csv(study / f"combined/{n}.csv") for n in ("table", "comparison"))
    for table in open_study(study), pickle.loads((tmp_path / "table.pickle").read_bytes()):
        assert_allclose(table.areas, written[table.names], rtol=1e-6)
        assert table.pixels["sample"].tolist() == written["sample"].tolist()
        assert_allclose(table.compare("group", "control").p, tested.p, rtol=1e-6)
    raw = np.loadtxt(study / "cores.csv", "f4", delimiter=",", skiprows=1)
    assert_array_equal(open_study(study, raw=True).areas, raw[:, 3:])


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # of another scikit-learn
def test_a_persisted_slide_and_a_transformer_of_release_0_5_0_give_what_they_gave(tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.5.0.zip", tmp_path)
    gave, slide = np.load(tmp_path / "gave.npz"), open_slide(tmp_path / "persisted.zarr")
    assert_array_equal(slide.intensity, gave["persisted"])
    assert_array_equal(slide.ion_image(1000, "50Da"), gave["image"])
    corrector = pickle.loads((tmp_path / "corrector.pickle").read_bytes())
    assert_allclose(corrector.transform(gave["raw"]), gave["transformed"], rtol=1e-5, atol=1e-3)
