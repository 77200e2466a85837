import json
import os
from collections import Counter, deque

import numpy as np
import pytest
import xarray as xr
import zarr
from conftest import spectra
from numpy.testing import assert_array_equal
from pyimzml.ImzMLWriter import ImzMLWriter

import massflow
from massflow import FormatError, MSIPreprocessor, open_slide
from massflow.core.remote import whole_file


def test_a_store_opens_with_massflow_zarr_and_xarray(slide, tmp_path):
    corrected, baseline = MSIPreprocessor.baseline_correction(slide, "snip", m=12)
    corrected.save(path := tmp_path / "out.zarr", keep_baseline=True)
    expected, ours, group = corrected.intensity.compute(), open_slide(path), zarr.open_group(path)
    labelled = xr.open_zarr(path)
    for stored in (ours.intensity, group["intensity"][:], labelled["intensity"]):
        assert_array_equal(np.asarray(stored), expected, strict=True)
    assert_array_equal(group["baseline"][:], baseline.intensity)
    assert_array_equal(labelled["intensity"].coords["mz"], slide.mz)
    assert_array_equal(labelled["intensity"].coords["y"], slide.coordinates[:, 1])
    assert ours.metadata == slide.metadata
    assert group.attrs["format_version"] == 1
    parameters = {"m": 12, "decreasing": True, "epsilon": 1e-3, "baseline_scale": 0.6, "clip": True}
    step = {"step": "baseline", "method": "snip", "parameters": parameters}
    assert ours.history == group.attrs["history"] == [step | {"version": massflow.__version__}]


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_block_of_many_chunks_is_read_back_with_its_baseline(own_axes, tmp_path):
    y, mz = spectra(150, 9000, dtype="f4"), np.linspace(100, 900, 9000)
    with ImzMLWriter(str(tmp_path / "in.imzML"), mode="processed") as writer:
        for i, row in enumerate(y):
            end = 9000 - own_axes * (i * 37 % 3000)
            writer.addSpectrum(mz[:end] + own_axes * i, row[:end], (i + 1, 1, 1))
    corrected, _ = MSIPreprocessor.baseline_correction(open_slide(tmp_path / "in.imzML"))
    corrected.save(tmp_path / "a.zarr", keep_baseline=True)
    open_slide(tmp_path / "a.zarr").save(tmp_path / "b.zarr", keep_baseline=True)
    whole = corrected._source.read(0, 150)
    stored = open_slide(tmp_path / "b.zarr")._source.with_baseline().read(0, 150)
    for field in ("values", "offsets", "mz", "baseline"):
        assert_array_equal(getattr(stored, field), getattr(whole, field))
    np.testing.assert_equal(stored.per_pixel, whole.per_pixel)


def test_zarr_reads_vectors_of_several_chunks(slide, tmp_path, monkeypatch):
    monkeypatch.setattr("massflow.io.store.encoding._VECTOR_CHUNK", 20)
    MSIPreprocessor.pick_peaks(slide).save(tmp_path / "a.zarr")
    slide.save(tmp_path / "b.zarr")
    picked, raw = (zarr.open_consolidated(tmp_path / name) for name in ("a.zarr", "b.zarr"))
    assert raw["x"].nchunks_initialized == 3
    assert_array_equal(raw["mz"][:], slide.mz)
    assert_array_equal(raw["x"][:], slide.coordinates[:, 0])
    assert_array_equal(picked["peak_count"][:], np.isfinite(picked["mz"][:]).sum(axis=1))


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="this system takes no such advice")
def test_only_the_last_few_large_files_keep_their_cached_pages(tmp_path, monkeypatch):
    advised = Counter()
    monkeypatch.setattr(
        os, "posix_fadvise", lambda file, *_: advised.update([os.fstat(file).st_size])
    )
    monkeypatch.setattr("massflow.core.remote.location._recent", deque())
    for size in [100, *(sizes := range(2**20, 2**20 + 11))]:
        with whole_file(tmp_path / str(size)) as file:
            file.write(bytes(size))
        (tmp_path / str(sizes[1])).unlink(missing_ok=True)  # as when its job has ended
    assert advised == dict(zip(sizes, [2, 1, 2] + 8 * [1], strict=True))


def test_an_existing_output_is_left_alone_without_overwrite(slide, tmp_path):
    slide.save(path := tmp_path / "out.zarr")
    corrected, _ = MSIPreprocessor.baseline_correction(slide)
    with pytest.raises(FileExistsError, match="overwrite"):
        corrected.save(path)
    assert_array_equal(open_slide(path).intensity, slide.intensity)
    corrected.save(path, overwrite=True)
    assert_array_equal(open_slide(path).intensity, corrected.intensity)
    assert list(tmp_path.iterdir()) == [path]


def test_the_output_has_no_name_while_it_is_written(slide, tmp_path, monkeypatch):
    seen, read, path = [], slide._source.read, tmp_path / "out.zarr"
    monkeypatch.setattr(
        slide._source, "read", lambda *span: seen.append(path.exists()) or read(*span)
    )
    slide.save(path)
    assert set(seen) == {False}


def test_a_newer_format_version_is_refused(slide, tmp_path):
    slide.save(path := tmp_path / "out.zarr")
    group = json.loads((path / "zarr.json").read_text())
    group["attributes"]["format_version"] = 2
    (path / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(FormatError, match=r"version 2.*Upgrade massflow-msi"):
        open_slide(path)
