import base64
import io
import shlex
import tempfile
import threading
import time

import numpy as np
import pytest
from conftest import ROOT, spectra
from ipywidgets import Widget
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from odd_slides import ODD_SLIDES

import massflow
from massflow import MSIPreprocessor, Slide, open_slide
from massflow.baseline import Auto
from massflow.baseline.catalogue import METHODS
from massflow.core.array_source import ArraySource
from massflow.core.mixtures import POLARITY
from massflow.simulation import Scene, Simulation
from massflow.steps.correction import Correction
from massflow.view.explorer import preview


@pytest.fixture(autouse=True)
def closing():
    yield
    Widget.close_all()


def explore(*arguments, **options):
    """One that is on show, and has filled in."""
    explorer = massflow.explore(*arguments, **options)
    tell(explorer, "shown")
    return explorer


def send(explorer, event, *arguments):
    """As the browser does. Returns the error that it would show."""
    explorer._handle_custom_msg({"event": event, "arguments": arguments, "id": event}, [])
    assert explorer._form["answered"] == event
    return explorer._form["error"]


def tell(explorer, event, *arguments):
    """Also waits for the background, and returns its messages too."""
    error = send(explorer, event, *arguments)
    explorer._wait()
    return error + " ".join(explorer._status["messages"])


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_shows(picture, image):
    assert_allclose([picture["low"], picture["high"]], np.nanpercentile(image, [0, 99]))
    drawn = imread(io.BytesIO(base64.b64decode(picture["png"].split(",")[1])))
    assert_array_equal(drawn[..., 3] == 0, np.isnan(image))
    green = drawn[..., 1][drawn[..., 3] > 0]  # rises along viridis
    assert (np.diff(green[np.argsort(image[np.isfinite(image)])]) >= 0).all()


def curves(explorer):
    return [np.frombuffer(data)[1::2] for data in explorer._spectrum["curves"]]


def test_it_shows_what_baseline_correction_gives(slide):
    explorer = explore(slide, "snip", m=9)
    tell(explorer, "click", 4.3, 2.8)
    tell(explorer, "slide", "m", "20")
    tell(explorer, "rest", "clip", False)
    spectrum = slide.spectrum_at(4, 3)
    results = MSIPreprocessor.baseline_correction(spectrum, "snip", m=20, clip=False)
    assert_array_equal(curves(explorer), [spectrum, *results])
    assert slide[explorer.pixel].coordinates == [4, 3, 1]
    tell(explorer, "method", "asls")
    tell(explorer, "method", "snip")
    assert explorer.settings["m"] == 20


@pytest.mark.parametrize("method", METHODS)
def test_both_ends_of_every_slider_are_valid(slide, method):
    explorer = explore(slide, method)
    for control in explorer._form["controls"]:
        assert control["value"] in control.get("stops", [control["value"]])
        for stop in [*control.get("stops", [])[:1], *control.get("stops", [])[-1:]]:
            assert tell(explorer, "slide", control["name"], stop) == ""
        assert tell(explorer, "slide", control["name"], control["value"]) == ""
    assert explorer.settings == explore(slide, method).settings


@pytest.mark.parametrize(
    "settings",
    [
        {"lam": 123456.7, "clip": False},
        {"method": "snip", "decreasing": False, "epsilon": 0},
        {"method": "polynomial", "regions": [(500, 600.5), (2000, 3000)]},
        {"method": "auto"},
    ],
)
def test_the_copied_call_and_command_repeat_the_correction(cli, slide, settings):
    slide.save("my slide.zarr")
    slide = open_slide("my slide.zarr")
    explorer = explore(slide, **settings)
    exec(explorer._form["python"], names := {})
    cli(*shlex.split(explorer._form["command"])[1:])
    for result in (names["corrected"], open_slide("corrected.zarr")):
        assert_array_equal(result[explorer.pixel], curves(explorer)[1])


@pytest.mark.parametrize(
    "cell",
    [
        "liver = whole.select(pixels=[1, 2, 3])\nview = explore(liver)",
        "view = explore(whole.select(pixels=[1, 2, 3]))",
        "view = explore(each := MSIPreprocessor.normalize(whole))\neach = slide",
        "view = explore(open_slide('whole.zarr', spectrum_type='profile'))",
        "view = explore(whole.persist(progress=False))",
        "view = explore(open_slide('two.npz', dataset='second'))",
    ],
)
def test_the_copied_code_runs_on_the_explored_slide_whatever_its_name(cli, slide, cell):
    slide.save("whole.zarr")
    np.savez("two.npz", first=spectra(6, 300), second=spectra(6, 300) + 5, mz=np.arange(300))
    names = {"slide": Slide(spectra(2, 50), np.arange(50)), "whole": open_slide("whole.zarr")}
    exec(f"from massflow import *\n{cell}", names)
    explorer = names["view"]
    assert tell(explorer, "shown") == ""
    exec(explorer._form["python"], names)
    *first, command = explorer._form["command"].splitlines()
    assert bool(first) != ("whole.zarr" in cell)
    exec("".join(first).removeprefix("# First, in Python: "), names)
    cli(*shlex.split(command)[1:])
    for result in (names["corrected"], open_slide("corrected.zarr")):
        assert len(result) == len(explorer.slide)
        assert_array_equal(result[explorer.pixel], curves(explorer)[1])


def test_the_command_names_a_bruker_folder(real):
    form = massflow.explore(open_slide(real / "tissue.d", spectrum_type="profile"))._form
    _, _, name, _, *options = shlex.split(form["command"])
    assert (real / "tissue.d").samefile(name) and options[:2] == ["--spectrum-type", "profile"]


@pytest.fixture
def stores(tmp_path, monkeypatch):
    """Makes every slide too large for a preview. Lists the temporary stores."""
    monkeypatch.setattr(preview, "_MOST_PIXELS", 8)
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return lambda: set(folder.iterdir())


@pytest.fixture
def corrections(monkeypatch):
    """The pixels and the lam of each block that is corrected."""
    seen, apply = [], Correction.apply

    def noted(step, block):
        seen.append((len(block), step.method.values().get("lam")))
        return apply(step, block)

    monkeypatch.setattr(Correction, "apply", noted)
    return seen


@pytest.mark.parametrize("stored", [False, True])
def test_a_range_gives_its_ion_images_and_corrects_nothing(slide, corrections, stored, request):
    if stored:
        request.getfixturevalue("stores")
    explorer = explore(slide)
    corrections.clear()
    assert tell(explorer, "range", [900, 1100]) == "" and not corrections
    assert tell(explorer, "click", 1, 1) == "" and not corrections
    assert explorer.mz_range == (900, 1100)
    after, baseline = MSIPreprocessor.baseline_correction(slide)
    assert tell(explorer, "range", None) == ""
    assert_array_equal(
        curves(explorer), [each[explorer.pixel] for each in (slide, after, baseline)]
    )
    assert tell(explorer, "range", [900, 1100]) == ""
    for picture, stage in zip(explorer._images["pictures"], (slide, after), strict=True):
        assert_shows(picture, stage.ion_image(1000, 100))


def test_nothing_is_read_until_it_is_shown_and_a_preview_comes_first(monkeypatch, stores):
    slide = Slide(np.broadcast_to(spectra(1, 500), (100, 200, 500)), np.arange(500))
    counts, read, gate = [], ArraySource.read, threading.Event()

    def gated(source, start, stop):
        counts.append(stop - start)
        assert stop - start < 100 or gate.wait(120)
        return read(source, start, stop)

    monkeypatch.setattr(ArraySource, "read", gated)
    explorer, told = massflow.explore(slide, "rubberband"), []
    assert explorer._outline["png"] and sum(counts) < 100
    explorer.observe(lambda change: told.extend(change.new["progress"]), "_status")
    explorer._repr_mimebundle_()
    try:
        until(lambda: all(explorer._images["pictures"]) and len(explorer._status["stores"]) == 2)
        assert all(0 < picture["shown"] <= 8 for picture in explorer._images["pictures"])
        assert send(explorer, "rest", "baseline_scale", "0") == ""
        until(lambda: np.array_equal(*curves(explorer)[:2]))
    finally:
        gate.set()
    explorer._wait()
    assert [picture["shown"] for picture in explorer._images["pictures"]] == [20_000] * 2
    assert max(counts) < 10_000
    assert {name for name, percent in told if 0 < percent < 100} == {"raw", "corrected"}


def test_stale_requests_are_dropped(slide, corrections, monkeypatch, stores):
    explorer, gate, apply = explore(slide), threading.Event(), Correction.apply
    monkeypatch.setattr(Correction, "apply", lambda s, block: gate.wait(120) and apply(s, block))
    corrections.clear()
    for lam in range(1000, 1030):
        send(explorer, "rest", "lam", str(lam))
    gate.set()
    explorer._wait()
    assert len({lam for _, lam in corrections}) <= 4  # the last, and one held up in each job
    after, _ = MSIPreprocessor.baseline_correction(slide, lam=1029)
    assert_shows(explorer._images["pictures"][1], after.tic_image())
    assert_array_equal(curves(explorer)[1], after[explorer.pixel])


def test_stores_go_with_their_parameters_their_last_view_and_the_explorer(slide, stores):
    explorer = explore(slide)
    assert len(first := stores()) == 2
    assert explorer._status["folder"] == tempfile.tempdir
    tell(explorer, "rest", "lam", "1e4")
    assert len(stores()) == 2 and len(stores() & first) == 1
    tell(explorer, "hidden")
    assert not stores()
    tell(explorer, "shown")
    assert len(stores()) == 2
    explorer.close()
    assert not stores()


def test_a_persisted_slide_is_not_stored_again(slide, stores):
    explorer = explore(slide.persist(progress=False))
    assert len(stores()) == 2 and [name for name, *_ in explorer._status["stores"]] == ["corrected"]
    assert_shows(explorer._images["pictures"][0], slide.tic_image())


def test_a_store_too_large_for_the_disk_waits_for_the_user(slide, stores, monkeypatch):
    monkeypatch.setattr(preview, "_UNASKED_SHARE", 0)
    explorer = explore(slide)
    assert not stores() and [withheld for *_, withheld in explorer._status["stores"]] == [True] * 2
    assert all(picture["shown"] <= 8 for picture in explorer._images["pictures"])
    assert tell(explorer, "all_pixels") == ""
    assert_shows(explorer._images["pictures"][0], slide.tic_image())


def test_an_error_in_the_background_is_shown(slide):
    def failing(mz, y):
        raise ValueError("No such luck.")

    assert "No such luck." in tell(massflow.explore(MSIPreprocessor.apply(slide, failing)), "shown")


@pytest.mark.parametrize("kind", ["profiles", "own centroids", "shared centroids"])
def test_a_click_in_the_mean_spectrum_shows_the_image_of_that_peak(kind, stores):
    generator, centres = np.random.default_rng(0), np.array([500.0, 500.6, 503.1, 507.7])
    heights = generator.uniform(1, 2, (5, 6, 4)) * [900, 300, 500, 100]
    if kind == "shared centroids":
        slide = Slide(heights, centres, metadata={"spectrum_type": "centroid"})
    else:
        mz = np.arange(495, 510, 0.01)
        slide = Slide(heights @ np.exp(-0.5 * ((mz - centres[:, None]) / 0.05) ** 2) + 20, mz)
    slide = MSIPreprocessor.pick_peaks(slide) if kind == "own centroids" else slide
    explorer = explore(slide, "tophat")
    if kind == "profiles":
        assert_allclose(np.frombuffer(explorer._images["means"][0])[1::2], slide.mean_spectrum())
    assert tell(explorer, "peak", 500.3, 501.5) == ""
    low, high = explorer.mz_range
    assert 500.4 < low < 500.6 < high < 500.8 and explorer._spectrum["zoom"] is None
    image = slide.ion_image((low + high) / 2, (high - low) / 2)
    assert_shows(explorer._images["pictures"][0], image)
    assert np.corrcoef(image.ravel(), heights[..., 1].ravel())[0, 1] > 0.999
    if kind == "profiles":  # over 95% of a Gaussian's area
        assert low < 500.5 and high > 500.7
    assert "no peak" in tell(explorer, "peak", 600, 601) and explorer.mz_range == (low, high)


def test_a_method_learns_from_the_slide_once(monkeypatch):
    slide, sizes = open_slide(ROOT / "data" / "simulated.imzML"), []
    prepare = Auto._prepare
    monkeypatch.setattr(
        Auto, "_prepare", lambda m, s, w: sizes.append(s.layout.pixels) or prepare(m, s, w)
    )
    explorer = explore(slide, "auto")
    for message in [("rest", "baseline_scale", "0.5"), ("method", "asls"), ("method", "auto")]:
        assert tell(explorer, *message) == ""
    assert sizes == [len(slide)]
    assert [control["name"] for control in explorer._form["controls"]] == ["baseline_scale", "clip"]


def test_a_bad_value_is_explained_and_changes_nothing(slide):
    explorer = explore(slide)
    before = explorer.settings
    assert "p must be a number from" in tell(explorer, "rest", "p", "2")
    assert "lam must be a number, not 'x'" in tell(explorer, "rest", "lam", "x")
    assert "mz_range must be" in tell(explorer, "range", [5, None])
    assert (explorer.settings, explorer.mz_range) == (before, None)
    with pytest.raises(TypeError, match="takes a Slide"):
        explore(np.ones((3, 3)))


@pytest.mark.parametrize("name", ODD_SLIDES)
@pytest.mark.parametrize("held", [1, 2**25])
def test_every_pixel_of_an_odd_slide_can_be_shown(name, held, monkeypatch):
    monkeypatch.setattr(preview, "_HELD_BYTES", held)  # with one byte, it takes a store
    slide = ODD_SLIDES[name]()
    for pixel, (x, y, z) in enumerate(slide.coordinates.tolist()):
        explorer = explore(slide, z=z)
        assert tell(explorer, "click", x, y) == ""
        assert_array_equal(curves(explorer)[0], slide[pixel])
        assert tell(explorer, "range", [1e6, 2e6]) == ""


@pytest.mark.parametrize("name", ["own axes", "no points"])
def test_where_no_drift_can_be_learned_the_map_says_so(name):
    explorer = explore(ODD_SLIDES[name]())
    assert tell(explorer, "drift") == "" and explorer._drift["about"]


def marked(explorer):
    return np.frombuffer(explorer._spectrum["peaks"]).reshape(-1, 2).T


def test_the_marks_are_the_peaks_that_pick_peaks_gives(slide):
    explorer = explore(slide)
    for message in [("method", "snip"), ("rest", "m", "30"), ("snr", "2"), ("click", 4, 3)]:
        assert tell(explorer, *message) == ""
    corrected, _ = MSIPreprocessor.baseline_correction(slide, **explorer.settings)
    picked = MSIPreprocessor.pick_peaks(corrected, snr=2)
    expected = picked.spectrum_at(4, 3)
    assert len(expected) >= 4
    assert_array_equal(marked(explorer), [expected.mz_list, expected.intensity])
    assert "snr must be" in tell(explorer, "snr", "-1") and explorer._form["snr"] == "2"
    tell(of_centroids := explore(picked), "click", 4, 3)
    assert_array_equal(marked(of_centroids), marked(explorer))
    assert of_centroids._form["snr"] is None


def test_the_default_scale_is_a_note(slide):
    shown = explore(slide)._spectrum
    assert not shown["warnings"] and "baseline_scale" in shown["notes"][0]


@pytest.mark.parametrize("centroids", [False, True])
@pytest.mark.parametrize("state", ["raw", "lazy", "saved"])
def test_the_drift_map_shows_the_true_drift(state, centroids, tmp_path, monkeypatch):
    points = 40_000 if centroids else 4000
    drift = 4e6 / points
    truth = Simulation(Scene(14, 10, points, 60, counts=2000, drift=drift, centroids=centroids))
    slide = truth.slide() if state == "raw" else MSIPreprocessor.align(truth.slide())
    if state == "saved":
        slide.save(tmp_path / "aligned.zarr")
        slide = open_slide(tmp_path / "aligned.zarr")
    monkeypatch.setattr(preview, "_MOST_PIXELS", 40)
    explorer = explore(slide, "rubberband")
    if state == "raw":
        assert not explorer._drift and tell(explorer, "drift") == ""

    true = np.array([truth.mass_shift(i, truth.mz).mean() for i in range(len(slide))])
    told = []
    for x, y, _ in slide.coordinates[::7].tolist():
        tell(explorer, "click", x, y)
        told.append(float(dict(explorer._spectrum["metrics"])["mass_shift"]))
    assert np.std(told - true[::7]) < 0.1 * true.std()

    picture = explorer._drift["picture"]
    drawn = imread(io.BytesIO(base64.b64decode(picture["png"].split(",")[1])))
    x, y = (slide.coordinates - slide.coordinates.min(axis=0))[:, :2].T
    assert picture["low"] == -picture["high"]
    assert np.corrcoef(drawn[y, x, 0] - drawn[y, x, 2], true)[0, 1] > 0.95  # red against blue


def test_spectra_of_both_polarities_get_images_but_no_mean():
    slide = Slide(spectra(6, 300)[None], np.arange(300))
    slide._source.per_pixel = {POLARITY: np.array([1, -1] * 3)}
    explorer = massflow.explore(slide)
    assert "There is no mean spectrum" in tell(explorer, "shown")
    assert all(explorer._images["pictures"]) and not any(explorer._images["means"])
