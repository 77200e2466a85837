import pickle
import platform
import shutil
import sqlite3
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser

from massflow import (
    FormatError,
    MassflowWarning,
    MSIPreprocessor,
    feature_table,
    open_slide,
    process,
)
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


CALIBRATIONS = """
    CREATE TABLE GlobalMetadata (Key, Value);
    INSERT INTO GlobalMetadata VALUES ('SchemaType', 'CALIBRATION_SQLITE'),
        ('SchemaVersionMajor', '1'), ('SchemaVersionMinor', '0');
    CREATE TABLE CalibrationState (Id INTEGER PRIMARY KEY, Key, DateTime, Source,
        PositiveReferenceCalibratorId, NegativeReferenceCalibratorId, HasFrameCalibrators);
    CREATE TABLE DigitizerConstants (CalibrationState INTEGER, DigitizerTimebase, DigitizerDelay);
    CREATE TABLE RefMzCalibration
        (CalibrationState INTEGER, Id, ModelType, T1, T2, dC1, dC2, C0, C1, C2, C3, C4);
    CREATE TABLE FrameMzCalibration (CalibrationState INTEGER, Id, ModelType, C0, C1, C2, C3, C4);
    CREATE TABLE FrameMzCalibrationMapping
        (CalibrationState INTEGER, FrameId, FrameMzCalibrationId);
    CREATE TABLE TimsCalibration
        (CalibrationState INTEGER, Id, ModelType, C0, C1, C2, C3, C4, C5, C6, C7, C8, C9);
    CREATE TABLE TimsCalibrationMapping (CalibrationState INTEGER, FrameId, TimsCalibrationId);
"""
STATE = """
    INSERT INTO CalibrationState
        VALUES ({n}, '{key}', '2025-01-0{n}', 'DataAnalysis', NULL, NULL, 1);
    INSERT INTO DigitizerConstants SELECT {n}, DigitizerTimebase, DigitizerDelay FROM MzCalibration;
    INSERT INTO FrameMzCalibration
        SELECT {n}, 1, ModelType, C0, C1 * (1 + {ppm}e-6), C2, C3, C4 FROM MzCalibration;
    INSERT INTO RefMzCalibration SELECT
        {n}, 1, ModelType, T1, T2, dC1, dC2, C0, C1 * (1 + {ppm}e-6), C2, C3, C4 FROM MzCalibration;
    INSERT INTO FrameMzCalibrationMapping SELECT {n}, Id, 1 FROM Frames;
"""
MOBILITY = """
    INSERT INTO TimsCalibration SELECT {n}, * FROM run.TimsCalibration;
    INSERT INTO TimsCalibrationMapping SELECT {n}, Id, 1 FROM Frames;
"""
BY_REFERENCE = """
    UPDATE CalibrationState SET HasFrameCalibrators = 0, NegativeReferenceCalibratorId = 1;
    DELETE FROM FrameMzCalibrationMapping;
"""


def recalibrate(folder, shifts, then=""):
    """Each shift, in ppm, is one more calibration. The m/z of a TOF is proportional to its C1."""
    state = STATE + (MOBILITY if folder.stem == "tissue" else "")
    with closing(sqlite3.connect(folder / "calibration.sqlite")) as sql:
        sql.execute("ATTACH ? AS run", [str(folder / DATABASES[folder.stem])])
        sql.executescript(CALIBRATIONS)
        for n, ppm in enumerate(shifts, 1):
            sql.executescript(state.format(n=n, key=uuid.UUID(int=n), ppm=ppm))
        sql.executescript(then)
    return folder


def ppm_between(after, before):
    return 1e6 * (after[2].mz_list / before[2].mz_list - 1)


@pytest.mark.parametrize(("run", "stated", "form"), FORMS)
@pytest.mark.parametrize("then", ["", BY_REFERENCE], ids=["by frame", "by reference"])
def test_the_latest_calibration_is_used_and_named(real, copied, tmp_path, run, stated, form, then):
    before = open_slide(real / f"{run}.d", spectrum_type=stated)
    files = sorted((folder := recalibrate(copied(run, first(6)), [10, 30], then)).rglob("*"))
    open_slide(folder, spectrum_type=stated).save(tmp_path / "out.zarr")
    after = open_slide(tmp_path / "out.zarr")
    # A frame's own calibration here lacks the 0.1 ppm that its temperature gave.
    assert_allclose(ppm_between(after, before), 30, atol=0.15)
    assert_array_equal(after[2].intensity, before[2].intensity)
    named = {"number": 2, "date": "2025-01-02", "software": "DataAnalysis"}
    assert after.metadata["recalibration"] == named
    assert sorted(folder.rglob("*")) == files


@pytest.mark.parametrize(
    ("run", "table"), [("faint", "FrameMzCalibrationMapping"), ("tissue", "TimsCalibrationMapping")]
)
@pytest.mark.parametrize("shifts", [[10, 30], [30]])
def test_an_unfinished_calibration_is_passed_over(real, copied, run, table, shifts):
    cut = f"DELETE FROM {table} WHERE CalibrationState = {len(shifts)} AND FrameId = 9"
    with pytest.warns(MassflowWarning, match="does not cover every frame"):
        slide = open_slide(recalibrate(copied(run), shifts, cut))
    expected, number = (10, 1) if len(shifts) == 2 else (0, None)
    assert_allclose(ppm_between(slide, open_slide(real / f"{run}.d")), expected, atol=0.15)
    assert slide.metadata.get("recalibration", {}).get("number") == number


@pytest.mark.parametrize("damage", ["DROP TABLE CalibrationState", "DELETE FROM GlobalMetadata"])
def test_a_damaged_calibration_is_not_silently_replaced_by_the_first(copied, damage):
    with pytest.raises(FormatError, match=r"calibration\.sqlite.*move it out of the folder"):
        open_slide(recalibrate(copied("faint"), [10], damage))


@pytest.mark.parametrize("run", DATABASES)
def test_a_run_without_a_recalibration_has_the_metadata_that_studies_know_it_by(copied, run):
    keys = {"spectrum_type", "scan_window", "instrument", "pixel_size", "polarity"}
    assert open_slide(folder := copied(run)).metadata.keys() == keys
    assert open_slide(recalibrate(folder, [])).metadata.keys() == keys


def test_a_study_records_the_calibration(copied, cli):
    folder = recalibrate(copied("faint", first(60)), [10])
    cli(
        "process",
        folder,
        "--out-dir",
        "study",
        "--spectrum-type",
        "centroid",
        "--out-format",
        "h5ad",
    )
    assert any('"2025-01-01"' in file.read_text() for file in Path("study").rglob("*.json"))


@pytest.mark.parametrize(("run", "stated", "form"), FORMS)
def test_a_frame_without_data_is_an_empty_pixel(real, copied, run, stated, form):
    gone = "UPDATE Frames SET TimsId = NULL WHERE Id IN (1, 4, 12)"
    ours = whole(open_dataset(copied(run, first(12), gone), stated))
    others = np.setdiff1d(np.arange(12), [0, 3, 11])
    assert not ours.lengths[[0, 3, 11]].any()
    assert_same(ours.take(others), open_dataset(real / f"{run}.d", stated).source.take(others))


@pytest.mark.parametrize("run", DATABASES)
def test_a_run_without_any_data_opens(copied, run):
    slide = open_slide(copied(run, first(3), "UPDATE Frames SET TimsId = NULL"))
    assert [len(spectrum.intensity) for spectrum in slide] == [0, 0, 0]


def test_frames_without_centroids_keep_their_profiles(real, copied):
    folder = copied("faint", first(6), "UPDATE Frames SET NumPeaks = NULL WHERE Id != 3")
    assert_same(whole(open_dataset(folder)), open_dataset(real / "faint.d").source.read(0, 6))
    lines = whole(open_dataset(folder, "centroid"))
    assert_same(lines.part(2, 3), open_dataset(real / "faint.d", "centroid").source.read(2, 3))
    assert np.flatnonzero(lines.lengths).tolist() == [2]


def test_a_run_that_was_saved_without_centroids_opens(real, copied):
    no_lines = "UPDATE GlobalMetadata SET Value = '0' WHERE Key = 'HasLineSpectra'"
    folder = copied("faint", first(6), no_lines, "UPDATE Frames SET NumPeaks = NULL")
    assert_same(whole(open_dataset(folder)), open_dataset(real / "faint.d").source.read(0, 6))
    with pytest.raises(FormatError, match="pick_peaks"):
        open_slide(folder, spectrum_type="centroid")


@pytest.mark.parametrize("pasef", [8, 9, 10])
def test_precursors_in_mobility_ranges_are_not_summed(real, copied, pasef):
    folder = copied("tissue", first(6), f"UPDATE Frames SET MsMsType = {pasef} WHERE Id % 2 = 0")
    for level in (None, 2):
        with pytest.raises(FormatError, match=r"3 MS/MS frames.*mobility.*--ms-level 1"):
            open_slide(folder, ms_level=level)
    expected = open_dataset(real / "tissue.d").source.take(np.r_[0, 2, 4])
    assert_same(whole(open_dataset(folder, ms_level=1)), expected)


def test_one_precursor_for_the_whole_frame_is_read(copied):
    slide = open_slide(copied("tissue", first(3), "UPDATE Frames SET MsMsType = 2"))
    assert slide.metadata["ms_level"] == 2


def test_tdf_intensities_are_counts_per_100_ms(real, copied):
    as_counted = open_slide(copied("tissue", "UPDATE Frames SET AccumulationTime = 100"))
    scaled = open_slide(real / "tissue.d")  # accumulated for 10.126 ms
    ratio = scaled[2].intensity.sum(dtype=float) / as_counted[2].intensity.sum(dtype=float)
    assert ratio == pytest.approx(100 / 10.126, rel=1e-3)  # the library rounds each point


@pytest.mark.parametrize("run", DATABASES)
def test_exports_call_only_counts_counts(copied, cli, run):
    folder = copied(run, first(6))
    cli("convert", folder, "direct.imzML", "--x-range", 1, 3)
    cli("convert", folder, "store.zarr")
    cli("convert", "store.zarr", "later.imzML")
    for name in ("direct.imzML", "later.imzML"):
        text = Path(name).read_text()
        assert ("number of detector counts" in text) == (run == "faint")
        assert ('value="counts per 100 ms of accumulation"' in text) == (run == "tissue")
        with ImzMLParser(name) as peer:
            assert_array_equal(peer.getspectrum(0)[1], open_slide(folder)[0].intensity)
    MSIPreprocessor.normalize(open_slide(folder)).save("scaled.imzML")
    assert "detector counts" not in Path("scaled.imzML").read_text()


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


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
@pytest.mark.parametrize("store", [None, "a.zarr", "a.imzML", "a.h5"])
def test_measured_areas_that_touch_are_separate_sections(copied, tmp_path, store):
    halves = "UPDATE MaldiFrameInfo SET RegionNumber = (Frame > 40)"
    slide = open_slide(copied("tissue", first(80), halves)).select(np.arange(5, 80), mz=(880, 890))
    if store:
        slide.save(tmp_path / store)
        slide = open_slide(tmp_path / store)
    for table in feature_table(slide, [("PI", 885.55, 0.05)]), process(slide):
        sections = table.pixels.section
        assert sections[:35].nunique() and sections[35:].nunique()
        assert set(sections[:35].dropna()).isdisjoint(sections[35:])
