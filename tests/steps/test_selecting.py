import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from benchmarks.ion_scenes import Instrument, ion_scene
from massflow import JobError, MSIPreprocessor, Recipe, Slide, feature_table, open_slide
from massflow.core.fingerprint import fingerprint
from massflow.core.layout import Layout
from massflow.io.imzml.source import IbdSource
from massflow.simulation import Scene, Simulation

STEPS = {
    "none": lambda slide: slide,
    "snip": lambda slide: MSIPreprocessor.baseline_correction(slide, "snip", m=9)[0],
    "smooth": lambda slide: MSIPreprocessor.smooth(slide, "gaussian"),
    "rms": lambda slide: MSIPreprocessor.normalize(slide, "rms"),
    "resample": lambda slide: slide.resample(2.0, (500, 1000)),
    "apply": lambda slide: MSIPreprocessor.apply(slide, lambda mz, y: y * mz),
    "crop": lambda slide: slide.select(mz=(600, 900)),
}
quiet = pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")


@pytest.fixture(scope="module")
def slides(tmp_path_factory):
    scene, folder = (
        {"width": 7, "height": 5, "points": 500, "peaks": 12},
        tmp_path_factory.mktemp("s"),
    )
    profile = Simulation(Scene(**scene, drift=3000)).slide()
    kinds = {
        "profile": profile,
        "centroids": Simulation(Scene(**scene, centroids=True, drift=2000)).slide(),
        "sparse": ion_scene(Instrument(3000, 20, (400, 1000), 25, True, True), 0, side=5).slide,
    }
    made = dict(kinds)
    made["dask"] = Slide(
        da.from_array(np.asarray(profile.intensity), 4), profile.mz, profile.coordinates
    )
    for name, slide in kinds.items():
        for suffix in "imzML", "zarr", "h5", "npz":
            slide.save(folder / f"{name}.{suffix}")
            made[f"{name}.{suffix}"] = open_slide(folder / f"{name}.{suffix}")
    return made


def contents(slide):
    """Of each pixel, as Python values that compare bit for bit."""
    block = slide._source.read(0, len(slide))
    rows = [block.part(row, row + 1) for row in range(len(block))]
    arrays = [(r.axis, r.values, r.baseline, *r.per_pixel.values()) for r in rows]
    return [[None if a is None else a.tobytes() for a in row] for row in arrays]


@pytest.mark.slow
@quiet
@settings(max_examples=150)
@given(st.data(), st.sampled_from(list(STEPS)))
def test_selecting_and_then_a_step_equals_the_step_and_then_selecting(slides, data, step):
    slide = slides[data.draw(st.sampled_from(list(slides)))]
    pixels = sorted(data.draw(st.sets(st.integers(0, len(slide) - 1), min_size=1)))
    # What smoothing decides from a sample is in its record, which then holds for any pixels.
    again = Recipe.read(STEPS[step](slide)).apply if step == "smooth" else STEPS[step]
    try:
        first = again(slide.select(pixels))
    except ValueError:
        assert step == "crop" and not any(len(STEPS[step](slide)[k].mz_list) for k in pixels)
        return
    whole = contents(STEPS[step](slide))
    assert contents(first) == contents(STEPS[step](slide).select(pixels))
    assert contents(first) == [whole[pixel] for pixel in pixels]
    assert_array_equal(first.coordinates, slide.coordinates[pixels])


def test_smoothing_records_whether_it_adds_points_and_follows_its_record(slides):
    slide = slides["sparse"]
    lengths = [len(each.mz_list) for each in slide]
    decided = MSIPreprocessor.smooth(slide, "gaussian", sigma=3)
    assert decided.history[-1]["parameters"] == {"sigma": 3, "adds_points": True}
    assert sum(len(each.mz_list) for each in decided) > sum(lengths)
    told = MSIPreprocessor.smooth(slide, "gaussian", sigma=3, adds_points=False)
    assert [len(each.mz_list) for each in Recipe.read(told).apply(slide)] == lengths
    assert "adds_points" not in Recipe.read(told).apply(slides["profile"]).history[-1]["parameters"]
    del decided._data.history[-1]["parameters"]["adds_points"]  # as earlier releases wrote it
    assert contents(Recipe.read(decided).apply(slide)) == contents(decided)
    with pytest.raises(TypeError, match="adds_points must be True or False"):
        MSIPreprocessor.smooth(slide, adds_points="yes")


@quiet
def test_a_crop_keeps_exactly_the_points_within_it(slides):
    for name, slide in slides.items():
        low = float(max(slide, key=lambda s: len(s.mz_list)).mz_list[0])
        for before, after in zip(slide, slide.select(mz=(low, 1.3 * low)), strict=True):
            inside = (before.mz_list >= low) & (before.mz_list <= 1.3 * low)
            assert_array_equal(after.mz_list, before.mz_list[inside], name)
            assert_array_equal(after.intensity, before.intensity[inside], name)


def test_a_stored_baseline_and_shifts_go_with_their_pixels(slides, tmp_path):
    aligned = MSIPreprocessor.align(STEPS["snip"](slides["profile"]))
    aligned.save(tmp_path / "whole.zarr", keep_baseline=True)
    part = open_slide(tmp_path / "whole.zarr").select(x=(2, 4), mz=(700, 2000))
    part.save(tmp_path / "part.zarr", keep_baseline=True)
    kept = np.isin(aligned.coordinates[:, 0], (2, 3, 4))
    for each in part, open_slide(tmp_path / "part.zarr"), aligned.select(kept):
        assert_array_equal(each.mass_shift([900]), aligned.mass_shift([900])[kept])
    whole, ours = (s._source.with_baseline() for s in (aligned, open_slide(tmp_path / "part.zarr")))
    block, columns = whole.read(0, len(aligned)), (aligned.mz >= 700) & (aligned.mz <= 2000)
    assert_array_equal(
        ours.read(0, len(part)).baseline, block.matrix(block.baseline)[kept][:, columns].ravel()
    )
    again = Recipe.read(tmp_path / "part.zarr").apply(slides["profile"])
    assert_array_equal(again.intensity, part.intensity)


def test_a_mask_an_image_indices_and_coordinates_choose_alike(slide):
    mask = slide.coordinates[:, 1] <= 3
    image = np.zeros(slide.tic_image().shape, bool)
    image[: 4 - slide.coordinates[:, 1].min()] = True
    for keys in [mask], [image], [mask.nonzero()[0][::-1]], [mask.astype(int)], [mask.tolist()]:
        assert_array_equal(slide.select(*keys).coordinates, slide.coordinates[mask])
    assert_array_equal(slide.select(y=(None, 3), z=1).coordinates, slide.coordinates[mask])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pixels": np.ones(3, bool)}, "one value for each"),
        ({"pixels": np.ones((2, 2), bool)}, "tic_image"),
        ({"pixels": []}, "no pixel"),
        ({"pixels": [10_000]}, "index 10000"),
        ({"x": (50, 60)}, "covers x 1 to"),
        ({"mz": (10, 20)}, "No point lies"),
        ({"mz": (900, 700)}, "lower and a higher"),
    ],
)
def test_an_empty_or_misshapen_selection_is_refused(slides, keys, message):
    for name in "profile", "centroids.imzML":
        with pytest.raises(ValueError, match=message):
            slides[name].select(**keys)
    with pytest.raises(TypeError, match="select"):
        slides[name][np.ones(3, bool)]


def test_only_the_selected_bytes_of_an_imzml_are_read(slides, monkeypatch):
    slide, sizes, fill = slides["profile.imzML"], [], IbdSource._fill
    part = slide.select([1, 3, 9])
    monkeypatch.setattr(IbdSource, "_fill", lambda *a: sizes.append(len(a[-1])) or fill(*a))
    part.tic_image()
    assert sum(sizes) == 3 * 500 * 4


def test_the_commands_select_and_resume_and_the_guard_see_through_it(cli, slide):
    slide.save("in.zarr")
    np.save("mask.npy", mask := np.arange(len(slide)) % 2 == 0)
    options = "--pixels", "mask.npy", "--x-range", 2, 6, "--mz-range", 700, 2000
    cli("convert", "in.zarr", "part.zarr", *options)
    expected = slide.select(mask, x=(2, 6), mz=(700, 2000))
    assert_array_equal(open_slide("part.zarr").intensity, expected.intensity)
    cli("correct", "in.zarr", "c.zarr", "--method", "tophat", *options)
    assert (
        "already done"
        in cli("correct", "in.zarr", "c.zarr", "--method", "tophat", *options, "--resume").output
    )
    np.save("mask.npy", ~mask)
    cli("correct", "in.zarr", "c.zarr", "--method", "tophat", *options, "--resume", status=1)
    Path("list.csv").write_text("name,m/z,tolerance,baseline\na,1000,30Da,no\n")
    cli("features", "in.zarr", "t.csv", "--compounds", "list.csv", "--y-range", 3, 3)
    areas = feature_table(slide, "list.csv").areas[slide.coordinates[:, 1] == 3, 0]
    assert_array_equal(np.loadtxt("t.csv", "f4", delimiter=",", skiprows=1)[:, 3], areas)
    Path("r.toml").write_text('[[steps]]\nstep = "select"\npixels = "mask.npy"\nmz = [700, 900]\n')
    cli("run", "r.toml", "in.zarr", "r.zarr")
    assert_array_equal(open_slide("r.zarr").intensity, slide.select(~mask, mz=(700, 900)).intensity)
    with pytest.raises(JobError, match="overlaps"):
        open_slide("in.zarr").select(mask).save("in.zarr", overwrite=True)


def test_map_and_apply_give_what_a_loop_gives_and_change_no_input(slides):
    def spoiling(mz, y):
        y *= 2
        return y

    for slide in slides["profile.zarr"], slides["centroids.imzML"], slides["dask"]:
        assert_array_equal(slide.map(lambda mz, y: y.max()), [s.intensity.max() for s in slide])
        assert slide.map(lambda mz, y: (mz[0], y[0])).shape == (len(slide), 2)
        for before, after in zip(slide, MSIPreprocessor.apply(slide, spoiling), strict=True):
            assert_array_equal(after.intensity, 2 * before.intensity)
    assert_array_equal(MSIPreprocessor.apply(rows := np.ones((3, 9)), spoiling), 2 * rows)


def test_an_error_in_a_function_keeps_its_type_and_names_the_pixel(slide, monkeypatch, tmp_path):
    monkeypatch.setattr(Layout, "block_rows", lambda *_: 16)
    bad, (x, y, _) = slide[37].intensity, slide.coordinates[37]

    def fussy(mz, values):
        return {False: values}[np.array_equal(values, bad)]

    applied = MSIPreprocessor.apply(slide, fussy)
    for call in (
        lambda: slide.map(fussy),
        lambda: applied.save(tmp_path / "a.zarr"),
        lambda: applied.save(tmp_path / "a.h5"),
        lambda: applied.select(slice(30, None)).tic_image(),
    ):
        with pytest.raises(KeyError, match=f"pixel 37, at x={x}, y={y}"):
            call()
    with pytest.raises(ValueError, match=r"(?s)Slide\.map.*pixel 0"):
        MSIPreprocessor.apply(slide, lambda mz, values: values[1:])[0]
    with pytest.raises(ValueError, match="pixel 37"):
        slide.map(lambda mz, values: np.zeros(1 + np.array_equal(values, bad)))


def made(source, **names):
    exec(source, names := {"__name__": "__main__", "np": np, **names})
    return names["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda mz, y: y * {}",
        "def f(mz, y, k={}): return y * k",
        "K = np.full(3, {})\ndef f(mz, y): return [K[0] * v for v in y]",
        "def g(y): return y * {}\ndef f(mz, y): return g(y)",
        "f = (lambda k: lambda mz, y: y * k)({})",
        "import functools\nf = functools.partial(lambda mz, y, k: y * k, k={})",
        "class F:\n def __call__(self, mz, y): return y * {}\nf = F()",
        "class F:\n def run(self, mz, y): return y * self.k\no = F()\no.k = {}\nf = o.run",
        "def f(mz, y): return y * f.k\nf.k = {}",
        "import numba\n@numba.njit\ndef f(mz, y): return y * {}",
    ],
)
def test_functions_are_alike_only_if_all_that_they_use_is(source):
    one, again, other = (fingerprint(made(source.format(k))) for k in (2, 2, 3))
    assert one == again != other


def test_a_function_that_cannot_be_read_is_like_no_other():
    function = made("f = lambda mz, y: lock and y", lock=threading.Lock())
    assert fingerprint(function) != fingerprint(function)


def test_a_job_does_not_resume_with_another_function(slide, tmp_path, monkeypatch):
    monkeypatch.setattr(Layout, "block_rows", lambda *_: 16)
    slide.save(tmp_path / "in.zarr")
    slide, last = open_slide(tmp_path / "in.zarr"), slide[20].intensity
    source = (
        "def f(mz, y):\n assert not (np.array_equal(y, last) and stop.exists())\n return y * {}"
    )
    one, other = (made(source.format(k), last=last, stop=tmp_path / "stop") for k in (2, 3))
    (tmp_path / "stop").touch()
    with pytest.raises(AssertionError):
        MSIPreprocessor.apply(slide, one).save(tmp_path / "out.zarr", workers=1)
    (tmp_path / "stop").unlink()
    with pytest.raises(JobError, match="parameters changed"):
        MSIPreprocessor.apply(slide, other).save(tmp_path / "out.zarr", resume=True)
    MSIPreprocessor.apply(slide, one).save(tmp_path / "out.zarr", resume=True)
    assert_array_equal(open_slide(tmp_path / "out.zarr").intensity, 2 * slide.intensity)


def test_a_function_runs_on_a_cluster(slides, tmp_path):
    distributed = pytest.importorskip("distributed")
    slide = slides["profile.imzML"].select(x=(2, 5))
    expected = np.asarray(slide.intensity)
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        assert_array_equal(slide.map(lambda mz, y: y.max()), expected.max(axis=1))
        MSIPreprocessor.apply(slide, lambda mz, y: y**0.5).save(tmp_path / "out.zarr")
        with pytest.raises(ZeroDivisionError, match="In pixel 0"):
            MSIPreprocessor.apply(slide, lambda mz, y: 1 / 0).tic_image()
    assert_array_equal(open_slide(tmp_path / "out.zarr").intensity, expected**0.5)
