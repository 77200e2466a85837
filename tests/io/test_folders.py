"""A folder of text or mzML spectra as one slide."""

import csv
import gzip
import pickle

import mzml_peers as peers
import numpy as np
import pytest
from conftest import spectra
from numpy.testing import assert_array_equal

from massflow import FormatError, MassflowWarning, MSIPreprocessor, feature_table, open_slide

MZ, Y = np.linspace(500, 600, 200), spectra(3, 200)
NAMES = ["=A1, é.txt", "A2.dat", "a10.TXT"]


@pytest.fixture
def plate(tmp_path):
    (folder := tmp_path / "plate").mkdir()
    for name, y in zip(NAMES, Y, strict=True):
        np.savetxt(folder / name, np.column_stack([MZ, y]))
    for stray in ("._A2.dat", "photo.png"):
        (folder / stray).write_bytes(b"\0\5\x16")
    return folder


def test_each_file_is_a_pixel_in_natural_order(plate):
    slide = open_slide(plate)
    assert slide.metadata["file_names"] == NAMES
    assert slide.coordinates[:, 0].tolist() == [1, 2, 3]
    assert_array_equal(slide.mz, MZ)
    assert_array_equal(slide.intensity, Y)


@pytest.mark.parametrize("held", [0, 2**20])
def test_text_and_mzml_with_their_own_axes_go_together(plate, monkeypatch, held):
    monkeypatch.setattr("massflow.io.folder._HELD_BYTES", held)
    more = [(MZ[:150] + 0.01, y[:150].astype("f4")) for y in Y]
    peers.write(plate / "A3.mzML", more[:2])
    single = peers.write(plate.parent / "B.mzML", more[2:])
    (plate / "B.mzML.gz").write_bytes(gzip.compress(single.read_bytes()))
    slide = open_slide(plate)
    assert slide.metadata["file_names"] == [*NAMES[:2], "A3.mzML", "A3.mzML", NAMES[2], "B.mzML.gz"]
    expected = [(MZ, Y[0]), (MZ, Y[1]), *more[:2], (MZ, Y[2]), more[2]]
    for copy in (slide, pickle.loads(pickle.dumps(slide))):
        for pixel, (mz, y) in enumerate(expected):
            assert_array_equal(copy[pixel].mz_list, mz)
            assert_array_equal(copy[pixel].intensity, y)
        assert_array_equal([s.intensity[7] for s in copy], [y[7] for _, y in expected])


@pytest.mark.parametrize("suffix", ["zarr", "h5", "npz", "npy", "imzML"])
def test_the_names_survive_a_step_and_saving(plate, suffix):
    output = plate.parent / f"out.{suffix}"
    MSIPreprocessor.baseline_correction(open_slide(plate), "snip")[0].save(output)
    assert open_slide(output).metadata["file_names"] == NAMES


def test_the_names_reach_text_and_tables_as_text(plate, cli):
    cli("convert", "plate", "all.csv")
    cli("features", "plate", "areas.csv")
    wide, areas = (
        list(csv.reader((plate.parent / name).read_text("utf-8-sig").splitlines()))
        for name in ("all.csv", "areas.csv")
    )
    safe = [f"'{NAMES[0]}", *NAMES[1:]]
    assert wide[0] == ["m/z", *safe]
    assert [row[:2] for row in areas] == [["file", "x"], *map(list, zip(safe, "123", strict=True))]
    table = feature_table(open_slide(plate))
    assert_array_equal(np.array(areas)[1:, 4:].astype(float), table.areas)
    assert table.to_anndata().obs["file"].tolist() == NAMES


def test_selecting_a_polarity_selects_its_names(tmp_path):
    (folder := tmp_path / "plate").mkdir()
    for name, y, sign in zip("abc", Y, ("negative", "positive", "negative"), strict=True):
        peers.write(folder / f"{name}.mzML", [(MZ, y)], polarity=f"{sign} scan")
    with pytest.warns(MassflowWarning, match="mixes spectra"):
        open_slide(folder).save(tmp_path / "all.npz")
    for path in (folder, tmp_path / "all.npz"):
        slide = open_slide(path, polarity="negative")
        assert slide.metadata["file_names"] == ["a.mzML", "c.mzML"]
        assert_array_equal(slide.intensity, Y[::2])


def test_a_peak_list_among_profiles_is_not_taken_for_a_curve(plate):
    rng = np.random.default_rng(0)
    sticks = np.column_stack([np.sort(rng.uniform(500, 600, 60)), rng.lognormal(5, 1, 60)])
    np.savetxt(plate / "B1.txt", sticks)
    with pytest.warns(MassflowWarning, match="mixes profiles and centroids"):
        slide = open_slide(plate)
    assert_array_equal(slide[3].intensity, sticks[:, 1])
    for call in (feature_table, MSIPreprocessor.baseline_correction):
        with pytest.raises(FormatError, match=r"profiles and centroids.*apart"):
            call(slide)


def test_files_with_unlike_scan_windows_are_not_averaged(tmp_path):
    (folder := tmp_path / "plate").mkdir()
    for name, y, window in zip("ab", Y, [(500, 600), (600, 700)], strict=False):
        mz = np.linspace(*window, 200)
        peers.write(folder / f"{name}.mzML", [(mz, y)], scan_window_list=[window])
    with pytest.warns(MassflowWarning), pytest.raises(FormatError, match="500 to 600, 600 to 700"):
        open_slide(folder).mean_spectrum()


def test_the_axes_must_mean_the_same(plate):
    def headed(*headings):
        for name, y, heading in zip(NAMES, Y, headings, strict=True):
            np.savetxt(
                plate / name, np.c_[MZ, y], delimiter=",", header=f"{heading},I", comments=""
            )
        return open_slide(plate)

    assert "axis_name" not in headed("m/z", "Mass", "Mass (Da)").metadata
    assert headed("Time", "time", "TIME").metadata["axis_name"] == "Time"
    with pytest.raises(FormatError, match=r"different axes.*time in A2\.dat.*Move out"):
        headed("m/z", "time", "m/z")


def test_raster_names_give_positions(plate):
    for name, place in zip(NAMES, ("X011Y020", "X012Y020", "X011Y021"), strict=True):
        (plate / name).rename(plate / f"run_0_R00{place}_1.txt")
    assert open_slide(plate).coordinates[:, :2].tolist() == [[11, 20], [11, 21], [12, 20]]


def test_notes_are_left_out_but_a_damaged_spectrum_is_refused(plate):
    (plate / "README.txt").write_text("Matrix: HCCA\n")
    (plate / "samples.csv").write_text("spot,dose\nA1,0.1\nA2,0.3\nA10,1\n")
    with pytest.warns(MassflowWarning, match="no spectrum: README.txt, samples.csv"):
        assert open_slide(plate).metadata["file_names"] == NAMES
    (plate / "B1.txt").write_text((plate / "A2.dat").read_text().replace("5.5", "5.x", 1))
    with pytest.raises(FormatError, match=r"B1\.txt.*line"):
        open_slide(plate)


def test_options_apply_to_each_file_and_a_warning_comes_once(plate):
    for name, y in zip(NAMES, Y, strict=True):
        np.savetxt(plate / name, y)
    with pytest.warns(MassflowWarning, match="no m/z axis.*same goes for A2.dat, a10") as caught:
        open_slide(plate)
    assert len(caught) == 1
    np.savetxt(plate / "axis.txt", MZ)
    slide = open_slide(plate, mz=plate / "axis.txt")
    assert_array_equal(slide.mz, MZ)
    assert_array_equal(slide.intensity, Y)


def test_a_changed_file_or_an_empty_folder_is_an_error(plate, monkeypatch, tmp_path):
    monkeypatch.setattr("massflow.io.folder._HELD_BYTES", 0)
    slide = open_slide(plate)
    np.savetxt(plate / "A2.dat", np.column_stack([MZ, Y[0]])[:50])
    with pytest.raises(FormatError, match=r"A2\.dat has become shorter"):
        slide[1]
    with pytest.raises(FormatError, match="no text or mzML spectra"):
        open_slide(tmp_path)
