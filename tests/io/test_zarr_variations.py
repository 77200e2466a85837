"""Stores that other programs wrote, saved again or zipped, and inputs that change."""

import shutil
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from conftest import spectra
from numpy.testing import assert_allclose, assert_array_equal
from ragged import Ragged

from massflow import FormatError, JobError, MSIPreprocessor, Slide, open_slide

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
MZ = np.linspace(100, 200, 40)
VALUES = spectra(40, 40, dtype="f4")  # square, so that only names tell the dimensions apart
PACKED = {"dtype": "i2", "scale_factor": 0.05, "add_offset": 100, "_FillValue": -32768}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("how", ["as it was", "afresh", "packed", "renamed", "format 2"])
def test_our_store_saved_again_by_xarray_reads_the_same(how, transposed, tmp_path):
    values = np.where(np.eye(40, k=3), np.nan, VALUES)
    (before := Slide(values, MZ)).save(tmp_path / "ours.zarr")
    data = xr.open_zarr(tmp_path / "ours.zarr").load()
    data = data.transpose() if transposed else data
    data = data if how == "as it was" else data.drop_encoding()
    data = data.rename(pixel="spot", point="channel") if how == "renamed" else data
    encoding = {"intensity": PACKED, "mz": PACKED} if how == "packed" else {}
    data.to_zarr(tmp_path / "again.zarr", encoding=encoding, zarr_format=3 - (how == "format 2"))
    after, error = open_slide(tmp_path / "again.zarr"), 0.026 if how == "packed" else 0
    assert_allclose(after.intensity, values, rtol=0, atol=error)
    assert_allclose(after.mz, MZ, rtol=0, atol=error)
    assert_array_equal(after.coordinates, before.coordinates)


def test_own_axes_may_be_transposed_but_not_have_their_padding_moved(tmp_path):
    axes = [MZ[:length] for length in (40, 25, 31)]
    Ragged(axes, [VALUES[0, : len(mz)] for mz in axes]).slide().save(tmp_path / "ours.zarr")
    data = xr.open_zarr(tmp_path / "ours.zarr").load().drop_encoding()
    data.transpose().to_zarr(tmp_path / "transposed.zarr")
    assert_array_equal(open_slide(tmp_path / "transposed.zarr")[1].intensity, VALUES[0, :25])
    data.isel(point=slice(None, None, -1)).to_zarr(tmp_path / "reversed.zarr")
    with pytest.raises(FormatError, match="lengths do not fit"):
        open_slide(tmp_path / "reversed.zarr")[1]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("f4", -9999.9), ("f8", 1e36), ("u2", 65535)])
def test_a_fill_value_is_a_gap(zarr_format, dtype, fill, tmp_path):
    values = np.where(np.eye(40), np.nan, VALUES.round() * np.tri(40))
    xr.Dataset({"intensity": (("pixel", "mz"), values)}, {"mz": MZ}).to_zarr(
        path := tmp_path / "theirs.zarr",
        encoding={"intensity": {"dtype": dtype, "_FillValue": fill}},
        zarr_format=zarr_format,
    )
    assert_array_equal(open_slide(path).intensity, values)


def test_a_netcdf_fill_value_is_a_gap_but_zarrs_default_is_not(tmp_path):
    values = np.arange(80, dtype="i2").reshape(2, 40)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["intensity"] = values
        file["intensity"].attrs["_FillValue"] = np.array([7], "i2")
    gaps = open_slide(tmp_path / "a.h5", mz=MZ).intensity
    assert_array_equal(gaps, np.where(values == 7, np.nan, values))
    array = zarr.create_array(tmp_path / "a.zarr", data=values, zarr_format=2)
    array.attrs["_ARRAY_DIMENSIONS"] = ["pixel", "mz"]
    assert_array_equal(open_slide(tmp_path / "a.zarr", mz=MZ).intensity, values)


def zipped(folder, top="", method=zipfile.ZIP_STORED, without=None):
    with zipfile.ZipFile(path := folder.with_suffix(".zarr.zip"), "w", method) as archive:
        archive.writestr("__MACOSX/._zarr.json", "")
        for file in folder.rglob("*"):
            if (name := file.relative_to(folder).as_posix()) != without:
                archive.write(file, top + name)
    return path


@pytest.mark.parametrize("top", ["", "data/slide.zarr/"])
@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zipped_store_opens(top, method, slide, tmp_path):
    corrected, _ = MSIPreprocessor.baseline_correction(slide)
    corrected.save(ours := tmp_path / "ours.zarr")
    opened = open_slide(zipped(ours, top, method))
    assert_array_equal(opened.intensity, corrected.intensity)
    assert_array_equal(opened.ion_image(slide.mz[300], 2), corrected.ion_image(slide.mz[300], 2))
    assert opened.history == corrected.history
    zarr.save_group(theirs := tmp_path / "theirs.zarr", spectra=VALUES[:7], mz=MZ, zarr_format=2)
    assert_array_equal(open_slide(zipped(theirs, top, method)).intensity, VALUES[:7])


def test_a_zip_that_is_incomplete_or_holds_no_store_is_refused(slide, tmp_path):
    slide.save(folder := tmp_path / "ours.zarr")
    with pytest.raises(FormatError, match=r"c\.0\.0 is missing"):
        open_slide(zipped(folder, without="intensity/c.0.0"))[0]
    with pytest.raises(FormatError, match="missing a chunk"):
        open_slide(zipped(folder, without="x/c.0"))
    with pytest.raises(FormatError, match="Zip one alone"):
        open_slide(path := zipped(folder, without="zarr.json"))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(FormatError, match="cannot be unzipped"):
        open_slide(path)


@pytest.mark.parametrize("suffix", ["imzML", "zarr", "h5", "npz", "npy"])
def test_an_input_that_was_replaced_after_opening_is_not_read(suffix, tmp_path):
    Slide(VALUES, MZ).save(path := tmp_path / f"in.{suffix}")
    opened = open_slide(path)
    Slide(VALUES[::-1], MZ + 1).save(path, overwrite=True)
    for use in (lambda: opened[3], opened.tic_image, lambda: opened.save(tmp_path / "out.zarr")):
        with pytest.raises((FormatError, JobError), match="since it was opened"):
            use()
    assert not list(tmp_path.glob("out*"))


def test_one_replaced_array_of_another_programs_store_is_noticed(tmp_path):
    zarr.save_group(path := tmp_path / "theirs.zarr", spectra=VALUES[:7], mz=MZ)
    opened = open_slide(path)
    shutil.rmtree(path / "spectra")
    zarr.create_array(path / "spectra", data=VALUES[7:14])
    with pytest.raises(FormatError, match="changed since"):
        opened[0]
