import pickle
import platform
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from massflow import FormatError, MassflowWarning, open_slide
from massflow.io import bruker, open_dataset
from massflow.io.bruker import library
from massflow.io.hints import Hints

DATABASES = {"faint": "analysis.tsf", "tissue": "analysis.tdf"}
FORMS = [
    ("faint", None, "no_zeros"),
    ("faint", "centroid", "centroids"),
    ("tissue", None, "no_zeros"),
]


@pytest.fixture
def copied(real, tmp_path):
    """A copy of a run, changed by these SQL statements."""

    def copy(run, *statements):
        folder = tmp_path / f"{run}.d"
        shutil.copytree(real / folder.name, folder, ignore=shutil.ignore_patterns(".*"))
        with closing(sqlite3.connect(folder / DATABASES[run])) as sql, sql:
            for statement in statements:
                sql.execute(statement)
        return folder

    return copy


def first(frames):
    return f"DELETE FROM MaldiFrameInfo WHERE Frame > {frames}"


def whole(data):
    return data.source.read(0, len(data))


def assert_same(ours, theirs):
    for part in ("offsets", "mz", "values"):
        assert_array_equal(getattr(ours, part), getattr(theirs, part))


@pytest.mark.parametrize(("run", "stated", "form"), FORMS)
def test_a_folder_holds_the_spectra_of_its_export(real, copied, run, stated, form):
    before = sorted((folder := copied(run)).rglob("*"))
    ours, export = open_dataset(folder, stated), open_dataset(real / f"{run}_{form}.imzML")
    kept = np.flatnonzero((ours.coordinates[:, None] == export.coordinates).all(2).any(1))
    assert_array_equal(ours.coordinates[kept], export.coordinates)
    assert_same(ours.source.take(kept), whole(export))
    assert len(ours) == {"faint": 400, "tissue": 342}[run]
    assert (str(ours.kind), ours.kind.sparse) == (str(export.kind), export.kind.sparse)
    side = {"faint": 20, "tissue": 10}[run]
    assert ours.metadata["pixel_size"] == {"x": side, "y": side, "unit": "micrometer"}
    assert ours.metadata["polarity"] == "negative"
    assert sorted(folder.rglob("*")) == before


@pytest.mark.parametrize(("run", "stated", "form"), FORMS)
def test_processing_a_folder_gives_the_table_of_its_export(real, copied, cli, run, stated, form):
    # The exports leave out the pixels in which the vendor found no peak.
    empty = "DELETE FROM MaldiFrameInfo WHERE Frame IN (SELECT Id FROM Frames WHERE NumPeaks = 0)"
    options = ["--spectrum-type", stated] if stated else []
    cli("process", copied(run, empty), "--out-dir", "ours", *options)
    cli("process", real / f"{run}_{form}.imzML", "--out-dir", "theirs")
    ours, theirs = (
        np.loadtxt(name, str, delimiter=",", encoding="utf-8-sig")
        for name in (f"ours/{run}.csv", f"theirs/{run}_{form}.csv")
    )
    assert ours.shape[1] > 700
    assert_array_equal(ours[0], theirs[0])
    assert_allclose(ours[1:].astype(float), theirs[1:].astype(float), rtol=1e-5)


@pytest.mark.parametrize("run", DATABASES)
def test_threads_a_pickle_and_a_dask_worker_read_the_same(copied, run, tmp_path):
    from distributed import Client

    data = open_dataset(folder := copied(run, first(48)))
    expected = whole(data)
    with ThreadPoolExecutor(8) as pool:
        starts = [*range(0, 48, 2)] * 3
        for start, block in zip(
            starts, pool.map(lambda a: data.source.read(a, a + 2), starts), strict=True
        ):
            assert_same(block, expected.part(start, start + 2))
    pickled = pickle.dumps(data.source)
    assert len(pickled) < 20_000
    assert_same(pickle.loads(pickled).read(0, 48), expected)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        open_slide(folder).save(tmp_path / "out.zarr")
    assert_same(whole(open_dataset(tmp_path / "out.zarr")), expected)


@pytest.mark.parametrize("run", DATABASES)
def test_every_command_takes_a_folder(copied, cli, run):
    expected = whole(data := open_dataset(folder := copied(run, first(12))))
    assert "negative" in cli("info", folder).stdout
    for name in ("out.imzML", "out.zarr", "out.h5", "out.npz"):
        cli("convert", folder, name)
        assert_same(whole(back := open_dataset(name)), expected)
        assert back.kind == data.kind and back.metadata["polarity"] == "negative"
    cli("correct", folder, "corrected.zarr", "--method", "auto", "--report", "report.html")
    assert_same(whole(open_dataset("corrected.zarr")), expected)  # it has no baseline
    cli("features", folder, "table.csv")
    assert len(open_slide(folder / DATABASES[run])) == 12


def test_resume_tells_profiles_from_centroids_and_the_folder_is_not_written_to(copied, cli):
    folder = copied("faint", first(12))
    cli("convert", folder, "out.zarr")
    cli("convert", folder, "out.zarr", "--resume")
    cli("convert", folder, "out.zarr", "--resume", "--spectrum-type", "centroid", status=1)
    cli("convert", folder, folder / "inside.zarr", status=1)
    assert not (folder / "inside.zarr").exists()


def test_a_warmer_frame_has_its_own_calibration(real, copied):
    warm = open_slide(copied("faint", "UPDATE Frames SET T1 = T1 + 0.5 WHERE Id = 3"))
    moved = warm[2].mz_list / open_slide(real / "faint.d")[2].mz_list - 1
    assert_allclose(np.abs(moved), 0.5 * 20e-6, rtol=0.05)  # the file states 20 ppm a degree


def test_mixed_polarities_stay_with_scattered_pixels(copied):
    folder = copied("tissue", first(9), "UPDATE Frames SET Polarity = '+' WHERE Id % 3 = 0")
    with pytest.warns(MassflowWarning, match="mixes spectra"):
        data = open_dataset(folder)
    block = bruker.read(folder, Hints(), None).source.take(np.array([2, 4, 8]))
    assert block.per_pixel["polarity"].tolist() == [1, -1, 1]
    assert_same(whole(open_dataset(folder, polarity="positive")), whole(data).take(np.r_[2, 5, 8]))


def test_a_type_that_the_run_lacks_is_refused(real, copied):
    with pytest.raises(FormatError, match="pick_peaks"):
        open_slide(real / "tissue.d", spectrum_type="centroid")
    folder = copied(
        "faint", "UPDATE GlobalMetadata SET Value = '0' WHERE Key = 'HasProfileSpectra'"
    )
    assert open_dataset(folder).kind.centroids
    with pytest.raises(FormatError, match="without its profiles"):
        open_slide(folder, spectrum_type="profile")


def test_a_run_without_positions_is_no_slide(copied):
    with pytest.raises(FormatError, match="no imaging run"):
        open_slide(copied("tissue", "DROP TABLE MaldiFrameInfo"))


@pytest.mark.parametrize("run", DATABASES)
@pytest.mark.parametrize("end", ["", "_bin"])
@pytest.mark.parametrize("share", [None, 0, 0.5, 0.998])
def test_a_missing_or_cut_file_is_named(copied, run, end, share):
    file = copied(run) / (DATABASES[run] + end)
    if share is None:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size) // 4096 * 4096])
    with pytest.raises(FormatError, match=rf"{file.name}\b.*copy the whole folder again"):
        open_slide(file.parent)


@pytest.mark.parametrize(("run", "stated", "form"), FORMS)
def test_a_damaged_frame_is_named_and_the_others_are_read(copied, run, stated, form):
    folder = copied(run)
    with closing(sqlite3.connect(folder / DATABASES[run])) as sql:
        start, stop = (at for (at,) in sql.execute("SELECT TimsId FROM Frames WHERE Id IN (3, 4)"))
    with (folder / f"{DATABASES[run]}_bin").open("r+b") as file:
        file.seek(start + 8)
        file.write(bytes(stop - start - 8))
    slide = open_slide(folder, spectrum_type=stated)
    with pytest.raises(FormatError, match="damaged pixel 2"):
        slide[2]
    assert len(slide[0].intensity)


def test_without_the_library_the_way_forward_is_given(real, monkeypatch):
    library._reader_class.cache_clear()
    monkeypatch.setitem(sys.modules, "imzy", None)
    with pytest.raises(ModuleNotFoundError, match=r"\[bruker\]"):
        open_slide(real / "faint.d")
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    with pytest.raises(FormatError, match=r"only on Linux and Windows.*imzML"):
        open_slide(real / "faint.d")


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("run.RAW", "Thermo.*imzML"),
        ("run.wiff", "SCIEX.*imzML"),
        ("run.mis", "flexImaging.*imzML"),
        ("run.raw/_FUNC001.DAT", "Waters.*imzML"),
        ("run.d/AcqData/MSScan.bin", "Agilent.*imzML"),
        ("run.d/analysis.baf", "Bruker.*imzML"),
        ("run.d/lock.file", "neither analysis.tdf nor analysis.tsf"),
    ],
)
def test_other_vendors_files_are_named(tmp_path, file, words):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_bytes(bytes(64))
    with pytest.raises(FormatError, match=words):
        open_slide(tmp_path / file.split("/")[0])


@pytest.mark.parametrize("name", ["spots.d", "spots.raw"])
def test_a_folder_of_text_spectra_may_have_any_name(tmp_path, name):
    (tmp_path / name).mkdir()
    np.savetxt(tmp_path / name / "A1.txt", np.column_stack([np.arange(100, 140), np.ones(40)]))
    assert len(open_slide(tmp_path / name)) == 1
