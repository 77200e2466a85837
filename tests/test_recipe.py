import json
import subprocess
import sys
import tomllib
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from conftest import ROOT, spectra, store_bytes
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from ragged import Ragged

from massflow import FormatError, MassflowWarning, Recipe, open_slide
from massflow import MSIPreprocessor as P
from massflow.simulation import Scene, Simulation
from massflow.steps.smoothing import Smoothing

EXAMPLE = ROOT / "data" / "recipe.toml"


def recipe_file(path, *steps):
    tables = ("".join(f"{k} = {json.dumps(v)}\n" for k, v in step.items()) for step in steps)
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("".join(f"[[steps]]\n{table}" for table in tables))
    return path


@pytest.fixture
def study(cli):
    for seed, name in enumerate(("a", "b", "blank")):
        scene = Scene(width=6, height=5, points=500, seed=seed, counts=20 if seed == 2 else 200)
        Simulation(scene).slide().save(f"{name}.imzML")


def test_a_recipe_equals_its_calls_on_slides_and_arrays(slide):
    corrected, _ = P.baseline_correction(slide, "snip", m=40, baseline_scale=1)
    expected, recipe = P.normalize(P.smooth(corrected)), Recipe.read(EXAMPLE)
    assert recipe.apply(slide).history == expected.history
    y = np.asarray(slide.intensity)
    for result in (
        recipe.apply(slide).intensity,
        recipe.apply(y),
        recipe.apply(da.from_array(y, 7)),
    ):
        assert_array_equal(result, expected.intensity)


def test_correct_is_a_one_step_recipe(cli, study):
    cli("correct", "a.imzML", "correct.zarr", "--lam", 1e5, "--keep-baseline")
    recipe = recipe_file("r.toml", {"step": "baseline", "lam": 1e5})
    cli("run", recipe, "a.imzML", "run.zarr", "--keep-baseline")
    assert store_bytes("run.zarr") == store_bytes("correct.zarr")


@pytest.mark.parametrize("suffix", ["zarr", "imzML", "h5", "npz", "npy"])
def test_an_output_reproduces_itself_without_its_blank_file(cli, study, suffix):
    recipe = recipe_file(
        "recipes/r.toml",
        {"step": "resample", "mz_step": "4000ppm"},
        {"step": "blank", "blank": "../blank.imzML"},
        {"step": "baseline", "method": "polynomial", "regions": [[500, 900], [2000, 3000]]},
        {"step": "smooth", "method": "gaussian", "sigma": 0.7},
        {"step": "normalize", "method": "rms"},
    )
    cli("run", recipe, "a.imzML", f"first.{suffix}")
    Path("blank.ibd").unlink()
    cli("run", f"first.{suffix}", "a.imzML", f"again.{suffix}")
    first, again = open_slide(f"first.{suffix}"), open_slide(f"again.{suffix}")
    assert np.asarray(first.intensity).tobytes() == np.asarray(again.intensity).tobytes()
    assert first.history == again.history
    if suffix == "zarr":
        assert store_bytes("first.zarr") == store_bytes("again.zarr")


def test_a_blank_file_goes_through_the_steps_before_it(tmp_path):
    axes = [np.linspace(100 + shift, 200, 300 + shift) for shift in range(3)]
    slide = Ragged(axes, [spectra(1, len(mz))[0] for mz in axes]).slide()
    blank = Ragged(axes[1:], [np.ones(len(mz)) for mz in axes[1:]]).slide()
    blank.save(tmp_path / "blank.imzML")
    resample = {"step": "resample", "mz_step": 0.5}
    subtract = {"step": "blank", "blank": tmp_path / "blank.imzML", "clip": False}
    result = Recipe([resample, subtract]).apply(slide)
    assert_allclose(result.tic_image(), slide.tic_image() - 301.5)
    assert_array_equal(Recipe.read(result).apply(slide).intensity, result.intensity)


def test_an_output_of_two_jobs_is_reproduced_from_either_input(cli, study):
    cli("correct", "a.imzML", "half.zarr", "--method", "snip")
    cli("run", recipe_file("r.toml", {"step": "normalize"}), "half.zarr", "whole.zarr")
    for source in ("a.imzML", "half.zarr"):
        cli("run", "whole.zarr", source, "again.zarr", "--overwrite")
        assert_array_equal(open_slide("again.zarr").intensity, open_slide("whole.zarr").intensity)


def test_a_baseline_slide_and_what_auto_learned_are_reproduced(cli, study):
    slide = open_slide("a.imzML")
    _, baseline = P.baseline_correction(slide, "snip")
    assert_array_equal(Recipe.read(baseline).apply(slide).intensity, baseline.intensity)
    cli("correct", "a.imzML", "a.zarr", "--method", "auto")
    recipe_file("in/r.toml", {"step": "baseline", "method": "auto", "learned": "../a.zarr"})
    for recipe in ("a.zarr", "in/r.toml"):
        again = Recipe.read(recipe).apply(slide)
        assert_array_equal(again.intensity, open_slide("a.zarr").intensity)


def test_each_slide_of_a_batch_takes_its_own_mask(cli, study):
    for name in "ab":
        image = open_slide(f"{name}.imzML").tic_image()
        np.save(f"{name}-off.npy", image == np.nanmin(image))
    recipe = recipe_file("r.toml", {"step": "blank", "mask": "{stem}-off.npy"})
    cli("run", recipe, "a.imzML", "b.imzML", "--out-dir", "out")
    for name in "ab":
        y = np.asarray(open_slide(f"{name}.imzML").intensity)
        expected = np.maximum(y - y[y.sum(axis=1).argmin()], 0)
        assert_array_equal(open_slide(f"out/{name}.zarr").intensity, expected)
    assert "Processed alike.\n  The blank spectra" in cli("info", "out/a.zarr", "out/b.zarr").stdout
    cli("run", "out/a.zarr", "a.imzML", "again.zarr")
    assert store_bytes("again.zarr") == store_bytes("out/a.zarr")


def test_an_interrupted_recipe_resumes_to_the_same_bits(cli, study, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 4)
    cli("run", EXAMPLE, "a.imzML", "whole.zarr")
    blocks, apply = iter(range(2)), Smoothing.apply

    def failing(step, block):
        if next(blocks, None) is None:
            raise OSError("The disk went away.")
        return apply(step, block)

    with monkeypatch.context() as patch:
        patch.setattr(Smoothing, "apply", failing)
        cli("run", EXAMPLE, "a.imzML", "out.zarr", "--workers", 1, status=1)
    other = recipe_file("r.toml", {"step": "smooth"})
    assert (
        "parameters changed"
        in cli("run", other, "a.imzML", "out.zarr", "--resume", status=1).stderr
    )
    result = cli("run", EXAMPLE, "a.imzML", "out.zarr", "--resume", "--json")
    assert 4 < json.loads(result.stdout)["resumed_pixels"] <= 8  # two blocks; the last is short
    assert store_bytes("out.zarr") == store_bytes("whole.zarr")


def test_a_cluster_gives_the_same_store_and_table(cli, study):
    from distributed import LocalCluster

    steps = {"step": "blank", "blank": "blank.imzML"}, {"step": "smooth"}, {"step": "normalize"}
    recipe = recipe_file("r.toml", *steps)
    cli("run", recipe, "a.imzML", "local.zarr")
    cli("features", "local.zarr", "local.csv")
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **on_loopback) as cluster:
        there = "--scheduler", cluster.scheduler_address
        cli("run", recipe, "a.imzML", "cluster.zarr", *there)
        cli("features", "a.imzML", "cluster.csv", "--recipe", recipe, *there)
        assert cluster.scheduler.n_tasks >= 4
    assert store_bytes("cluster.zarr") == store_bytes("local.zarr")
    assert Path("cluster.csv").read_text() == Path("local.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[steps]]\nstep = "smoth"', "step 1: Unknown step 'smoth'. Did you mean 'smooth'"),
        ('[[steps]]\nstep = "smooth"\nwindwo = 5', "Did you mean 'window'"),
        ('[[steps]]\nstep = "baseline"\nm = 3\nmethd = "snip"', "Did you mean 'method'"),
        ('[[steps]]\nstep = "baseline"\nbaseline-scale = 1', "Did you mean 'baseline_scale'"),
        ('[[steps]]\nstep = "baseline"\nm = 3', "belongs to the method snip"),
        ('[[steps]]\nstep = "baseline"\nlam = "big"', "lam must be a number"),
        ('[[steps]]\nstep = "blank"\nmsk = "a.npy"', "Did you mean 'mask'"),
        ('[[steps]]\nstep = "blank"\nblank = "C:\\data"', "with / between folders"),
        ('[[steps]]\nstep = "blank"\nblank = "old\\new.imzML"', "with / between folders"),
        ('[[steps]]\nstep = "resample"\nmz_stp = 1', "Did you mean 'mz_step'"),
        ('[[steps]]\nstpe = "smooth"', "Did you mean 'step'"),
        ('[[stps]]\nstep = "smooth"', "Did you mean 'steps'"),
        ('[[steps]]\nstep = "baseline"\np = 0,01', "decimal point"),
        ("[smooth]\nwindow = 5", "[[steps]]"),
        ("", "no list of steps"),
    ],
)
def test_a_faulty_recipe_is_refused_before_any_slide_is_opened(cli, text, message):
    Path("r.toml").write_text(text)
    complaint = cli("run", "r.toml", "absent.imzML", "out.zarr", status=1).stderr
    assert complaint.startswith("Error: r.toml")
    assert message in complaint
    assert len(complaint.splitlines()) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_from_notepad_is_read(tmp_path, slide, encoding):
    text = f"# für Müller\n{EXAMPLE.read_text()}".replace("\n", "\r\n")
    (tmp_path / "r.toml.txt").write_bytes(text.encode(encoding))
    ours, example = (Recipe.read(path).apply(slide) for path in (tmp_path / "r.toml.txt", EXAMPLE))
    assert ours.history == example.history


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
@given(
    at=st.integers(0, 400), cut=st.integers(0, 30), put=st.text('[]"=\n.,-0159 aeinf{}', max_size=6)
)
@example(at=0, cut=0, put="")  # intact
@example(at=5, cut=3, put="==")  # within a comment
@example(at=0, cut=1, put="[")  # no TOML
def test_a_damaged_recipe_is_read_as_toml_reads_it_or_refused_by_name(tmp_path, at, cut, put):
    whole = EXAMPLE.read_text()
    (tmp_path / "r.toml").write_text(text := whole[:at] + put + whole[at + cut :])
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(FormatError, match=r"^r\.toml is not valid TOML"):
            Recipe.read(tmp_path / "r.toml")
        return
    try:
        recipe = Recipe.read(tmp_path / "r.toml")
    except FormatError as error:
        assert document != tomllib.loads(whole)
        assert str(error).startswith("r.toml")
    else:
        y = spectra(2, 300)
        assert_array_equal(recipe.apply(y), Recipe(document["steps"]).apply(y))


def test_a_raw_slide_or_a_damaged_record_is_no_recipe(slide):
    with pytest.raises(FormatError, match="records no steps"):
        Recipe.read(slide)
    result = P.subtract_blank(slide, np.arange(600))
    result.history[0]["parameters"]["blank"]["zlib_base64"] = "AAAA"
    with pytest.raises(ValueError, match="damaged"):
        Recipe.read(result).apply(slide)


@pytest.mark.parametrize(
    ("names", "message"),
    [(["smooth", "baseline"], "baseline after smooth"), (["smooth", "smooth"], "already")],
)
def test_a_doubtful_order_warns(names, message):
    with pytest.warns(MassflowWarning, match=message):
        Recipe([{"step": name} for name in names])


def test_info_says_whether_outputs_were_processed_alike(cli, study):
    cli("correct", "a.imzML", "b.imzML", "--method", "snip", "--out-dir", ".")
    cli("correct", "b.imzML", "other.h5", "--method", "snip", "--m", 9)
    assert cli("info", "a.zarr", "b.zarr").stdout.endswith("Processed alike.\n")
    assert "NOT processed alike" in cli("info", "a.zarr", "other.h5").stdout
    verdict = json.loads(cli("info", "a.zarr", "other.h5", "b.imzML", "--json").stdout)
    assert not verdict["alike"]
    assert verdict["differences"] == [
        "other.h5 has baseline m=9, against unset in a.zarr.",
        "b.imzML has no steps, against baseline snip in a.zarr.",
    ]


def test_loading_the_commands_and_a_recipe_imports_nothing_heavy():
    code = (
        "import sys, massflow.cli; massflow.Recipe.read(sys.argv[1]);"
        "print({'numba', 'dask', 'matplotlib', 'scipy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, EXAMPLE]).strip() == b"set()"
