import collections
import gc
import pickle
import tempfile
import tracemalloc
from pathlib import Path

import dask.array as da
import h5py
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner
from conftest import spectra
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec

from massflow import JobError, MSIPreprocessor, Slide, open_slide
from massflow.cli import main
from massflow.core import array_source, arrays, layout, tiles, zarr_chunks
from massflow.core.zarr_chunks import read_box

correct = MSIPreprocessor.baseline_correction
CUBE = spectra(12 * 10, 200, dtype=np.float32).reshape(12, 10, 200)
MZ = np.linspace(100, 300, 200)
CHUNKINGS = {
    "tiles": (4, 4, 200),
    "single spectra": (1, 1, 200),
    "ion images": (12, 10, 8),
    "tiled ion images": (8, 8, 16),
    "tall tiles": (12, 2, 200),
}


def shrink(patch, memory):
    """The small cube then has many blocks and slabs, and only so many bytes stay in memory."""
    for module in (tiles, array_source):
        patch.setattr(module, "MEMORY_BYTES", memory)
    patch.setattr(tiles, "_SLAB_BYTES", 4000)
    patch.setattr(tiles, "_SMALLEST_TILE", 2000)
    patch.setattr(arrays, "BLOCK_BYTES", 6000)
    patch.setattr(layout.Layout, "block_rows", lambda self, block_bytes=0: 8)


@pytest.fixture
def scratch(monkeypatch):
    """The scratch files that get opened, for a cube that does not fit in memory."""
    opened, make = [], tempfile.TemporaryFile

    def recording(**how):
        file = make(**how)
        opened.extend([file] if how.get("prefix") == "massflow-" else [])
        return file

    shrink(monkeypatch, 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", recording)
    return opened


@pytest.fixture
def decodes(monkeypatch):
    """How often each chunk of a stored cube is read, by us or by the zarr library."""
    counts, read = collections.Counter(), Path.read_bytes

    def counting(path):
        if chunk := path.as_posix().partition("in.zarr/intensity/c/")[2]:
            counts[chunk] += 1
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", counting)
    return counts


def stored(folder, chunks, cube=CUBE, dims=("y", "x", "mz")):
    group = zarr.open_group(Path(folder, "in.zarr"), mode="w")
    group.create_array("mz", data=MZ, dimension_names=["mz"])
    return group.create_array("intensity", data=cube, chunks=chunks, dimension_names=dims)


@settings(max_examples=25)
@given(
    chunks=st.tuples(st.integers(1, 12), st.integers(1, 10), st.sampled_from([23, 64, 200])),
    axis=st.integers(0, 2),
    container=st.sampled_from(["zarr", "from_zarr", "dask", "derived", "h5py", "xarray", "file"]),
    memory=st.sampled_from([0, 30_000, 2**27]),
)
def test_any_chunking_gives_the_bits_of_a_numpy_array(chunks, axis, container, memory):
    expected, order = correct(CUBE), np.insert([0, 1], axis, 2)
    cube, chunks = CUBE.transpose(order), tuple(chunks[i] for i in order)
    with (
        tempfile.TemporaryDirectory() as folder,
        h5py.File(Path(folder, "in.h5"), "w") as file,
        pytest.MonkeyPatch.context() as patch,
    ):
        shrink(patch, memory)
        array = stored(folder, chunks, cube, [("y", "x", "mz")[i] for i in order])
        data = {
            "zarr": lambda: array,
            "from_zarr": lambda: da.from_zarr(array),
            "dask": lambda: da.from_array(cube, chunks),
            "derived": lambda: da.from_zarr(array) * np.float32(1),
            "h5py": lambda: file.create_dataset("a", data=cube, chunks=chunks),
            "xarray": lambda: xr.open_zarr(Path(folder, "in.zarr"), consolidated=False).intensity,
            "file": lambda: open_slide(Path(folder, "in.zarr")),
        }[container]()
        if container != "file":
            for result, wanted in zip(correct(data, axis=axis), expected, strict=True):
                np.testing.assert_array_equal(result, wanted.transpose(order), strict=True)
        if container == "file" or container == "xarray" or axis == 2:
            slide = data if container == "file" else Slide(data, MZ)
            correct(slide)[0].save(out := Path(folder, "out.zarr"))
            rows = CUBE.reshape(-1, 200)
            np.testing.assert_array_equal(open_slide(out).intensity, expected[0].reshape(-1, 200))
            np.testing.assert_array_equal(slide[37].intensity, rows[37])
            part = slide.select(pixels=np.arange(3, 120, 11), mz=(150, 250))
            np.testing.assert_array_equal(part.intensity, rows[3::11, (MZ >= 150) & (MZ <= 250)])


def command(array, out, *options):
    result = CliRunner().invoke(main, ["correct", str(array.store.root), str(out), *options])
    assert result.exit_code == 0, result.output


CALLS = {
    "slide": lambda array, out: correct(Slide(array, MZ))[0].save(out),
    "learning": lambda array, out: correct(Slide(array, MZ), method="auto")[0].save(out),
    "slide over dask": lambda array, out: correct(Slide(da.from_zarr(array) + 0, MZ))[0].save(out),
    "array": lambda array, out: da.compute(*correct(array)),
    "from_zarr": lambda array, out: correct(da.from_zarr(array))[0].to_zarr(out),
    "derived": lambda array, out: correct(da.from_zarr(array)[1:] + 0)[0].compute(),
    "ion image": lambda array, out: Slide(array, MZ).ion_image(200, 150),
    "command": command,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("chunking", [name for name in CHUNKINGS if name != "single spectra"])
def test_each_chunk_is_decoded_once(tmp_path, scratch, decodes, chunking, call):
    array = stored(tmp_path, CHUNKINGS[chunking])
    decodes.clear()
    CALLS[call](array, tmp_path / "out.zarr")
    assert len(decodes) == array.nchunks
    assert set(decodes.values()) == {1}
    assert all(file.closed for file in scratch)


def test_our_store_is_decoded_once_after_xarray_chunks_it_as_ion_images(tmp_path, scratch, decodes):
    Slide(CUBE, MZ).save(tmp_path / "first.zarr")
    again = xr.open_zarr(tmp_path / "first.zarr").drop_encoding().chunk(pixel=-1, point=8)
    again.to_zarr(tmp_path / "in.zarr", consolidated=False)
    decodes.clear()
    correct(open_slide(tmp_path / "in.zarr"))[0].save(out := tmp_path / "out.zarr")
    assert list(decodes.values()) == [1] * 25
    np.testing.assert_array_equal(open_slide(out).intensity, correct(CUBE.reshape(-1, 200))[0])


@pytest.mark.parametrize("derived", [False, True])
def test_a_cluster_corrects_ion_images_that_do_not_fit_in_memory(tmp_path, scratch, derived):
    from distributed import Client

    array = stored(tmp_path, CHUNKINGS["tiled ion images"])
    array, expected = da.from_zarr(array) + 0 if derived else array, correct(CUBE)[0]
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        np.testing.assert_array_equal(correct(array)[0], expected)
        correct(Slide(array, MZ))[0].save(out := tmp_path / "out.zarr")
    np.testing.assert_array_equal(open_slide(out).intensity, expected.reshape(-1, 200))


def test_masked_points_of_dask_ion_images_are_gaps(tmp_path, scratch):
    counts = np.ma.masked_greater(CUBE.astype(np.int16), 400)
    array = da.from_zarr(stored(tmp_path, CHUNKINGS["ion images"], counts.data))
    result = correct(da.ma.masked_greater(array, 400))[0]
    np.testing.assert_array_equal(result[2:, 3].compute(), correct(counts)[0][2:, 3])


def test_a_lone_spectrum_needs_no_scratch_and_many_share_one(tmp_path, scratch, decodes):
    slide = Slide(stored(tmp_path, CHUNKINGS["ion images"]), MZ)
    decodes.clear()
    np.testing.assert_array_equal(slide[17].intensity, CUBE[1, 7])
    assert not scratch
    np.testing.assert_array_equal([slide[i].intensity for i in range(50)], CUBE[:5].reshape(50, -1))
    assert set(decodes.values()) == {2}
    del slide
    gc.collect()
    assert [file.closed for file in scratch] == [True]


def test_an_ion_image_decodes_only_its_own_chunks(tmp_path, decodes, monkeypatch):
    shrink(monkeypatch, 2**27)
    slide = Slide(stored(tmp_path, CHUNKINGS["ion images"]), MZ)
    decodes.clear()
    np.testing.assert_array_equal(slide.ion_image(MZ[20], 0.1), CUBE[..., 20])
    assert decodes == {"0/0/2": 1}


def test_copies_for_a_worker_share_the_decoded_chunks(tmp_path, scratch, decodes):
    source = Slide(stored(tmp_path, CHUNKINGS["ion images"]), MZ)._source
    decodes.clear()
    blocks = [pickle.loads(pickle.dumps(source)).read(*span) for span in source.layout.spans(8)]
    np.testing.assert_array_equal(np.concatenate([b.values for b in blocks]), CUBE.ravel())
    assert set(decodes.values()) == {1}
    assert [file.closed for file in scratch] == [True]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_the_scratch_is_removed_when_a_job_stops(tmp_path, scratch, monkeypatch, error):
    def fail(*_):
        raise error

    slide = correct(Slide(stored(tmp_path, CHUNKINGS["ion images"]), MZ))[0]
    monkeypatch.setattr("massflow.io.store.writer.StoreWriter.write", fail)
    with pytest.raises(error):
        slide.save(tmp_path / "out.zarr")
    assert [file.closed for file in scratch] == [True]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_names_the_scratch_folder_and_the_remedy(tmp_path, scratch, monkeypatch):
    slide = Slide(stored(tmp_path, CHUNKINGS["ion images"]), MZ)
    with open("/dev/full", "r+b") as full, monkeypatch.context() as patch:
        patch.setattr(tempfile, "TemporaryFile", lambda **_: full)
        with pytest.raises(JobError, match=r"scratch file in .*No space left.*TMPDIR"):
            list(slide)
        assert full.closed
    np.testing.assert_array_equal(slide.intensity, CUBE.reshape(-1, 200))


def test_ion_images_are_read_in_a_fraction_of_their_size(tmp_path, scratch):
    cube = np.tile(CUBE, (8, 8, 1))
    source = Slide(stored(tmp_path, (96, 80, 2), cube), MZ)._source
    tracemalloc.start()
    for span in source.layout.spans(256):
        source.read(*span)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes / 4


@pytest.mark.parametrize(
    ("how", "direct"),
    [
        ({}, True),
        ({"compressors": None, "serializer": BytesCodec(endian="big")}, True),
        ({"compressors": [BloscCodec(), GzipCodec()]}, True),
        ({"dtype": "u1", "chunk_key_encoding": {"name": "v2"}}, True),
        ({"zarr_format": 2, "order": "F", "dtype": ">u2"}, True),
        ({"zarr_format": 2, "compressors": numcodecs.Zlib(), "fill_value": None}, True),
        ({"zarr_format": 2, "filters": [numcodecs.Delta("f4")]}, False),
        ({"filters": [TransposeCodec(order=(2, 0, 1))]}, False),
        ({"compressors": [Crc32cCodec()]}, False),
        ({"shards": (10, 8, 60)}, False),
    ],
)
def test_a_box_is_what_the_zarr_library_reads(tmp_path, how, direct):
    how = {"dtype": "f4", "fill_value": 7} | how
    array = zarr.create_array(tmp_path / "a.zarr", shape=CUBE.shape, chunks=(5, 4, 30), **how)
    array[:5] = CUBE[:5] % 200  # the other chunks are absent
    assert (zarr_chunks._decoder(array) is not None) == direct
    for box in np.s_[:, :, :], np.s_[3:11, 9:10, 25:200], np.s_[2:3, :, 40:40]:
        np.testing.assert_array_equal(read_box(array, box), array[box], strict=True)


def test_a_dask_array_of_single_spectra_is_read_in_fewer_tasks(tmp_path):
    values = np.random.default_rng(0).random((12, 10, 50), np.float32)
    stored = zarr.create_array(tmp_path / "cube.zarr", data=values, chunks=(1, 1, 50))
    corrected, _ = MSIPreprocessor.baseline_correction(da.from_zarr(stored))
    assert corrected.npartitions == 1
    np.testing.assert_array_equal(corrected, MSIPreprocessor.baseline_correction(values)[0])
