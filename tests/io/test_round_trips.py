"""Every format to every other, and what all their readers promise."""

import multiprocessing
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from imzml_maker import Pair, profiles
from numpy.testing import assert_array_equal

from massflow import MSIPreprocessor, Slide, baseline_quality, open_slide
from massflow.io.formats import format_of
from massflow.quality.metrics import METRICS

SUFFIXES = [".imzML", ".zarr", ".h5", ".npz", ".npy", ".csv", ".tsv", ".txt"]
PLACES = [(7, 3, 1), (0, 0, 1), (7, 3, 2), (900, 4, 1), (5, 5, 0)]


def awkward(own_axes):
    rng, spectra = np.random.default_rng(1), []
    for mz, _ in profiles(5, own_axes):
        spectra.append((mz + 1 / 3, rng.lognormal(0, 9, len(mz)).astype("f4")))
    spectra[1][1][:5] = np.nan, np.inf, -np.inf, -1e-30, 0
    spectra[2][1][:] = np.nan
    if own_axes:
        spectra[3] = np.empty(0), np.empty(0)
    return Pair(spectra, PLACES)


def assert_holds(slide, pair):
    assert_array_equal(slide.coordinates, pair.coordinates)
    for pixel, (mz, y) in zip(slide, pair.spectra, strict=True):
        assert_array_equal(pixel.mz_list, mz)
        assert_array_equal(pixel.intensity, y)


@pytest.mark.filterwarnings("ignore:.*are all empty")  # of text, for the spectrum of gaps
@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("first", SUFFIXES[:6])
def test_every_pair_of_formats_keeps_values_and_coordinates(first, own_axes, tmp_path, cli):
    pair = awkward(own_axes)
    cli("convert", pair.write(tmp_path), f"a{first}")
    for i, second in enumerate(SUFFIXES):
        cli("convert", f"a{first}", f"b{i}{second}")
        assert_holds(slide := open_slide(f"b{i}{second}"), pair)
        assert (slide.mz is None) == own_axes
        if ".csv" not in (first, SUFFIXES[min(i, 5)]):
            assert slide[0].intensity.dtype == np.float32
            assert slide.metadata["instrument"] == "Model µ"


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_negative_places_stay_in_every_format_but_imzml(suffix, tmp_path):
    places = [(0, -2, 1), (-7, 3, -1)]
    Slide(np.ones((2, 4)), [1, 2, 3, 4], places).save(path := tmp_path / f"a{suffix}")
    assert_array_equal(open_slide(path).coordinates, places)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "f2", ">f8", "?"])
def test_other_number_types_keep_their_values(dtype, tmp_path):
    values = (np.arange(12).reshape(3, 4) * 19).astype(dtype)
    for suffix in SUFFIXES[:6]:
        Slide(values, [1, 2, 3, 4]).save(path := tmp_path / f"{suffix[1:]}{suffix}")
        assert_array_equal(open_slide(path).intensity, values)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (4, 4), (2, 30)])
def test_tiny_and_square_slides_come_back(shape, tmp_path):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    for suffix in SUFFIXES[:6]:
        Slide(values, np.arange(shape[1])).save(path := tmp_path / f"{suffix[1:]}{suffix}")
        assert_array_equal(open_slide(path).intensity, values)


@pytest.mark.parametrize("suffix", [".h5", ".npz"])
@pytest.mark.parametrize("own_axes", [False, True])
def test_baseline_metrics_and_history_are_stored(suffix, own_axes, tmp_path):
    slide = open_slide(Pair(profiles(6, own_axes, 200)).write(tmp_path))
    corrected, baseline = MSIPreprocessor.baseline_correction(slide, "snip", m=9)
    metrics = np.column_stack([*baseline_quality(slide, baseline).values()])
    corrected.save(path := tmp_path / f"out{suffix}", keep_baseline=True)
    stored = open_slide(path)
    block = stored._source.with_baseline().read(2, 6)
    assert_array_equal(block.baseline, np.concatenate([b.intensity for b in baseline][2:]))
    assert stored.history == corrected.history
    with h5py.File(path) if suffix == ".h5" else np.load(path) as plain:
        assert_array_equal(np.column_stack([plain[name][:] for name in METRICS]), metrics)


def test_sources_are_shared_by_threads_and_reopened_by_other_processes(tmp_path, monkeypatch):
    values = np.random.default_rng(0).random((60, 400))
    monkeypatch.chdir(tmp_path)
    names = [f"{suffix[1:]}{suffix}" for suffix in SUFFIXES[:6]]
    for name in names:
        Slide(values, np.arange(400.0)).save(name)
    np.savez_compressed("packed.npz", data=values, mz=np.arange(400.0))
    slides = [open_slide(name) for name in [*names, "packed.npz"]]
    slides.append(open_slide("zarr.zarr", dataset="intensity"))
    monkeypatch.chdir(tmp_path.parent)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as processes, ThreadPoolExecutor(8) as threads:
        for slide in slides:
            pixels = threads.map(slide.__getitem__, range(60))
            assert_array_equal([pixel.intensity for pixel in pixels], values)
            assert len(pickle.dumps(slide._source)) < values.nbytes / 10
            assert all(file.is_absolute() for file in slide._source.files) and slide._source.files
            assert_array_equal(processes.submit(slide.__getitem__, 59).result(), values[59])


@pytest.mark.parametrize("suffix", SUFFIXES[:5])
def test_one_long_spectrum_costs_only_itself(suffix, tmp_path):
    spectra = profiles(400, points=1000)
    spectra[200] = np.arange(100_000.0), np.ones(100_000)
    pair, out = Pair(spectra), tmp_path / "out"
    slide = open_slide(pair.write(tmp_path))
    tracemalloc.start()
    try:
        slide.save(out / f"a{suffix}")
        assert_holds(open_slide(out / f"a{suffix}"), pair)
        assert tracemalloc.get_traced_memory()[1] < 120e6  # padded, it would take 480 MB
    finally:
        tracemalloc.stop()
    assert sum(file.stat().st_size for file in out.rglob("*")) < 30e6


def test_a_format_lists_the_files_that_it_writes(tmp_path):
    for suffix in SUFFIXES:
        path = tmp_path / suffix[1:] / f"a.b c{suffix}"
        Slide(np.ones((2, 3)), [1, 2, 3]).save(path)
        assert set(path.parent.iterdir()) == set(outputs := format_of(path).outputs(path))
        assert outputs[-1] == path


def test_reading_text_and_npy_imports_nothing_heavy():
    code = (
        "import sys, massflow.cli, massflow.io.text, massflow.io.numpy_files.npy;"
        "print({'h5py', 'zarr', 'dask', 'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
