"""What a job refuses, its memory plan, and several slides in one command."""

import json
import shutil
import tracemalloc

import pytest
from conftest import ROOT
from numpy.testing import assert_array_equal

from massflow import FormatError, JobError, MSIPreprocessor, open_slide
from massflow.jobs.budget import plan
from massflow.simulation import Scene, Simulation

SAMPLE = ROOT / "data" / "simulated.imzML"


@pytest.mark.parametrize("harm", ["missing", "flipped", "cut"])
@pytest.mark.parametrize("array", ["intensity", "mz", "x"])
def test_a_damaged_or_missing_chunk_is_an_error(slide, tmp_path, harm, array):
    slide.save(path := tmp_path / "out.zarr")
    chunk = next((path / array).glob("c.*"))
    data = bytearray(chunk.read_bytes())
    data[len(data) // 2] ^= 1
    chunk.unlink() if harm == "missing" else chunk.write_bytes(
        data if harm == "flipped" else data[:9]
    )
    with pytest.raises(FormatError, match=r"damaged|missing"):
        open_slide(path).intensity.compute()


def test_overwrite_spares_a_folder_that_is_not_ours(slide, tmp_path):
    for folder in ("mine.zarr", "out.zarr.partial"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "thesis.txt").write_text("kept")
        with pytest.raises(JobError, match="massflow"):
            slide.save(tmp_path / folder.removesuffix(".partial"), overwrite=True)
        assert (tmp_path / folder / "thesis.txt").read_text() == "kept"


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("a.zarr", "a.zarr"),
        ("a.zarr", "a.zarr/b.zarr"),
        ("a.imzML", "a.imzml"),
        ("a.imzML", "x/../a.imzML"),
    ],
)
def test_an_output_that_is_the_input_is_refused(cli, slide, source, output):
    slide.save(source)
    assert "input" in cli("correct", source, output, "--overwrite", status=1).stderr
    assert_array_equal(open_slide(source).intensity, slide.intensity)


def test_a_baseline_that_cannot_be_kept_is_refused(cli):
    assert "cannot hold" in cli("correct", SAMPLE, "a.imzML", "--keep-baseline", status=1).stderr
    assert "no baseline" in cli("convert", SAMPLE, "a.zarr", "--keep-baseline", status=1).stderr


def test_blocks_are_sized_in_bytes_and_the_graph_stays_small():
    def corrected(**scene):
        return MSIPreprocessor.baseline_correction(Simulation(Scene(**scene)).slide())[0]

    assert plan(corrected(points=2_000_000)._source, 2, None) == (2, 2)
    assert plan(corrected(points=2_000_000)._source, 8, "2GB") == (1, 5)
    assert len(corrected(width=1200, height=1200, points=1000).intensity.dask) < 1000
    with pytest.raises(JobError, match=r"too small.*at least 4\d\d MB"):
        plan(corrected()._source, 2, "100MB")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["zarr", "imzML", "h5", "npy", "npz"])
def test_memory_does_not_grow_with_the_slide(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 8)
    peaks = []
    for height in (2, 4, 40):
        simulated = Simulation(Scene(width=10, height=height, points=20_000, peaks=2)).slide()
        tracemalloc.start()
        simulated.save(source := tmp_path / f"{height}.{suffix}", workers=1)
        MSIPreprocessor.baseline_correction(open_slide(source))[0].save(
            tmp_path / f"{height}.out.zarr", workers=1
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.15 * len(simulated) * 20_000 * 4


def test_one_bad_slide_does_not_stop_the_rest(cli, slide, tmp_path):
    slide.save("a.imzML")
    slide.save("c.zarr")
    shutil.copy("a.imzML", "b.imzML")
    job = "correct", "a.imzML", "b.imzML", "c.zarr", "--out-dir", "done", "--method", "snip"
    result = cli(*job, status=1)
    assert "2 of 3 slides done. Failed: b.imzML." in result.stdout
    assert "b.ibd is missing" in result.stderr
    for name in ("a", "c"):
        expected, _ = MSIPreprocessor.baseline_correction(slide, "snip")
        assert_array_equal(open_slide(f"done/{name}.zarr").intensity, expected.intensity)
    shutil.copy("a.ibd", "b.ibd")
    results = json.loads(cli(*job, "--resume", "--json").stdout)
    assert [entry["resumed_pixels"] for entry in results] == [len(slide), 0, len(slide)]
    assert results[0]["metrics"] == results[1]["metrics"]


def test_inputs_with_one_name_are_refused_before_any_work(cli, tmp_path):
    assert (
        "both become"
        in cli("correct", SAMPLE, "x/simulated.h5", "--out-dir", "done", status=1).stderr
    )
    assert not list(tmp_path.iterdir())
