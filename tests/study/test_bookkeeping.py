"""A study never loses or mixes up work."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import STORED
from sticks import random_ions, stick_slide

from massflow import FormatError, MassflowWarning, MSIPreprocessor, Recipe, open_slide, process
from massflow.simulation import Scene, Simulation
from massflow.study import draft, outputs, record

IONS = random_ions(60)


def save(name, ions=IONS, ppm=0.0, seed=1, **keys):
    Path(name).parent.mkdir(exist_ok=True)
    stick_slide(ions, np.full(30, ppm), seed=seed, **keys).save(name, overwrite=True)


def files(folder):
    paths = (p for p in Path(folder).rglob("*") if p.is_file() and record.FOLDER not in p.parts)
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths}


@pytest.fixture
def run(cli):
    save("a.imzML")
    save("b.imzML", seed=2)
    return lambda *more, **keys: cli("process", "--out-dir", "out", *more, **keys).output


@pytest.mark.parametrize("name", ["other/a.imzML", "other/A.imzML"])
def test_another_slide_of_the_same_name_is_refused(run, name, monkeypatch, cli, tmp_path):
    run("a.imzML")
    save(name, seed=3)
    before = files("out")
    monkeypatch.chdir("other")
    said = cli("process", Path(name).name, "--out-dir", "../out", "--resume", status=1).output
    assert str(tmp_path / "a.imzML") in said and str(tmp_path / name) in said
    assert files("../out") == before


def test_a_slide_is_known_however_it_is_typed_and_after_a_move(run):
    run("a.imzML", "b.imzML")
    before = files("out")
    assert "Kept" in run(Path("a.imzML").absolute(), "--resume")
    Path("moved").mkdir()
    for suffix in "imzML", "ibd":
        shutil.copy(f"b.{suffix}", "moved")
    run("moved/b.imzML", "--resume")
    assert all(files("out")[name] == before[name] for name in ("a.csv", "b.csv", "features.csv"))


def test_a_slide_that_gave_the_scale_and_was_replaced_is_refused(run):
    run("a.imzML")
    save("a.imzML", ppm=40)
    assert "--overwrite" in run("a.imzML", "--resume", status=1)


def test_the_ions_that_a_late_slide_lacks_are_counted(run):
    save("b.imzML", np.append(IONS, random_ions(7, 9)))
    whole = Path("b.ibd").read_bytes()
    Path("b.ibd").write_bytes(whole[:999])
    run("a.imzML", "b.imzML", status=1)
    Path("b.ibd").write_bytes(whole)
    assert "7 of its 67 common ions are missing" in run("a.imzML", "b.imzML", "--resume")


def test_names_that_the_user_gave_stay_and_head_the_combined_table(run):
    run("a.imzML")
    listed = Path("out/features.csv")
    listed.write_text(
        edited := "PI 38:4".join(re.split(r"mz_9[\d.]+", listed.read_text(), maxsplit=1))
    )
    run("b.imzML", "--resume", "--normalize", "tic")
    assert listed.read_text() == edited and "PI 38:4" in pd.read_csv("out/combined/table.csv")


def test_a_file_of_the_users_own_is_not_replaced(run):
    run("a.imzML")
    Path("out/a.xlsx").write_text("mine")
    assert "a.xlsx exists" in run("a.imzML", "--resume", "--out-format", "xlsx", status=1)
    assert Path("out/a.xlsx").read_text() == "mine"


def test_overwriting_removes_the_studys_stale_files_and_no_other(run):
    save("c.imzML", seed=3)
    run("a.imzML", "b.imzML", "c.imzML", "--normalize", "tic", "--export", "zarr")
    Path("out/notes.csv").write_text("mine")
    Path("out/c.csv").write_text(Path("out/c.csv").read_text() + "my line\n")
    assert "c.csv is of an earlier run" in run("a.imzML", "--overwrite")
    left = {path.name for path in Path("out").iterdir()} - {record.FOLDER}
    assert left == {"a.csv", "c.csv", "notes.csv", "features.csv", "recipe.toml", "report.html"}
    assert len(list(Path("out", record.FOLDER).glob("areas-*"))) == 1


@pytest.mark.parametrize(
    "damage", ["a.csv", "*/areas-*/zarr.json", "*/areas-*/0/data/c.0", "*/*/tic/c.0"]
)
@pytest.mark.parametrize("left", [0, 0.5, None])
def test_what_was_cut_or_lost_is_made_again(run, damage, left):
    run("a.imzML", "b.imzML", "--normalize", "tic")
    before, path = files("out"), next(Path("out").glob(damage))
    data = path.read_bytes()
    path.unlink() if left is None else path.write_bytes(data[: int(left * len(data))])
    run("a.imzML", "b.imzML", "--resume")
    assert {**files("out"), "report.html": 0} == {**before, "report.html": 0}


@pytest.mark.parametrize("together", [True, False])
def test_a_normalised_slide_among_raw_ones_is_refused_with_its_step(run, together):
    MSIPreprocessor.normalize(stick_slide(IONS, np.zeros(30))).save("tic.zarr")
    said = "" if together else run("a.imzML")
    said += run("a.imzML" if together else "--resume", "tic.zarr", status=1)
    assert Path("out/a.csv").exists() and not Path("out/tic.csv").exists()
    assert re.search(r"tic.zarr: Its input has been through the step normalize", said)
    assert "a.imzML: Its input" not in said


def test_stopped_at_any_write_and_resumed_a_study_gives_the_same_files(run, monkeypatch):
    call, write, writes = ("a.imzML", "b.imzML", "--normalize", "pqn"), draft.write_whole, []

    def stopping(*given):
        writes.append(given)
        if len(writes) == stop:
            raise KeyboardInterrupt
        write(*given)

    monkeypatch.setattr(draft, "write_whole", stopping)
    stop = 0
    run(*call)
    whole = files("out")
    for stop in range(1, len(writes) + 1):  # noqa: B007
        shutil.rmtree("out")
        writes.clear()
        run(*call, status=130)
        run(*call, "--resume")
        assert files("out") == whole, len(writes)


def test_a_record_cannot_have_a_file_outside_its_folder_removed(run):
    run("a.imzML")
    Path("mine.txt").write_text("mine" * 99)
    path = Path("out", record.FOLDER, "zarr.json")
    content = json.loads(path.read_text())
    ledger = content["attributes"]["massflow_study"]["files"]
    ledger["../mine.txt"] = [[], outputs.stamp_of(Path("mine.txt"))]
    path.write_text(json.dumps(content))
    run("a.imzML", "--overwrite")
    assert Path("mine.txt").exists()


def test_a_folder_of_the_last_release_takes_a_later_slide_into_one_table(cli, tmp_path):
    shutil.unpack_archive(STORED / "v1" / "release_0.2.0_sparse.zip", tmp_path)
    shutil.copy("centroids.imzML", "later.imzML")
    shutil.copy("centroids.ibd", "later.ibd")
    before = Path("study/centroids.csv").read_bytes()
    table = process("later.imzML", out_dir="study", resume=True)
    assert Path("study/centroids.csv").read_bytes() == before
    first, later = np.split(table.areas, 2)
    assert np.array_equal(
        first, np.loadtxt("study/centroids.csv", "f4", delimiter=",", skiprows=1)[:, 3:]
    )
    assert np.mean(first == later) > 0.98


@pytest.mark.parametrize("scene", [{}, {"centroids": True}, {"points": 60_000, "peak_width": 12.0}])
def test_the_least_budget_that_is_named_is_enough(cli, scene):
    Simulation(Scene(12, 10, **scene)).slide().save("a.zarr")
    call = "process", "a.zarr", "--out-dir", "out", "--ready", "--memory"
    least = re.search(r"at least (\d+ MB)", cli(*call, "10MB", status=1).output)[1]
    assert int(least[:-3]) < 750 and "1 of 1" in cli(*call, least).output


def test_python_leaves_out_a_slide_that_fails_and_says_so(run):
    with pytest.warns(MassflowWarning, match="absent.imzML failed"):
        assert set(process(["a.imzML", "absent.imzML"]).pixels["sample"]) == {"a"}


def test_a_run_that_came_to_nothing_is_not_in_the_way_of_the_next(run):
    run("typo.imzML", status=1)
    assert "1 of 1" in run("a.imzML")


def test_a_renamed_file_is_the_same_sample_and_a_copy_is_named(run):
    run("a.imzML", "b.imzML")
    for suffix in "imzML", "ibd":
        Path(f"a.{suffix}").rename(f"mouse.{suffix}")
        shutil.copy(f"b.{suffix}", f"c.{suffix}")
    assert "copy of b" in run("mouse.imzML", "c.imzML", "--resume", "--normalize", "tic")
    assert list(pd.read_csv("out/combined/means.csv")["sample"]) == ["b", "c", "mouse"]
    assert not Path("out/a.csv").exists()


def test_a_table_whose_areas_a_later_run_replaced_says_so(run):
    table = process("a.imzML", out_dir="out")
    process("a.imzML", out_dir="out", overwrite=True, min_frequency=0.9)
    with pytest.raises(FormatError, match="later run"):
        table.mean()


def test_a_mistyped_ion_does_not_block_the_next_run(run):
    assert "No ion lies" in run("a.imzML", "--normalize", "123.4", status=1)
    assert "measured earlier" in run("a.imzML", "--resume")


def test_regions_follow_the_pixels_that_a_recipe_selects(run):
    Path("r.csv").write_text("x,y,region\n3,1,a\n12,1,b\n")
    Path("s.csv").write_text("file,regions\na.imzML,r.csv\n")
    pixels = process(samples="s.csv", recipe=Recipe([{"step": "select", "x": [10, 29]}])).pixels
    assert pixels.dropna(subset="region")[["x", "region"]].values.tolist() == [[12, "b"]]


def test_a_measured_slide_stays_the_kind_that_it_was_measured_as(cli):
    mz, rng = 500 + 0.3 * np.arange(400), np.random.default_rng(0)
    bins = rng.poisson(np.where(np.arange(400) % 17 == 5, 900, 3), (6, 6, 400))
    np.savez("bins.npz", mz=mz, intensity=bins.astype("f4"))
    assert open_slide("bins.npz")._data.kind.centroids
    cli("process", "bins.npz", "--out-dir", "out", "--spectrum-type", "profile")
    before = Path("out/bins.csv").read_bytes()
    cli("process", "bins.npz", "--out-dir", "out", "--resume")
    assert Path("out/bins.csv").read_bytes() == before
