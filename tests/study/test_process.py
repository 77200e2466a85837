import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from ragged import Ragged
from sticks import random_ions, stick_slide

from massflow import open_slide
from massflow.core.layout import Layout
from massflow.features import measuring
from massflow.simulation import Scene, Simulation
from massflow.study import learning
from massflow.tables import workbook
from massflow.tables.areas import Areas

SMALL = {"width": 14, "height": 12, "points": 2500, "peaks": 24, "rare_peaks": 0, "seed": 4}


def table(path):
    names, *rows = Path(path).read_text().splitlines()
    return names.split(",")[3:], np.loadtxt(rows, delimiter=",")[:, 3:]


def listed(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=0)


def faithfulness(simulation, folder, name):
    """Of each simulated peak that has no close neighbour: its column against its heights."""
    heights = np.array([simulation.pixel(i)[2] for i in range(len(simulation.places))])
    apart = np.abs(simulation.centres[:, None] - simulation.centres) / simulation.widths
    alone = (apart < 2.5).sum(axis=0) == 1
    nearest = np.abs(listed(f"{folder}/features.csv")[:, None] - simulation.peak_mz).argmin(axis=0)
    areas = table(f"{folder}/{name}")[1][:, nearest]
    return [np.corrcoef(a, h)[0, 1] for a, h in zip(areas.T[alone], heights.T[alone], strict=True)]


@pytest.fixture
def lists(cli):
    """Three slides of centroids, each with a mass offset of its own."""
    simulation = Simulation(Scene(**SMALL | {"peaks": 60}, centroids=True, drift=1000))
    spectra = list(simulation.slide())
    for name, ppm in {"a": 0, "b": 4000, "c": -3000}.items():
        axes = [each.mz_list * (1 + 1e-6 * ppm) for each in spectra]
        slide = Ragged(axes, [each.intensity for each in spectra])
        slide.slide(spectrum_type="centroid", polarity="positive").save(f"{name}.imzML")
    return simulation


def test_drifting_profiles_become_a_faithful_table_and_a_report(cli):
    simulation = Simulation(Scene(**SMALL, drift=4000))
    simulation.slide().save(source := Path("R&D.imzML"))
    said = cli("process", source, "--out-dir", "out").output
    assert "auto" in said and "Aligned to" in said and "Warning" not in said
    assert min(faithfulness(simulation, "out", f"{source.stem}.csv")) > 0.9
    page = Path("out/report.html").read_text()
    assert "R&D" not in page
    assert "Held-out peaks scattered by" in page


def test_slides_get_one_scale_and_the_same_columns(cli, lists):
    facts = json.loads(cli("process", "a.imzML", "b.imzML", "--out-dir", "out", "--json").stdout)
    (names, one), (others, other) = table("out/a.csv"), table("out/b.csv")
    assert names == others and len(names) == facts["features"]
    assert (one == other).mean() > 0.99
    assert facts["reference_slide"] in "ab" and facts["kind"] == "centroid"
    cli("process", "b.imzML", "a.imzML", "--out-dir", "turned")
    assert Path("turned/a.csv").read_text() == Path("out/a.csv").read_text()
    assert [slide["steps"][0]["step"] for slide in facts["slides"]] == ["align", "align"]


def test_calibrants_give_the_true_mz(cli, lists):
    apart = np.abs(lists.centres[:, None] - lists.centres) / lists.widths
    true = np.sort(lists.peak_mz[(apart < 2.5).sum(axis=0) == 1])
    Path("known.csv").write_text("m/z\n" + "\n".join(map(str, true[::2])))
    cli("process", "b.imzML", "c.imzML", "--out-dir", "out", "--calibrants", "known.csv")
    assert np.median(np.abs(listed("out/features.csv")[:, None] / true - 1).min(axis=0)) < 3e-5


def test_a_later_slide_is_processed_alike_by_the_recipe_and_by_resuming(cli, lists):
    cli("process", "a.imzML", "b.imzML", "--out-dir", "out")
    features, made = Path("out/features.csv").read_text(), Path("out/a.csv").stat().st_mtime_ns
    recorded = "--recipe", "out/recipe.toml", "--compounds", "out/features.csv"
    cli("features", "c.imzML", "c.csv", *recorded)
    assert "Kept" in cli("process", "a.imzML", "c.imzML", "--out-dir", "out", "--resume").output
    assert Path("c.csv").read_text() == Path("out/c.csv").read_text()
    assert (table("c.csv")[1] == table("out/a.csv")[1]).mean() > 0.99
    assert Path("out/features.csv").read_text() == features
    assert Path("out/a.csv").stat().st_mtime_ns == made
    assert "b.imzML" in Path("out/report.html").read_text()


def test_an_interrupted_study_goes_on_in_the_middle_of_a_slide(cli, lists, monkeypatch):
    names, add, added = ("a.imzML", "b.imzML"), Areas.add, []
    cli("process", *names, "--out-dir", "whole")
    monkeypatch.setattr(Layout, "block_rows", lambda *_: 16)
    monkeypatch.setattr(measuring, "RUN_PIXELS", 16)
    blocks = -(-len(lists.places) // 16)

    def counted(areas, part):
        added.append(part)
        if len(added) == blocks + 4:
            raise KeyboardInterrupt
        add(areas, part)

    monkeypatch.setattr(Areas, "add", counted)
    assert "--resume" in cli("process", *names, "--out-dir", "out", status=130).output
    assert not list(Path("out").glob("*.csv"))
    assert "--resume" in cli("process", *names, "--out-dir", "out", status=1).output
    cli("process", *names, "--out-dir", "out", "--resume")
    assert len(added) == 2 * blocks + 1
    for name in ("a.csv", "b.csv", "features.csv", "recipe.toml"):
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()
    assert not list(Path("out").rglob("*.partial"))


def test_bad_and_unlike_slides_do_not_stop_the_rest(cli, lists, slide):
    Path("c.ibd").write_bytes(Path("c.ibd").read_bytes()[:500])
    slide.save("profile.zarr")
    negative = open_slide("b.imzML")
    negative.metadata["polarity"] = "negative"
    negative.save("negative.zarr")
    names = "c.imzML", "negative.zarr", "profile.zarr", "absent.imzML", "a.imzML", "b.imzML"
    result = cli("process", *names, "--out-dir", "out", "--json", status=1)
    errors = [each.get("error", "") for each in json.loads(result.stdout)["slides"]]
    for error, cause in zip(errors, ("c.ibd", "polarity", "profiles", "absent"), strict=False):
        assert cause in error and error in result.stderr
    assert sorted(p.name for p in Path("out").glob("*.csv")) == ["a.csv", "b.csv", "features.csv"]
    assert "2 slides" in Path("out/report.html").read_text()


def test_a_slide_that_fails_in_the_search_for_features_is_left_out(cli, lists, monkeypatch):
    find = learning.find_features

    def failing(slides, *rest):
        if any(slide.name == "b.imzML" for slide in slides):
            raise OSError("bad sector")
        return find(slides, *rest)

    monkeypatch.setattr(learning, "find_features", failing)
    said = cli("process", "a.imzML", "b.imzML", "c.imzML", "--out-dir", "out", status=1).output
    assert "b.imzML: bad sector" in said and "2 of 3 slides done" in said


def test_nothing_is_replaced_or_mixed_unasked(cli, lists):
    Path("mine").mkdir()
    Path("mine/recipe.toml").write_text("mine")
    assert "--overwrite" in cli("process", "a.imzML", "--out-dir", "mine", status=1).output
    assert Path("mine/recipe.toml").read_text() == "mine"
    cli("process", "a.imzML", "--out-dir", "out")
    again = "process", "a.imzML", "--out-dir", "out", "--min-frequency", 0.5
    assert "--min-frequency changed" in cli(*again, "--resume", status=1).output
    before = len(listed("out/features.csv"))
    cli(*again, "--overwrite")
    assert len(listed("out/features.csv")) < before
    for suffix in ("imzML", "ibd"):
        shutil.copy(f"b.{suffix}", f"features.{suffix}")
    assert "Rename" in cli("process", "features.imzML", "--out-dir", "new", status=1).output


def test_a_table_too_large_for_a_sheet_is_refused_before_it_is_measured(cli, lists, monkeypatch):
    monkeypatch.setattr(workbook, "ROWS", 50)
    monkeypatch.setattr(Areas, "add", None)
    said = cli("process", "a.imzML", "--out-dir", "out", "--out-format", "xlsx", status=1).output
    assert "a.xlsx cannot hold" in said and ".h5ad" in said


def test_a_cluster_and_a_memory_budget_give_the_same_table(cli, lists):
    distributed = pytest.importorskip("distributed")
    cli("process", "a.imzML", "b.imzML", "--out-dir", "here", "--memory", "4GB")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        address = "--scheduler", cluster.scheduler_address
        cli("process", "a.imzML", "b.imzML", "--out-dir", "there", *address)
    for name in ("a.csv", "b.csv", "features.csv"):
        assert Path("here", name).read_bytes() == Path("there", name).read_bytes()


def test_a_later_slide_that_scatters_beyond_the_windows_is_refused(cli):
    for name, scatter in {"a": 0.5, "b": 2.5}.items():
        stick_slide(random_ions(80), np.zeros(40), scatter=scatter).save(f"{name}.imzML")
    assert "Warning" not in cli("process", "a.imzML", "--out-dir", "out").output
    assert "miss many" in cli("process", "b.imzML", "--out-dir", "out", "--resume", status=1).output


@pytest.mark.filterwarnings("ignore:Outside the slide's")
@pytest.mark.parametrize("names", ["abc", "cab"])
def test_a_slide_of_a_short_range_does_not_leave_the_others_on_two_scales(cli, names):
    ions = np.append(random_ions(120), [900, 900.009])
    for name, (top, tilt) in {"a": (600, 0), "b": (2000, 0.02), "c": (2000, -0.02)}.items():
        own = ions[ions < top] * (1 + 1e-6 * tilt * (ions[ions < top] - 400))
        stick_slide(own, np.zeros(50), strays=0).save(f"{name}.imzML")
    cli("process", *(f"{name}.imzML" for name in names), "--out-dir", "out")
    assert len(listed("out/features.csv")) == len(ions)
    assert (table("out/b.csv")[1] == table("out/c.csv")[1]).all()
