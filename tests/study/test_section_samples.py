"""Several samples on one slide: a row of the sheet for each section, or a table of regions."""

import shutil
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from massflow import MassflowWarning, Slide, open_study, process
from massflow.simulation.study import StudyScene

SHEET = Path("out/combined/sections.csv")
SCENE = StudyScene(width=42, height=42)
GROUPS = ["+/+"] * 8 + ["-/-"] * 8


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, (slide, truth) = tmp_path_factory.mktemp("cores"), SCENE.microarray(16)
    Slide._of(slide).save(folder / "cores.imzML")
    (folder / "first.csv").write_text("file,sample,day\ncores.imzML,array,3\n")
    process(samples=folder / "first.csv", out_dir=folder / "out", ready=True)
    return folder, truth


@pytest.fixture
def truth(made, tmp_path, monkeypatch):
    """Of a study in ``out``, whose slide has been archived: so nothing can be measured again."""
    shutil.copytree(made[0] / "out", tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    return made[1]


def filled(change=lambda sheet: sheet):
    sheet = pd.read_csv(SHEET).assign(sample=[f"p{k:02}" for k in range(1, 17)], group=GROUPS)
    change(sheet).to_csv(SHEET, index=False)
    return SHEET.read_bytes()


def again(sheet=SHEET, **keys):
    return process(samples=sheet, out_dir="out", resume=True, ready=True, **keys)


def files():
    found = (path for path in Path("out").rglob("*") if path.is_file())
    return {p: p.read_bytes() for p in found if ".partial" not in str(p)}


def test_all_sixteen_cores_are_found_and_listed(truth):
    pixels, sheet = open_study("out", raw=True).pixels, pd.read_csv(SHEET)
    assert_array_equal(pixels.section.fillna(0), truth)
    assert set(pixels["slide"]) == set(pixels["sample"]) == {"array"}
    assert list(sheet) == ["file", "sample", "x", "y", "pixels", "slide", "day"]
    assert set(sheet.file) == {"../../cores.imzML"} and sheet["sample"][15] == "array_16"
    assert_array_equal(truth.reshape(42, 42)[sheet.y - 1, sheet.x - 1], range(1, 17))
    assert_array_equal(sheet.pixels, np.bincount(truth)[1:])


def test_the_filled_sheet_makes_each_core_a_sample(truth):
    edited, table = filled(), again(compare=("group", "+/+"))
    assert SHEET.read_bytes() == edited and Path("out/array.csv").exists()
    assert table.pixels["sample"].tolist() == [f"p{k:02}" for k in truth[truth > 0]]
    pd.testing.assert_frame_equal(open_study("out").pixels, table.pixels)
    means = pd.read_csv("out/combined/means.csv")
    expected = [table.areas[truth[truth > 0] == k].mean(axis=0) for k in range(1, 17)]
    assert_allclose(means[table.names], expected, rtol=1e-4)
    assert set(means.day) == {3} and means.group.nunique() == 2
    hits = pd.read_csv("out/combined/comparison.csv").query("q < 0.05 and log2_fold > 0.4")
    assert_allclose(hits.mz, np.sort(SCENE.lipids[SCENE.changed]), rtol=5e-5)
    assert [ax.get_title() for ax in table.plot(hits.name.iloc[0]).axes[:16]] == [*means["sample"]]
    table.save("t.h5ad")
    obs = anndata.read_h5ad("t.h5ad").obs
    assert obs.index.is_unique and obs.groupby(["sample", "section"], observed=True).ngroups == 16
    assert table.record["verbs"][-1]["samples"] == 16


def test_a_sheet_of_ones_own_keeps_the_slides_name_and_is_written_back(truth):
    rows = "cores.imzML;6;6;a;-/-\ncores.imzML;16;6;a;+/+\ncores.imzML;26;6;;+/+\n"
    Path("own.csv").write_text(f"File;X;Y;Sample;type\n{rows}")
    with pytest.warns(MassflowWarning, match="names section 4, 5, .* 16 of array"):
        pixels = again("own.csv").pixels
    assert pixels.groupby("section")["sample"].first().dropna().tolist() == ["a", "a", "array_3"]
    means = pd.read_csv("out/combined/means.csv")
    assert means["sample"].tolist() == ["a", "array_3"] and means.type.isna().tolist() == [1, 0]
    after = again().pixels
    assert after["sample"].nunique() == 15
    pd.testing.assert_series_equal(after.type, pixels.type)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": 1, "y": 1}, "line 4: x=1, y=1 lies in no section of array.*around x=6, y=6"),
        ({"x": 900}, "line 4: x=900.* lies in no section"),
        ({"x": 7}, "line 4: .* section 1 of array, as does that of sections.csv, line 2"),
        ({"x": None}, "line 4: x is ''"),
        ({"x": None, "y": None}, "line 4: .* is in sections.csv, line 2 too"),
    ],
)
def test_a_wrong_point_is_refused_with_its_row_and_nothing_changes(truth, change, message):
    def changed(sheet):
        for key, value in change.items():
            sheet.loc[2, key] = value
        return sheet

    good = SHEET.read_bytes()
    filled(changed)
    before = files()
    with pytest.raises(ValueError, match=message):
        again()
    assert files() == before and set(open_study("out").pixels["sample"]) == {"array"}
    SHEET.write_bytes(good)
    assert again().pixels["sample"].nunique() == 16


@pytest.mark.parametrize("keys", [{"resume": True}, {"overwrite": True}])
@pytest.mark.parametrize("edit", [lambda text: text.replace("y_1,", "y_X,"), lambda t: t[:200]])
def test_an_edited_sheet_outlasts_any_run(made, truth, keys, edit):
    for name in "cores.imzML", "cores.ibd":
        shutil.copy2(made[0] / name, name)
    SHEET.write_text(text := edit(SHEET.read_text("utf-8")), "utf-8")
    process("cores.imzML", out_dir="out", mz_range=None if "resume" in keys else (450, 500), **keys)
    assert SHEET.read_text("utf-8") == text


def test_the_sheet_starts_its_own_study_again(made, truth):
    for name in "cores.imzML", "cores.ibd":
        shutil.copy2(made[0] / name, name)
    edited = filled()
    pixels = process(samples=SHEET, out_dir="out", overwrite=True, mz_range=(450, 600)).pixels
    assert set(pixels["slide"]) == {"array"} and pixels["sample"].nunique() == 16
    assert SHEET.read_bytes() == edited


def test_a_table_of_regions_names_samples_and_carries_its_columns(truth):
    y, x = np.indices((42, 42)).reshape(2, -1) + 1
    drawn = pd.DataFrame({"x": x, "y": y, "Sample": (truth + 1) // 2, "age": 40 + (truth + 1) // 2})
    drawn = drawn.assign(group=np.where(truth > 8, "b", "a"), day=9, mz_500=1.5)[truth > 0]
    drawn.to_csv("drawn.csv", index=False)
    Path("own.csv").write_text("file,sample,regions,day\ncores.imzML,array,drawn.csv,3\n")
    with pytest.warns(MassflowWarning, match="becomes region_day"):
        pixels = again("own.csv", compare=("group", "a")).pixels
        pd.testing.assert_frame_equal(again().pixels, pixels)
    assert pixels["sample"].tolist() == drawn.Sample.astype(str).tolist()
    assert_array_equal(pixels[["age", "region_day"]], drawn[["age", "day"]])
    assert set(pixels.day) == {3} and "mz_500" not in pixels
    assert pd.read_csv("out/combined/means.csv").age.tolist() == list(range(41, 49))
    assert set(pd.read_csv("out/combined/comparison.csv").n) == {4}
    Path("own.csv").write_text("file,x,y,regions\ncores.imzML,6,6,drawn.csv\n")
    with pytest.warns(MassflowWarning, match="names that slide's samples too"):
        again("own.csv")


def test_a_faint_core_is_named(tmp_path):
    levels = np.random.default_rng(0).uniform(200, 900, 30) * np.ones((4, 16, 1))
    levels[:, 8:12] /= 20
    counts = np.random.default_rng(1).poisson(levels)
    stated = {"spectrum_type": "centroid"}
    Slide(counts, np.geomspace(300, 900, 30), metadata=stated).save(tmp_path / "a.imzML")
    rows = [f"{x + 1},{y + 1},core {x // 4}" for x in range(16) for y in range(4)]
    (tmp_path / "r.csv").write_text("\n".join(["x,y,sample", *rows]))
    (tmp_path / "s.csv").write_text("file,regions\na.imzML,r.csv\n")
    with warnings.catch_warnings(record=True, action="always") as said:
        process(samples=tmp_path / "s.csv")
    [text] = (str(each.message) for each in said if each.category is MassflowWarning)
    assert "Sample core 2: It has far fewer counts" in text


def test_the_simulator_says_how_much_room_its_sections_need(cli):
    assert "at least 34" in cli("simulate", "a.imzML", "--sections", 16, status=1).output
    cli("simulate", "a.imzML", "--sections", 16, "--centroids", "--width", 34, "--height", 34)
    assert "16 sections, 1 sample" in cli("process", "a.imzML", "--out-dir", "o", "--tissue").output


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
def test_the_real_microarray_is_compared_by_its_authors_labels(public, tmp_path):
    slide, labels = (public.FOLDER / f"microarray.{end}" for end in ("imzML", "tsv"))
    drawn = pd.read_csv(labels, sep="\t")
    (tmp_path / "s.csv").write_text(f"file,regions\n{slide},{labels}\n")
    table = process(samples=tmp_path / "s.csv")
    both = table.pixels.merge(drawn, on=["x", "y"])
    assert len(both) == 40 and both["sample"].tolist() == both.Sample.tolist()
    found = table.compare("Tissue", reference="Stroma", batch="TMA_Batch")
    cores = drawn.groupby("Tissue").Sample.nunique()
    assert (found.n.max(), found.n_reference.max()) == (cores["Tumor"], cores["Stroma"])
