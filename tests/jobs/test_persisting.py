"""A persisted slide, and images of many m/z values, against sums that are made pixel by pixel."""

import copy
import errno
import gc
import pickle
import shutil
import tempfile
import threading
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from conftest import spectra
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from ragged import Ragged

from massflow import FormatError, JobError, MassflowWarning, MSIPreprocessor, Slide, open_slide
from massflow.core.dataset import Dataset
from massflow.core.layout import Layout
from massflow.io.store import shards
from massflow.jobs import Options, persist

KINDS = "shared", "sparse", "shared centroids", "own", "dropped zeros", "centroids"


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(Layout, "block_rows", lambda *_: 4)


def made(kind, pixels=13, points=400, seed=0, dtype="f4", gaps=False, unsorted=False, planes=1):
    rng, grid = np.random.default_rng(seed), np.linspace(300, 900, points)
    values, axes = spectra(pixels, points, seed), np.tile(grid, (pixels, 1))
    kept = np.ones(values.shape, bool)
    if kind in ("sparse", "dropped zeros"):
        values[values < 130] = 0
        kept = values > 0 if kind == "dropped zeros" else kept
    if "centroids" in kind:
        values = rng.lognormal(4, 1, values.shape)
        axes[:] = np.sort(rng.uniform(300, 900, points))
    if kind in ("own", "centroids"):
        axes *= rng.normal(1, 2e-5, (pixels, 1))
    if kind == "centroids":
        kept = rng.random(values.shape) < rng.choice([0, 0.3, 1], (pixels, 1))
        kept[0] = True
    values = values.astype(dtype)
    if gaps and values.dtype.kind == "f":
        values[rng.random(values.shape) < 0.02] = rng.choice([np.nan, np.inf])
        values[rng.integers(pixels)] = np.nan
    if unsorted:
        order = rng.permutation(points)
        values, axes, kept = values[:, order], axes[:, order], kept[:, order]
    cells = rng.permutation(planes * 5 * 8)[:pixels]
    places = np.column_stack([cells % 8 + 3, cells // 8 % 5 + 1, cells // 40 + 1])
    metadata = {"spectrum_type": "centroid" if "centroids" in kind else "profile"}
    if kind in KINDS[:3]:
        return Slide(values, axes[0], places, metadata=metadata)
    rows = [[row[keep] for row, keep in zip(m, kept, strict=True)] for m in (axes, values)]
    return Slide._of(Dataset.of(Ragged(*rows), places, metadata))


def plain_image(slide, low, high, z):
    x, y, _ = (slide.coordinates - slide.coordinates.min(axis=0)).T
    image = np.full((y.max() + 1, x.max() + 1), np.nan)
    for pixel, spectrum in enumerate(slide):
        mz, values = spectrum.mz_list.astype(float), spectrum.intensity.astype(float)
        if spectrum.coordinates[2] == z:
            image[y[pixel], x[pixel]] = values[
                (mz >= low) & (mz <= high) & np.isfinite(values)
            ].sum()
    return image


def assert_same_spectra(after, before):
    assert len(after) == len(before)
    for pixel, (read, expected) in enumerate(zip(after, before, strict=True)):
        for found in read, after[pixel]:
            assert_array_equal(found.mz_list, expected.mz_list, strict=True)
            assert_array_equal(found.intensity, expected.intensity, strict=True)
            assert found.coordinates == expected.coordinates


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(
    shape=st.tuples(st.integers(1, 22), st.sampled_from([300, 1100]), st.integers(0, 999)),
    dtype=st.sampled_from(["f4", "f8", "u2", "i8"]),
    oddities=st.tuples(st.booleans(), st.booleans(), st.integers(1, 3)),
    steps=st.sampled_from(["", "correct", "correct and pick", "normalize", "select"]),
    rows=st.sampled_from([1, 4, 8, 32]),
    windows=st.lists(st.floats(290, 910), min_size=1, max_size=4),
    half=st.sampled_from([0.01, 2.0, 40.0, 700.0]),
)
def test_persist_changes_no_image_spectrum_total_or_mean(
    kind, shape, dtype, oddities, steps, rows, windows, half
):
    slide = made(kind, *shape, dtype, *oddities)
    corrected = "correct" in steps and "centroids" not in kind
    if corrected:
        slide, baseline = MSIPreprocessor.baseline_correction(slide, "snip", m=8)
    if corrected and "pick" in steps and not oddities[0]:
        slide, corrected = MSIPreprocessor.pick_peaks(slide), False
    if steps == "normalize":
        slide = MSIPreprocessor.normalize(slide)
    if steps == "select":
        slide = slide.select(slice(None, None, 2), mz=(400, 800))
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Layout, "block_rows", lambda *_: rows)
        ready = slide.persist(f"{folder}/a.zarr", keep_baseline=corrected, progress=False)
        slide.save(f"{folder}/saved.zarr", keep_baseline=corrected)
        saved, stored = (xr.open_zarr(f"{folder}/{name}.zarr") for name in ("saved", "a"))
        xr.testing.assert_equal(stored, saved)  # with the baseline and what the steps emitted
        if corrected:
            assert_array_equal(stored["baseline"], baseline.intensity)
        exact = [float(mz) for mz in slide[0].mz_list[:1]]
        mean = slide.mean_spectrum() if any(map(len, slide)) else None
        for after in ready, open_slide(f"{folder}/a.zarr"):
            assert after._source.by_mz and after.history == slide.history
            assert_same_spectra(after, slide)
            for z in np.unique(slide.coordinates[:, 2]):
                middles = [*windows, *(mz + side for mz in exact for side in (half, -half))]
                before = slide.ion_image(middles, half, z)
                assert_allclose(after.ion_image(middles, half, z), before, 1e-12, 1e-9)
                for mz, image in zip(middles, before, strict=True):
                    plain = plain_image(slide, mz - half, mz + half, z)
                    if np.isnan(image).all():  # not measured
                        assert not np.nansum(plain)
                    else:
                        assert_allclose(image, plain, 1e-12, 1e-9)
                assert_allclose(after.tic_image(z), slide.tic_image(z), 1e-12, 1e-9)
            if mean is not None:
                assert_array_equal(after.mean_spectrum().mz_list, mean.mz_list)
                assert_allclose(after.mean_spectrum().intensity, mean.intensity, 1e-12, 1e-9)


@pytest.mark.parametrize("kind", ["shared", "centroids", "own"])
def test_an_image_reads_its_window_and_the_total_and_mean_read_no_spectrum(
    kind, tmp_path, monkeypatch
):
    made(kind, 40, 20_000).persist(tmp_path / "a.zarr", progress=False)
    ready, read, checked = open_slide(tmp_path / "a.zarr"), [], shards.ShardedArray._checked

    def counting(self, file, number, position, size):
        read.append(size)
        return checked(self, file, number, position, size)

    monkeypatch.setattr(shards.ShardedArray, "_checked", counting)
    assert np.nansum(ready.tic_image()) > 0 and ready.mean_spectrum().intensity.any() and not read
    assert np.nansum(ready.ion_image(600, 0.5)) > 0
    assert 0 < sum(read) < (most := ready._source.layout.total_points * 4 / 8)
    part = ready.select(slice(1, None), mz=(400, 700))
    assert part._data.kind.name
    read.clear()
    assert np.nansum(part.ion_image(600, 0.5)) > 0 and sum(read) < most


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_selection_of_a_persisted_slide_has_the_images_of_that_selection(kind):
    before, after = (
        slide.select(slice(None, None, 2), mz=(400, 700)).select(slice(None, 5), mz=(410, 800))
        for slide in (made(kind), made(kind).persist(progress=False))
    )
    middles = [100, 402, 410, 420, 500, 600, 699, 750]
    assert_allclose(after.ion_image(middles, 5), before.ion_image(middles, 5), 1e-12)
    assert_allclose(after.tic_image(), before.tic_image(), 1e-12)


@pytest.mark.parametrize("chunks", [(2, 3, 400), (5, 6, 16)])
def test_chunked_cubes_persist(chunks, tmp_path):
    cube, mz = spectra(30, 400).reshape(5, 6, 400), np.arange(400.0)
    stored = zarr.create_array(tmp_path / "cube.zarr", data=cube, chunks=chunks)
    for array in stored, da.from_array(cube, chunks) + 0:
        ready = Slide(array, mz).persist(progress=False)
        assert_allclose(ready.ion_image(80, 1.5), cube[..., 79:82].sum(axis=-1))
        assert_allclose(ready.mean_spectrum().intensity, cube.mean(axis=(0, 1)))


@pytest.mark.parametrize("kind", ["shared", "centroids", "own"])
def test_a_cluster_persists_and_reads_the_store(kind, small_blocks):
    distributed, slide = pytest.importorskip("distributed"), made(kind)
    image, mean = slide.ion_image(500, 5), slide.mean_spectrum().intensity
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None):
        ready = slide.persist(progress=False)
        assert_allclose(ready.ion_image(500, 5), image, 1e-12)
        assert_allclose(ready.mean_spectrum().intensity, mean, 1e-12)
        assert_allclose(ready.map(lambda mz, y: y.sum()), slide.map(lambda mz, y: y.sum()))


def test_a_mixture_is_still_refused_after_persist(tmp_path):
    slide = made("shared")
    slide._source.per_pixel = {"polarity": np.resize(np.int8([1, -1]), len(slide))}
    slide._source.read = lambda a, b, read=slide._source.read: read(a, b).emitting(
        **slide._source.stored_values(a, b)
    )
    ready = slide.persist(tmp_path / "a.zarr", progress=False)
    for call in ready.tic_image, ready.mean_spectrum, lambda: ready.ion_image([500], 5):
        with pytest.raises(FormatError, match="mixes spectra"):
            call()
    positive = open_slide(tmp_path / "a.zarr", polarity="positive")
    expected = made("shared").select(slice(None, None, 2)).ion_image(500, 5)
    assert_allclose(positive.ion_image(500, 5), expected, 1e-12)


@pytest.mark.parametrize("kind", ["shared", "centroids"])
def test_a_list_of_images_runs_the_steps_once_and_none_runs_after_persist(kind):
    slide, marks = made(kind), Path(tempfile.mkdtemp()) / "calls"

    def noting(mz, y):
        with marks.open("a") as file:
            file.write(".")
        return y

    lazy, filled = MSIPreprocessor.apply(slide, noting), sum(len(s) > 0 for s in slide)
    assert lazy._data.kind.name
    marks.write_text("")
    images = lazy.ion_image([800, 400, 400.5], 5)
    assert len(marks.read_text()) == filled and images.shape == (3, *slide.tic_image().shape)
    ready = lazy.persist(progress=False)
    marks.write_text("")
    assert_allclose(ready.ion_image(400, 5), images[1], 1e-12)
    assert not marks.read_text()
    shutil.rmtree(marks.parent)


@pytest.mark.parametrize("kind", ["shared", "centroids"])
def test_only_the_images_of_a_list_that_were_not_measured_are_nan(kind):
    for slide in made(kind), made(kind).persist(progress=False):
        with pytest.warns(MassflowWarning, match="outside the slide's range"):
            outside, inside = slide.ion_image([2000, 500], 5)
        assert np.isnan(outside).all() and np.nansum(inside) > 0
        assert slide.ion_image([], 5).shape == (0, *inside.shape)


@pytest.mark.parametrize("mz", [[[500]], "500", [500, np.nan], None])
def test_an_image_needs_finite_numbers(mz):
    with pytest.raises(ValueError, match="mz must be a finite number, or a list"):
        made("shared").ion_image(mz, 1)


def test_a_slide_of_empty_spectra_persists():
    ready = Ragged([np.empty(0)] * 3, [np.empty(0)] * 3).slide().persist(progress=False)
    assert_array_equal(ready.ion_image(500, 1), np.zeros((1, 3)))
    assert len(ready[1]) == 0


def test_centroids_far_outside_the_sampled_range_are_in_the_mean():
    axes = [np.array([400.0, 500, 600])] * 40
    axes[1] = np.array([50.0, 500, 5000])
    slide = Ragged(axes, [np.array([1.0, 2, 3])] * 40).slide(spectrum_type="centroid")
    mean = slide.persist(progress=False).mean_spectrum()
    assert_allclose(mean.mz_list[mean.intensity > 0], [50, 400, 500, 600, 5000], 1e-5)
    assert_allclose(mean.intensity[mean.intensity > 0] * 40, [1, 39, 80, 117, 3])


@pytest.mark.parametrize("kind", KINDS[3:])
@pytest.mark.parametrize("state", ["raw", "normalized before", "normalized after", "persisted"])
def test_the_means_of_regions_add_up_to_that_of_their_slide(kind, state):
    slide, normalize = made(kind), MSIPreprocessor.normalize
    slide = slide.select([len(s) > 0 for s in slide]) if kind != "centroids" else slide
    if state == "persisted":
        slide = slide.persist(progress=False)
    with warnings.catch_warnings(action="ignore", category=MassflowWarning):
        if state == "normalized before":
            slide = normalize(slide)
        parts = [slide.select(slice(3)), slide.select(slice(3, None))]
        if state == "normalized after":
            slide, parts = normalize(slide), list(map(normalize, parts))
    parts[0] = parts[0].persist(progress=False)
    means, whole = [part.mean_spectrum() for part in parts], slide.mean_spectrum()
    for mean in means:
        assert_array_equal(mean.mz_list, whole.mz_list)
    total = sum(len(part) * mean.intensity for part, mean in zip(parts, means, strict=True))
    assert_allclose(total / len(slide), whole.intensity, 1e-9, 1e-12)


def test_a_temporary_store_lasts_as_long_as_anything_that_reads_it(temporary):
    slide = made("shared")
    ready = slide.persist(progress=False)
    assert ready.persist()._source is ready._source
    part, twin = ready.select(mz=(400, 500)).intensity, copy.deepcopy(ready)
    pickle.loads(pickle.dumps(ready))
    del ready
    gc.collect()
    assert_array_equal(part, slide.select(mz=(400, 500)).intensity)
    del part
    gc.collect()
    assert_same_spectra(twin, slide)
    del twin
    gc.collect()
    assert not any(temporary.iterdir())


def test_a_baseline_that_was_not_stored_can_still_be_saved(tmp_path):
    corrected, baseline = MSIPreprocessor.baseline_correction(made("shared"), "snip", m=8)
    corrected.persist(progress=False).save(tmp_path / "a.zarr", keep_baseline=True)
    assert_array_equal(zarr.open_group(tmp_path / "a.zarr")["baseline"][:], baseline.intensity)


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_full_disk_or_an_interruption_leaves_nothing(
    kept, error, tmp_path, temporary, monkeypatch, small_blocks
):
    made("centroids").save(tmp_path / "in.imzML")
    slide, before, write = (
        open_slide(tmp_path / "in.imzML"),
        set(tmp_path.rglob("*")),
        shards.ShardedArray.write_chunks,
    )
    calls = iter(range(100))

    def failing(self, file, chunks):
        if next(calls) >= 7:
            raise error
        write(self, file, chunks)

    monkeypatch.setattr(shards.ShardedArray, "write_chunks", failing)
    with pytest.raises(type(error)) as caught:
        slide.persist(tmp_path / "a.zarr" if kept else None, progress=False)
    assert set(tmp_path.rglob("*")) == before
    assert isinstance(error, KeyboardInterrupt) or "no room to persist in.imzML" in str(
        caught.value
    )


def test_a_background_thread_reports_progress_and_can_be_stopped(temporary, small_blocks):
    slide, seen, ended = made("shared"), [], []

    def watch(done, total):
        seen.append((done, total))
        if done >= 8:
            raise InterruptedError

    def run():
        try:
            persist(slide._data, None, Options(1, watch=watch))
        except InterruptedError:
            ended.append(True)

    (thread := threading.Thread(target=run)).start()
    thread.join()
    assert ended and seen[-1][0] < seen[-1][1] == 13 and not any(temporary.iterdir())


def test_one_bar_is_shown_though_the_mean_takes_a_pass_of_its_own(capsys):
    made("own").persist()
    assert capsys.readouterr().err.count("100%") == 1


def test_a_path_is_checked_as_for_save(tmp_path):
    slide = made("shared")
    with pytest.raises(ValueError, match=r"a\.h5 must end in \.zarr"):
        slide.persist(tmp_path / "a.h5")
    with pytest.raises(ValueError, match="For a URL, use save"):
        slide.persist("memory://lab/a.zarr")
    with pytest.raises(JobError, match="memory budget"):
        slide.persist(memory="1MB")
    ready = slide.persist(tmp_path / "a.zarr", progress=False)
    with pytest.raises(FileExistsError):
        slide.persist(tmp_path / "a.zarr")
    with pytest.raises(JobError, match="overlaps"):
        ready.persist(tmp_path / "a.zarr", overwrite=True)
    made("shared", seed=1).persist(tmp_path / "a.zarr", overwrite=True, progress=False)
    with pytest.raises(FormatError, match="changed since it was opened"):
        ready.ion_image(500, 5)


@pytest.mark.parametrize("kind", ["shared", "centroids"])
def test_the_copy_by_mz_is_plain_zarr_that_may_be_zipped_or_deleted_but_not_damaged(kind, tmp_path):
    slide, path = made(kind), tmp_path / "a.zarr"
    slide.persist(path, progress=False)
    expected, group = slide.ion_image(500, 5), zarr.open_group(path / "by_mz", mode="r")
    if kind == "shared":
        assert_array_equal(group["intensity"][:], slide.intensity)
    else:
        fields = np.dtype([("mz", "f8"), ("value", "f4"), ("row", "u4")])
        values = group["points"][:].view(fields)["value"]
        assert_allclose(values.sum(dtype=float), group["tic"][:].sum())
    zipped = open_slide(shutil.make_archive(str(path), "zip", path))
    assert zipped._source.by_mz
    assert_allclose(zipped.ion_image(500, 5), expected, 1e-12)
    (shard,) = (path / "by_mz").glob("*/c.0.0")
    data = shard.read_bytes()
    shard.write_bytes(bytes(len(data) - 200) + data[-200:])
    with pytest.raises(FormatError, match=r"c\.0\.0 is damaged.*[Pp]ersist"):
        open_slide(path).ion_image(500, 5)
    shutil.rmtree(path / "by_mz")
    assert_allclose(open_slide(path).ion_image(500, 5), expected, 1e-12)


def test_a_slide_comes_back_from_xarray(tmp_path):
    slide = MSIPreprocessor.normalize(made("shared", 30, planes=2))
    plane, cube = slide.select(z=2), slide.to_xarray(z=2)
    assert cube.dims == ("y", "x", "mz") and cube.chunks and cube.measured.sum() == len(plane)
    for spectrum in plane:
        x, y, _ = spectrum.coordinates
        assert_array_equal(cube.sel(x=x, y=y), spectrum.intensity)
    cube.to_dataset().to_zarr(tmp_path / "cube.zarr", zarr_format=2)
    stored = xr.open_zarr(tmp_path / "cube.zarr")["intensity"]
    for given_cube in cube, cube.transpose("mz", "x", "y").compute(), stored:
        back = Slide(given_cube)
        assert_array_equal(back.mz, slide.mz)
        assert (len(back), back.metadata) == (len(plane), slide.metadata)
        assert back.history == slide.history
        for spectrum in plane:
            assert_array_equal(back.spectrum_at(*spectrum.coordinates), spectrum.intensity)
    row = Slide(cube.sel(y=2, x=slice(None, None, 2)))
    assert {tuple(place) for place in row.coordinates} == {
        (x, y, z) for x, y, z in plane.coordinates if y == 2 and (x - int(cube.x[0])) % 2 == 0
    }


def test_labels_are_coordinates_only_where_they_number_pixels():
    labels = {"y": [7, 8], "x": [0, 50, 100], "m/z": [1.0, 2.0]}
    cube = xr.DataArray(np.ones((2, 3, 2)), labels, ("y", "x", "m/z"))
    assert Slide(cube).coordinates[-1].tolist() == [3, 8, 1]
    assert Slide(cube, [5, 6]).coordinates[-1].tolist() == [3, 2, 1]
    for unlabelled in cube.drop_vars("m/z"), cube.values:
        with pytest.raises(TypeError, match="Slide needs mz"):
            Slide(unlabelled)
    with pytest.raises(ValueError, match="resample"):
        made("own").to_xarray()
