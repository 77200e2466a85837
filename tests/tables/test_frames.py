"""What users do to a table's pixels, ions and AnnData does not harm the table."""

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree
from sections import DISC, X, section, study_of, table_of

from massflow import kernels
from massflow.core.block import Block, offsets_of


@pytest.mark.parametrize(
    "edit",
    [
        lambda t: t.pixels.sort_values("x", inplace=True),
        lambda t: t.pixels.sort_values("x", inplace=True, ignore_index=True),
        lambda t: t.pixels.query("x > 3", inplace=True),
        lambda t: t.ions.sort_values("structure", inplace=True, ignore_index=True),
    ],
)
@pytest.mark.parametrize("use", [lambda t: t.mean("x"), lambda t: t.areas, lambda t: t.on_tissue()])
def test_frames_that_were_reordered_in_place_are_refused_and_reset(edit, use):
    table = table_of(areas := section(DISC))
    edit(table)
    with pytest.raises(ValueError, match="sorted or filtered in place"):
        use(table)
    assert_allclose(table.mean("x").iloc[0], areas[X == 0].mean(axis=0))


def test_slides_on_one_grid_that_were_swapped_in_place_are_refused():
    table = study_of(section(DISC), section(DISC, 1))
    keys = {"ascending": False, "kind": "stable", "inplace": True, "ignore_index": True}
    table.pixels.sort_values("sample", **keys)
    with pytest.raises(ValueError, match="sorted or filtered in place"):
        table.mean()


def test_an_edited_tissue_is_obeyed_and_added_columns_follow():
    table = table_of(areas := section(DISC))
    table.pixels["tissue"], table.pixels["side"] = X < 5, X % 2
    kept = table.on_tissue()
    assert_array_equal(kept.areas, areas[X < 5])
    assert_array_equal(kept.pixels.side, X[X < 5] % 2)
    assert kept.record["verbs"][0]["drawn"] == ["slide"]


def test_changing_the_anndata_leaves_the_table():
    table = table_of(areas := section(DISC))
    table.to_anndata().X[:] = 0
    assert_array_equal(table.areas, areas)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "h5ad"])
def test_dates_and_integers_with_gaps_are_saved(tmp_path, suffix):
    table = table_of(section(DISC)).select(X < 2)
    table.pixels["day"] = pd.to_datetime(["2024-03-01", None] * 20)
    table.pixels["cage"] = pd.array([7, None] * 20, "Int64")
    table.pixels["dose"] = pd.array([0.5, None] * 20, "Float64")
    table.save(path := tmp_path / f"t.{suffix}")
    read = {"csv": pd.read_csv, "xlsx": pd.read_excel, "h5ad": lambda p: anndata.read_h5ad(p).obs}
    saved = read[suffix](path)
    assert saved.day.iloc[0].startswith("2024-03-01") and saved.cage.iloc[0] == 7
    assert saved[["day", "cage", "dose"]].isna().sum().tolist() == [20, 20, 20]


def test_no_pixel_has_a_near_neighbour_in_another_slide():
    data = study_of(section(DISC), section(DISC, 1)).to_anndata()
    _, nearest = KDTree(data.obsm["spatial"]).query(data.obsm["spatial"], 480)
    samples = data.obs["sample"].to_numpy()
    assert (samples[nearest] == samples[:, None]).all()


def test_a_table_in_a_notebook_shows_its_size_and_first_areas():
    table = study_of(section(DISC)).select(ions=np.arange(8))
    shown = table._repr_html_()
    assert "480 pixels of 1 slide by 8 ions" in shown and "select" in shown
    assert f"<td>{table.areas[4, 4]:.4g}</td>" in shown and table.names[5] not in shown


@given(st.integers(0, 2**31), st.integers(1, 30), st.sampled_from([0.1, 3, 30]))
def test_the_sums_of_centroids_in_any_windows_equal_plain_numpy(seed, windows, widest):
    rng = np.random.default_rng(seed)
    axes = [np.sort(rng.integers(0, 200, n) / 2) for n in rng.integers(0, 60, 5)]
    rows = [
        rng.choice([np.nan, -9, 0, 1, 2, 3.5], len(x), p=[0.02, 0.08, *[0.225] * 4]) for x in axes
    ]
    lows = rng.integers(0, 200, windows) / 2
    highs = lows + np.rint(2 * rng.uniform(0, widest, windows)) / 2
    offsets = offsets_of(np.array(list(map(len, axes))))
    block = Block(np.concatenate(rows), offsets, np.concatenate(axes), own_axes=True)
    (sums, columns, ends), most = kernels.window_sums(*block.spectra, *block.axes, lows, highs)
    ours = np.zeros((5, windows))
    ours[np.repeat(np.arange(5), np.diff(ends)), columns] = sums
    inside = [(x >= lows[:, None]) & (x <= highs[:, None]) for x in axes]
    plain = [np.where(flags, y, 0).sum(axis=1) for flags, y in zip(inside, rows, strict=True)]
    assert_array_equal(ours, np.maximum(plain, 0))
    assert_array_equal(most, np.max([flags.sum(axis=1) for flags in inside], axis=0))
