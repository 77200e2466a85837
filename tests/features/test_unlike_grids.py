"""Peak tables share a study only if each ion has the same m/z in all of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from ragged import Ragged

from massflow import MassflowWarning, Slide, find_features, process

MZ = np.sort(np.random.default_rng(0).choice(np.arange(300, 900, 0.11), 200, replace=False))


def peak_table(mz, seed=0):
    counts = np.random.default_rng(seed).poisson(200, (6, 6, len(mz))).astype(np.float32)
    return Slide(counts, mz, metadata={"spectrum_type": "centroid"})


def scattered(ppm):
    return MZ * (1 + 1e-6 * ppm * np.random.default_rng(1).normal(size=len(MZ)))


@pytest.mark.parametrize(
    "one, other",
    [
        (MZ, scattered(1)),
        (MZ, scattered(30)),
        (scattered(2).round(2), MZ.round(2) + 0.01 * (np.arange(200) % 5 == 0)),
        (np.arange(300.0, 900), np.arange(300.5, 900)),
    ],
    ids=["picked apart at 1 ppm", "at 30 ppm", "rounded apart", "shifted bins"],
)
def test_tables_on_different_grids_are_refused(one, other):
    with pytest.raises(ValueError, match="different m/z grids"):
        find_features([peak_table(one), peak_table(other)])


@given(st.integers(0, 99), st.floats(0.3, 1))
def test_tables_with_some_columns_of_one_grid_keep_every_column(seed, share):
    chosen = np.random.default_rng(seed).random((2, len(MZ))) < share
    features = find_features([peak_table(MZ[own]) for own in chosen])
    assert_allclose([each.mz for each in features], MZ[chosen.any(axis=0)])


def test_a_grid_that_was_stored_in_single_precision_is_the_same_grid():
    slides = [peak_table(MZ), peak_table(MZ.astype(np.float32), 1)]
    table = process(slides)
    assert_allclose(table.areas, np.vstack([each.intensity for each in slides]))


def test_a_later_table_on_another_grid_is_left_out_of_the_study(tmp_path):
    for name, mz in ("first", MZ), ("later", scattered(30)):
        peak_table(mz).save(tmp_path / f"{name}.imzML")
    files = [tmp_path / "first.imzML", tmp_path / "later.imzML"]
    process(files[0], out_dir=tmp_path / "study")
    with pytest.warns(MassflowWarning) as said:
        table = process(files, out_dir=tmp_path / "study", resume=True)
    assert any("different m/z grids" in str(each.message) for each in said)
    assert set(table.pixels.slide) == {"first"}


def test_the_real_colonies_were_binned_apart_but_the_halves_of_one_were_not(public):
    def halves(name):
        file = np.load(public.FOLDER / f"{name}.npz")
        for rows in np.array_split(file["intensity"], 2):
            without_zeros = Ragged([file["mz"][r > 0] for r in rows], [r[r > 0] for r in rows])
            yield without_zeros.slide(spectrum_type="centroid")

    first, second = halves("colonies_a")
    assert len(find_features([first, second])) > 1900
    with pytest.raises(ValueError, match="different m/z grids"):
        find_features([first, next(halves("colonies_b"))])
