import html
import json
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, spectra
from distributed import Client
from numpy.testing import assert_allclose
from odd_slides import ODD_SLIDES

from massflow import MSIPreprocessor, Slide, baseline_quality, open_slide
from massflow.core.array_source import ArraySource
from massflow.core.work import Work
from massflow.io.imzml.source import IbdSource
from massflow.simulation import Scene, Simulation
from massflow.steps.correction import Correction
from massflow.view import page, survey

SAMPLE = ROOT / "data" / "simulated.imzML"


def text_of(path):
    return html.unescape(re.sub(r"\s*<[^>]*>\s*", " ", Path(path).read_text("utf-8")))


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the words: rendering the pictures takes most of a report's time."""
    monkeypatch.setattr(page, "embedded", lambda figure: "data:,")


def test_both_commands_write_the_same_page_with_the_warnings_first(cli):
    settings = "--lam", 100, "--baseline-scale", 0.9
    said = cli("correct", SAMPLE, "out.zarr", *settings, "--report").stdout
    assert said.endswith("Report: out.html\n")
    result = json.loads(cli("report", SAMPLE, "alone.html", *settings, "--json").stdout)
    assert Path("alone.html").read_bytes() == Path("out.html").read_bytes()
    assert {path.name for path in Path().iterdir()} == {"alone.html", "out.html", "out.zarr"}
    text, (warning,) = text_of("out.html"), result["warnings"]
    assert text.index(warning["message"]) < text.index(warning["remedy"]) < text.index("Mean spec")
    assert "(Eilers and Boelens, 2005), with lam=100, p=0.01, niter=15." in text
    assert "multiplied by 0.9 and subtracted, and negative intensities were set to zero" in text


def test_the_worst_pixel_and_the_medians_come_from_every_pixel(tmp_path, undrawn):
    cube = spectra(1200, 300).reshape(30, 40, -1)
    cube[17, 22] += np.linspace(5000, 0, 300)
    slide = Slide(cube, np.arange(300))
    corrected, baseline = MSIPreprocessor.baseline_correction(slide, baseline_scale=1)
    corrected.report(tmp_path / "r.html")
    text, kept = text_of(tmp_path / "r.html"), baseline_quality(slide, baseline)["tic_ratio"]
    assert re.search(r"lowest corr_all +x=23, y=18 \(pixel 702\)", text)
    assert re.search(f"is left +{kept.min():.4g} +{np.median(kept):.4g} +{kept.max():.4g}", text)
    assert "Over 1,000 pixels" in text


def test_the_mean_curves_are_the_means():
    matrix = spectra(12, 300)
    data = Slide(matrix[None], np.arange(300))._data
    curves, count = survey.mean_curves(data, Correction.of("snip"), Work())
    results = MSIPreprocessor.baseline_correction(matrix, "snip")
    assert_allclose([y for _, y in curves], np.mean([matrix, *results], axis=1))
    assert count == 12


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD_SLIDES)
def test_odd_slides_get_a_report(name, tmp_path):
    slide = ODD_SLIDES[name]()
    MSIPreprocessor.baseline_correction(slide)[0].report(tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text("utf-8")
    assert html.count('alt="Maps') == len(set(slide.coordinates[:, 2]))
    assert not re.search(r"\bnan\b", text_of(tmp_path / "r.html"))


def test_a_large_slide_is_read_in_blocks(tmp_path, monkeypatch, undrawn):
    slide = Slide(np.broadcast_to(spectra(1, 4000), (50, 100, 4000)), np.arange(4000))
    counts, read = [], ArraySource.read
    monkeypatch.setattr(ArraySource, "read", lambda s, a, b: counts.append(b - a) or read(s, a, b))
    MSIPreprocessor.baseline_correction(slide, "rubberband")[0].report(tmp_path / "r.html")
    assert max(counts) <= 512


def test_with_a_cluster_only_its_workers_read_spectra(tmp_path, monkeypatch, undrawn):
    threads, read = set(), IbdSource.read

    def noted(source, start, stop):
        threads.add(threading.current_thread().name)
        return read(source, start, stop)

    slide = open_slide(SAMPLE)
    monkeypatch.setattr(IbdSource, "read", noted)
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0"
    ):
        MSIPreprocessor.baseline_correction(slide)[0].report(tmp_path / "r.html")
    assert threads and all("Dask" in name for name in threads)


def test_a_recipe_is_reported_on_by_its_baseline_step(cli, undrawn):
    smooth, baseline = '[[steps]]\nstep = "smooth"\n', '[[steps]]\nstep = "baseline"\n'
    Path("both.toml").write_text(baseline + smooth)
    cli("run", "both.toml", SAMPLE, "a.zarr", "--report")
    assert "were smoothed with a Savitzky-Golay filter" in text_of("a.html")
    Path("one.toml").write_text(smooth)
    assert "no such step" in cli("run", "one.toml", SAMPLE, "b.zarr", "--report", status=1).stderr


def test_what_was_learned_is_described_and_not_printed(cli, undrawn):
    cli("report", SAMPLE, "r.html", "--method", "auto")
    assert "learned from a sample of pixels" in (text := text_of("r.html"))
    assert "{" not in text.split("Warnings")[1]


def test_each_slide_of_a_batch_gets_its_own(cli, slide, undrawn):
    slide.save("a.zarr")
    slide.save("b.h5")
    cli("correct", "a.zarr", "b.h5", "--out-dir", "out", "--report")
    assert "correction of a.zarr" in text_of("out/a.html")
    assert "correction of b.h5" in text_of("out/b.html")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["report", SAMPLE, "r.pdf"], 1, "must end in .html"),
        (["report", SAMPLE, "kept.html"], 1, "kept.html exists"),
        (["correct", SAMPLE, "kept.zarr", "--report"], 1, "kept.html exists"),
        (["correct", "--report", SAMPLE, "out.zarr"], 2, "put --report last"),
        (["correct", SAMPLE, "-", "--report"], 2, "give --report a name"),
        (["correct", SAMPLE, "--out-dir", "d", "--report", "r.html"], 2, "takes no name"),
    ],
)
def test_a_mistake_stops_before_any_work(cli, arguments, status, message):
    Path("kept.html").write_text("mine")
    assert message in cli(*arguments, status=status).stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_saved_result_cannot_be_reported_on(tmp_path):
    with pytest.raises(ValueError, match="no longer holds the raw spectra"):
        open_slide(SAMPLE).report(tmp_path / "r.html")


def test_the_default_scale_is_one_note_and_stays_a_finding(cli, undrawn):
    for command in (["correct", SAMPLE, "a.zarr", "--report"], ["report", SAMPLE, "b.html"]):
        said = cli(*command).output
        assert "Warning" not in said and said.count("Note:") == said.count("60%") == 1
        result = json.loads(cli(*command, "--overwrite", "--json").stdout)
        assert [finding["code"] for finding in result["warnings"]] == ["partly_subtracted"]
    text = text_of("a.html")
    assert text.count("Note:") == text.count("60%") == 1
    assert "No check raised a warning" in text and "Worst for warning" not in text


@pytest.mark.filterwarnings("default::massflow.errors.MassflowWarning")
def test_a_warning_of_a_step_is_printed_once_for_each_slide(cli, undrawn):
    matrix = spectra(6, 300)
    matrix[:, 100] = -1
    for name in ("a.zarr", "b.zarr"):
        Slide(matrix[None], np.arange(500, 800)).save(name)
    Path("known.csv").write_text("name,mz\nabsent,2000\n")
    Path("r.toml").write_text(
        '[[steps]]\nstep = "baseline"\n[[steps]]\nstep = "align"\nreference = "known.csv"\n'
    )
    assert cli("report", "a.zarr", "r.html").stderr.count("The channel at m/z 600") == 1
    result = cli("run", "r.toml", "a.zarr", "b.zarr", "--out-dir", "out", "--json")
    found = {finding["code"]: finding for finding in json.loads(result.stdout)[1]["warnings"]}
    assert "dead_channel" in found and found.keys() & {"not_aligned", "not_calibrated"}
    for code in found.keys() & {"dead_channel", "not_aligned", "not_calibrated"}:
        assert result.stderr.count(found[code]["message"]) == 2


def test_the_drift_is_mapped_around_zero_and_its_parts_are_not_shown(cli, monkeypatch):
    figures = []
    monkeypatch.setattr(page, "embedded", lambda figure: figures.append(figure) or "data:,")
    scene = Scene(14, 10, 40_000, 60, counts=2000, drift=100, centroids=True)
    Simulation(scene).slide().save("a.zarr")
    Path("r.toml").write_text('[[steps]]\nstep = "align"\n')
    for options in ([], ["--json"]):
        said = cli("run", "r.toml", "a.zarr", "b.zarr", "--overwrite", *options, "--report").output
        assert "mass_shift" in said and "warp.0" not in said + text_of("b.html")
    assert open_slide("b.zarr").mass_shift([1000]).std() > 10
    images = {ax.get_title("left"): ax.images[0] for ax in figures[0].axes}
    assert images.keys() == {"mass_shift", "matches", "shift_score"}
    low, high = images["mass_shift"].get_clim()
    assert low == -high and images["mass_shift"].get_cmap().name == "coolwarm"
    assert images["matches"].get_cmap().name == "viridis"


@pytest.mark.parametrize("picked", [False, True])
def test_points_that_only_a_pass_can_count_are_counted(real, tmp_path, undrawn, picked):
    raw = open_slide(real / "tissue.d").select(pixels=[0, 100, 200])
    slide = MSIPreprocessor.baseline_correction(raw, "tophat")[0]
    slide = MSIPreprocessor.pick_peaks(slide) if picked else slide
    slide.report(tmp_path / "r.html")
    text = text_of(tmp_path / "r.html")
    assert "varying number of points" not in text
    for each in (raw, slide):
        assert f"3 pixels x up to {max(map(len, each)):,} points" in text
