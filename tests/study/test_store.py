"""A study opens by itself, and changes all at once or not at all."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import zarr
from conftest import STORED
from numpy.testing import assert_allclose, assert_array_equal
from sticks import random_ions, stick_slide

from massflow import FeatureTable, FormatError, JobError, Slide, open_study, process
from massflow.simulation.study import StudyScene
from massflow.study import draft
from massflow.tables import areas

pytestmark = pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
IONS = random_ions(60)


def contents(folder, record=False):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    kept = (path for path in files if record or "massflow-record" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in kept}


def assert_same(one, other):
    assert_array_equal(one.areas, other.areas)
    pd.testing.assert_frame_equal(one.pixels, other.pixels)
    pd.testing.assert_frame_equal(one.ions, other.ions)
    assert (one.record, one.compounds, one.status) == (other.record, other.compounds, other.status)


@pytest.fixture
def run(cli):
    for seed, name in enumerate("abc", 1):
        stick_slide(IONS, np.zeros(30), seed=seed).save(f"{name}.imzML")
    return lambda *more, **keys: cli("process", "--out-dir", "out", *more, **keys).output


def test_a_moved_study_without_its_slides_gives_what_process_gave(cli):
    cli("simulate", "raw", "--study", "--centroids", "--width", 16, "--height", 12)
    made = process(samples="raw/samples.csv", out_dir="out", ready=True)
    made, raw = (
        pickle.loads(pickle.dumps(made)),
        np.loadtxt("out/control_1.csv", "f4", delimiter=",", skiprows=1),
    )
    shutil.rmtree("raw")
    before = contents(shutil.move("out", "moved"), record=True)
    assert made.ions.isotope_share.any() and len(made.record["verbs"]) == 4
    assert_same(open_study("moved"), made)
    whole = open_study("moved", raw=True)
    assert_array_equal(whole.areas[: len(raw)], raw[:, 3:])
    assert_same(whole.on_tissue().without_background().deisotope().normalize(), made)
    assert contents("moved", record=True) == before


def test_zarr_and_anndata_read_the_store(run):
    run("a.imzML")
    store = zarr.open_group("out/massflow-record", mode="r")
    slide = store[store.attrs["massflow_study"]["slides"]["a"]["areas"]]
    table = open_study("out")
    assert_array_equal(anndata.io.read_elem(slide["0"]).toarray(), table.areas)
    assert_array_equal(slide["x"][:], table.pixels.x)


def test_damaged_areas_give_an_error_and_no_number(run):
    run("a.imzML")
    path = next(Path("out").glob("*/areas-*/0/data/c.0"))
    path.write_bytes(b"\1" + path.read_bytes()[1:])
    with pytest.raises(FormatError, match="damaged"):
        open_study("out").mean()


def test_a_folder_without_a_finished_study_says_so(run):
    with pytest.raises(FileNotFoundError, match="holds no study"):
        open_study(".")
    run("a.imzML", "--normalize", "123.4", status=1)
    with pytest.raises(JobError, match="--resume"):
        open_study("out")


@pytest.mark.parametrize(
    "mistake",
    [
        ("a.imzML", "--mz-range", 5000, 6000),
        ("a.imzML", "typo.imzML"),
        ("a.imzML", "--normalize", 1),
    ],
)
def test_an_overwrite_that_fails_leaves_the_study_whole(run, mistake):
    run("a.imzML", "b.imzML", "--normalize", "tic")
    before, table = contents("out"), open_study("out")
    run(*mistake, "--overwrite", status=1)
    assert contents("out") == before
    assert_same(open_study("out"), table)
    run("c.imzML", "--resume")
    assert list(open_study("out").mean().index) == ["a", "b", "c"]


@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
def test_stopped_at_any_write_a_study_is_the_old_one_or_the_new(run, monkeypatch, flag):
    run("a.imzML", "--normalize", "tic")
    shutil.copytree("out", "first")
    call, old = ("b.imzML", "--normalize", "rms", "--export", "zarr"), contents("out")
    write, writes, stop = draft.write_whole, [], 0

    def stopping(*given):
        write(*given)
        writes.append(given)
        if len(writes) == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(draft, "write_whole", stopping)
    run(*call, flag)
    new, count = contents("out"), len(writes)
    for stop in range(1, count + 1):
        shutil.rmtree("out"), shutil.copytree("first", "out"), writes.clear()
        run(*call, flag, status=130)
        assert contents("out") == (new if stop == count else old)
        assert open_study("out").record["verbs"][0]["method"] == ("rms" if stop == count else "tic")
        run(*call, "--resume", *[flag] * (flag == "--overwrite"))
        assert contents("out") == new, stop


_KILLED = """
import os, signal, sys
from massflow.cli import main
from massflow.study import draft
move, left = draft._move, [int(sys.argv[1])]
def dying(*given):
    left[0] -= 1
    move(*given) if left[0] else os.kill(os.getpid(), signal.SIGKILL)
draft._move = dying
main(sys.argv[2:])
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize("moves", [1, 2, 5])
def test_killed_while_its_files_move_a_study_is_completed_by_the_next_run(run, cli, moves):
    cli("process", "b.imzML", "--out-dir", "whole", "--normalize", "rms")
    run("a.imzML", "--normalize", "tic")
    call = "process", "b.imzML", "--out-dir", "out", "--normalize", "rms", "--overwrite"
    assert subprocess.run([sys.executable, "-c", _KILLED, str(moves), *call]).returncode == -9
    assert list(open_study("out").mean().index) == ["a" if moves == 1 else "b"]
    run("b.imzML", "--resume")
    assert contents("out") == contents("whole")


def test_a_plain_resume_does_not_complete_an_overwrite(run):
    run("a.imzML", "b.imzML", "--normalize", "tic")
    before = contents("out")
    Path("b.ibd").rename("away")
    run("a.imzML", "b.imzML", "--overwrite", status=1)
    Path("away").rename("b.ibd")
    run("a.imzML", "b.imzML", "--resume")
    assert contents("out") == before


def test_an_overwrite_goes_on_without_the_slide_that_failed(run):
    run("a.imzML")
    run("b.imzML", "typo.imzML", "--overwrite", "--min-frequency", 0.2, status=1)
    assert "measured earlier" in run("b.imzML", "--overwrite", "--resume", "--min-frequency", 0.2)
    assert list(open_study("out").mean().index) == ["b"]


def test_slides_that_an_interrupted_run_began_to_measure_again_keep_their_areas(run, monkeypatch):
    run("a.imzML", "b.imzML")
    table = pickle.loads(pickle.dumps(open_study("out")))
    for name in "ab":
        os.utime(f"{name}.ibd", (1, 1))

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(areas.Areas, "add", stop)
        run("a.imzML", "b.imzML", "--resume", status=130)
    Path("a.imzML").unlink()
    run("b.imzML", "--resume")
    assert_array_equal(open_study("out").areas, table.areas)


def test_nothing_is_removed_of_a_damaged_slide_and_it_may_be_restored(run):
    run("a.imzML")
    Path("out/massflow-record/NOTES.txt").write_text("mine")
    lost = next(Path("out").glob("*/areas-*/mean/c.0"))
    content = lost.read_bytes()
    lost.unlink()
    assert "damaged" in run("b.imzML", "--resume")
    lost.write_bytes(content)
    run("b.imzML", "--resume")
    assert list(open_study("out").mean().index) == ["a", "b"]
    assert {"a.csv", "massflow-record/NOTES.txt"} <= contents("out", record=True).keys()


def test_an_edited_table_that_has_the_only_areas_of_an_old_study_stays(cli):
    shutil.unpack_archive(STORED / "v1" / "release_0.2.0.zip")
    table = Path("study/raw.csv")
    table.write_text(edited := table.read_text().replace("mz_", "lipid ", 1))
    shutil.copy("raw.npz", "later.npz")
    cli("process", "later.npz", "--out-dir", "study", "--resume")
    assert table.read_text() == edited


def test_a_sheet_may_rename_and_regroup_slides_that_no_longer_open(run):
    Path("s.csv").write_text("file,group\na.imzML,x\nb.imzML,x")
    run("--samples", "s.csv")
    Path("a.imzML").unlink(), Path("b.ibd").unlink()
    Path("s.csv").write_text("file,sample,group\na.imzML,one,y\nb.imzML,b,z")
    run("--samples", "s.csv", "--resume", status=1)
    assert list(open_study("out").mean(["sample", "group"]).index) == [("b", "z"), ("one", "y")]


def test_a_comparison_that_fails_costs_no_verb_and_blocks_no_later_run(run):
    Path("s.csv").write_text("file,group\na.imzML,x\nb.imzML,x\nc.imzML,y")
    run("--samples", "s.csv", "--normalize", "tic", "--compare", "group", "typo", status=1)
    run("--samples", "s.csv", "--resume", "--compare", "group", "x")
    assert open_study("out").record["verbs"][0]["method"] == "tic"
    Path("s.csv").write_text(Path("s.csv").read_text().replace("group", "diet"))
    assert "no longer fits" in run("--samples", "s.csv", "--resume")
    assert not Path("out/combined/comparison.csv").exists()


def test_the_means_are_the_same_in_parts(run, monkeypatch):
    run("a.imzML", "b.imzML", "c.imzML", "--normalize", "tic")
    before = contents("out")
    monkeypatch.setattr("massflow.study.exporting._MOST_MEANS", 20)
    run("a.imzML", "--resume")
    assert contents("out") == before


def test_a_mistyped_verb_does_not_cost_the_earlier_ones(run):
    run("a.imzML", "--normalize", "tic")
    before = contents("out")
    run("a.imzML", "--resume", "--normalize", "123.4", status=1)
    run("a.imzML", "--resume")
    assert contents("out") == before


def test_a_row_that_is_deleted_leaves_the_table_and_may_come_back(run):
    sheet, rows = Path("s.csv"), ["file,group", "a.imzML,x", "b.imzML,y"]
    for kept in rows, rows[:2], rows:
        sheet.write_text("\n".join(kept))
        run("--samples", sheet, "--resume")
        assert list(pd.read_csv("out/combined/means.csv").group) == ["x", "y"][: len(kept) - 1]
        Path("b.imzML").unlink(missing_ok=True)


def test_a_sheet_may_name_archived_slides_but_no_others(run):
    Path("s.csv").write_text("file\na.imzML")
    run("--samples", "s.csv")
    Path("a.imzML").unlink()
    Path("r.csv").write_text("x,y,region\n3,1,cortex\n")
    Path("s.csv").write_text("file,regions\na.imzML,r.csv\nb.imzML,")
    run("--samples", "s.csv", "--resume")
    assert open_study("out").pixels.dropna(subset="region").x.tolist() == [3]
    Path("s.csv").write_text("file\na.imzML\ntypo.imzML")
    assert "line 3: typo.imzML does not exist" in run("--samples", "s.csv", "--resume", status=1)


def test_a_measured_slide_that_no_longer_opens_keeps_its_areas(run):
    run("a.imzML", "b.imzML")
    table = open_study("out")
    Path("a.ibd").write_bytes(b"cut")
    assert "earlier areas stay" in run("a.imzML", "b.imzML", "--resume", status=1)
    assert_array_equal(open_study("out").areas, table.areas)


def test_no_file_holds_an_absolute_path(run, tmp_path):
    np.save("off.npy", np.arange(30) < 3)
    Path("r.toml").write_text('[[steps]]\nstep = "blank"\nmask = "off.npy"\n')
    Path("c.ibd").write_bytes(b"cut")
    Path("s.csv").write_text("file\na.imzML\n")
    named = [tmp_path / name for name in ("b.imzML", "c.imzML", "absent.imzML")]
    more = "--samples", tmp_path / "s.csv", "--recipe", tmp_path / "r.toml", "--export", "zarr"
    assert "2 of 4" in run(*named, *more, "--out-format", "h5ad", status=1)
    assert [n for n, data in contents("out", True).items() if tmp_path.name.encode() in data] == []
    assert "Kept" in run(*more, "--out-format", "h5ad", "--resume")


def test_samples_named_like_windows_devices_get_other_file_names(run):
    Path("s.csv").write_text("file,sample\na.imzML,CON\nb.imzML,aux.1\nc.imzML,console")
    run("--samples", "s.csv")
    assert {"CON_.csv", "aux_.1.csv", "console.csv"} < contents("out").keys()
    assert set(open_study("out").pixels["sample"]) == {"CON", "aux.1", "console"}


def test_overwriting_never_removes_a_folder_of_the_users(run):
    Path("out/a.zarr").mkdir(parents=True)
    Path("out/a.zarr/mine.txt").write_text("mine")
    assert "not replaced" in run("a.imzML", "--export", "zarr", "--overwrite", status=1)
    assert Path("out/a.zarr/mine.txt").exists()


def test_runs_of_any_size_give_the_same_table(monkeypatch):
    slides = [Slide._of(StudyScene(1, 16, 12).section(number).slide) for number in (0, 4)]
    whole = process(slides, ready=True)
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 16)
    monkeypatch.setattr("massflow.features.measuring.RUN_PIXELS", 40)
    monkeypatch.setattr("massflow.io.store.group._CHUNK", 100)
    parted = process(slides, ready=True)
    assert len(parted._view.slides[0].areas.sizes) == 4
    assert_array_equal(parted.select(ions=[7, 9]).areas, parted.areas[:, [7, 9]])
    monkeypatch.undo()
    assert_array_equal(parted.areas, whole.areas)


def test_many_cells_go_to_a_temporary_folder_that_goes_with_the_table(monkeypatch):
    monkeypatch.setattr(areas, "_IN_MEMORY", 50)
    monkeypatch.setattr(areas, "RUN_PIXELS", 4)
    values = np.random.default_rng(0).poisson(1.0, (30, 10)).astype("f4")
    kept = areas.Areas.of(values)
    folder = kept.group.path
    assert_array_equal(np.vstack([run.toarray() for run in kept]), values)
    del kept
    assert not folder.exists()


@pytest.mark.parametrize(
    ("release", "folder", "table"),
    [
        ("0.2.0", "study", "study/raw.csv"),
        ("0.2.0_tables", "h5ad", "table.csv"),
        ("0.2.0_tables", "xlsx", "table.csv"),
        ("0.3.0", "study", "study/a.csv"),
        ("0.3.0_ready", "study", "study/a.csv"),
        ("0.4.0", "study", "study/a.csv"),
    ],
)
def test_a_study_of_an_earlier_release_opens_and_takes_a_later_slide(cli, release, folder, table):
    shutil.unpack_archive(STORED / "v1" / "release_0.3.0.zip", "raw")
    shutil.unpack_archive(STORED / "v1" / f"release_{release}.zip")
    before, old = contents(folder, record=True), open_study(folder, raw=True)
    assert contents(folder, record=True) == before
    if folder == "study":
        stored = np.loadtxt(table, "f4", delimiter=",", skiprows=1)
        assert_array_equal(np.c_[old.coordinates, old.areas][: len(stored)], stored)
    else:
        assert_array_equal(old.areas, anndata.read_h5ad("h5ad/a.h5ad").to_df())
    shutil.copy("raw.npz" if release == "0.2.0" else "raw/b.npz", "later.npz")
    cli("process", "later.npz", "--out-dir", folder, "--resume")
    new = open_study(folder, raw=True)
    assert_array_equal(new.areas[: len(old.areas)], old.areas)
    assert new.pixels["sample"].unique().tolist() == [*old.pixels["sample"].unique(), "later"]
    tables = {name: data for name, data in before.items() if "/" not in name}
    assert tables.items() <= contents(folder).items()


def test_a_study_of_an_earlier_release_keeps_its_mask_and_verbs(cli):
    shutil.unpack_archive(STORED / "v1" / "release_0.4.0.zip")
    table, stored = open_study("study"), pd.read_csv("study/combined/table.csv")
    assert table.pixels.group.tolist() == stored.group.tolist()
    assert_allclose(table.areas, stored[table.names], rtol=1e-6)


def test_a_table_that_release_0_2_0_pickled_loads(cli):
    shutil.unpack_archive(STORED / "v1" / "release_0.2.0_tables.zip")
    table = pickle.loads(Path("table.pickle").read_bytes())
    assert isinstance(table, FeatureTable) and table.names == list(pd.read_csv("table.csv"))[3:]
    assert_array_equal(table.areas, np.loadtxt("table.csv", "f4", delimiter=",", skiprows=1)[:, 3:])
