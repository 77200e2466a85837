import base64
import io
import shlex

import numpy as np
import pytest
from conftest import ROOT, spectra
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from odd_slides import ODD_SLIDES

from massflow import MSIPreprocessor, Slide, explore, open_slide
from massflow.baseline import Auto
from massflow.baseline.catalogue import METHODS
from massflow.core.array_source import ArraySource
from massflow.simulation import Scene, Simulation
from massflow.view import preview


def tell(explorer, event, *arguments):
    """As the browser does. Returns the error that it would show."""
    replies = []
    explorer.send = replies.append
    explorer._handle_custom_msg({"event": event, "arguments": arguments}, [])
    (reply,) = replies
    return reply["error"]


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
    explorer, names = explore(slide, **settings), {"MSIPreprocessor": MSIPreprocessor}
    exec(explorer._spectrum["python"], {"slide": slide}, names)
    cli(*shlex.split(explorer._spectrum["command"])[1:])
    for result in (names["corrected"], open_slide("corrected.zarr")):
        assert_array_equal(result[explorer.pixel], curves(explorer)[1])


def test_a_range_gives_its_ion_images_before_and_after(slide):
    explorer = explore(slide)
    tell(explorer, "range", [900, 1100])
    assert explorer.mz_range == (900, 1100)
    after, _ = MSIPreprocessor.baseline_correction(slide)
    for picture, stage in zip(explorer._images["pictures"], (slide, after), strict=True):
        image = stage.ion_image(1000, 100)
        assert_allclose([picture["low"], picture["high"]], np.nanpercentile(image, [0, 99]))
        drawn = imread(io.BytesIO(base64.b64decode(picture["png"].split(",")[1])))
        assert_array_equal(drawn[..., 3] == 0, np.isnan(image))
        green = drawn[..., 1][drawn[..., 3] > 0]  # rises along viridis
        assert (np.diff(green[np.argsort(image[np.isfinite(image)])]) >= 0).all()


def test_a_large_slide_is_previewed_and_only_streamed_on_request(monkeypatch):
    slide = Slide(np.broadcast_to(spectra(1, 500), (100, 200, 500)), np.arange(500))
    counts, read = [], ArraySource.read
    monkeypatch.setattr(ArraySource, "read", lambda s, a, b: counts.append(b - a) or read(s, a, b))
    monkeypatch.setattr(preview, "_HELD_BYTES", 100 * 500 * 8)
    explorer = explore(slide, "rubberband")
    assert explorer._images["coarse"] and 50 < explorer._images["shown"] <= 100
    opening = sum(counts)
    tell(explorer, "range", [100, 200])
    tell(explorer, "rest", "baseline_scale", "0.5")
    assert sum(counts) == opening < 200
    tell(explorer, "all_pixels")
    assert explorer._images["shown"] == sum(counts) - opening == 20_000
    assert max(counts) < 5000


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
def test_every_pixel_of_an_odd_slide_can_be_shown(name):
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
    assert "snr must be" in tell(explorer, "snr", "-1") and explorer._spectrum["snr"] == "2"
    tell(of_centroids := explore(picked), "click", 4, 3)
    assert_array_equal(marked(of_centroids), marked(explorer))
    assert of_centroids._spectrum["snr"] is None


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
        assert explorer._drift["picture"] is None and tell(explorer, "drift") == ""
    assert explorer._drift["coarse"] == (state != "saved")

    true = np.array([truth.mass_shift(i, truth.mz).mean() for i in range(len(slide))])
    told = []
    for x, y, _ in slide.coordinates[::7].tolist():
        tell(explorer, "click", x, y)
        told.append(float(dict(explorer._spectrum["metrics"])["mass_shift"]))
    assert np.std(told - true[::7]) < 0.1 * true.std()

    assert tell(explorer, "all_pixels") == "" and not explorer._drift["coarse"]
    picture = explorer._drift["picture"]
    drawn = imread(io.BytesIO(base64.b64decode(picture["png"].split(",")[1])))
    x, y = (slide.coordinates - slide.coordinates.min(axis=0))[:, :2].T
    assert picture["low"] == -picture["high"]
    assert np.corrcoef(drawn[y, x, 0] - drawn[y, x, 2], true)[0, 1] > 0.95  # red against blue
