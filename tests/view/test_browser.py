import re
from contextlib import ExitStack

import numpy as np
import pytest
from browser import (
    CHROMIUM,
    chromium,
    jupyter_lab,
    notebook_page,
    run_cells,
    settle,
    wait_for_kernel,
)
from conftest import spectra
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from massflow import MSIPreprocessor, Slide, open_slide
from massflow.simulation import Scene, Simulation

pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="no browser: install chromium, or set MASSFLOW_CHROMIUM to one"
)

CODE = "import massflow\nmassflow.explore(massflow.open_slide('slide.zarr'))"

# Every line of text and every control lies within the explorer, and clear of all the others.
NOTHING_OVERLAPS = """() => {
  const root = document.querySelector(".massflow"), whole = root.getBoundingClientRect();
  const boxes = [...root.querySelectorAll("input, select")]
    .flatMap((each) => [...each.getClientRects()]);
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT), range = new Range();
  while (walker.nextNode()) {
    range.selectNode(walker.currentNode);
    if (walker.currentNode.data.trim()) boxes.push(...range.getClientRects());
  }
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
  const clear = (a, i) => !boxes.slice(i + 1).some((b) => meet(a, b));
  return boxes.every((box, i) => box.right <= whole.right && clear(box, i));
}"""


@pytest.fixture
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with jupyter_lab(folder := tmp_path_factory.mktemp("lab")) as running:
        yield running, folder


@pytest.fixture
def explored(browser, lab):
    """Saves a slide, and gives the page of a notebook that explores it."""
    errors = []

    def opened(slide, *cells):
        slide.save(lab[1] / "slide.zarr", overwrite=True)
        permissions = ["clipboard-read", "clipboard-write"]
        visit = notebook_page(browser, *lab, *cells or [CODE], permissions=permissions)
        page = pages.enter_context(visit)
        page.on("pageerror", lambda error: errors.append(error))
        return page

    with ExitStack() as pages:
        yield opened
    assert not [error for error in errors if "blob:" in (error.stack or "")]  # from our module


def type_in(page, box, text, key=None):
    box.click(click_count=3)
    page.keyboard.type(text)
    if key:
        page.keyboard.press(key)
        settle(page)


def copied(page, what):
    (button := page.locator(f".code:has(.{what}) button").first).click()
    expect(button).to_have_text("Copied", timeout=60_000)
    return page.evaluate("navigator.clipboard.readText()")


def assert_drawn(page, name, values):
    """The curve on the screen is these values, scaled."""
    settle(page)
    path = page.get_attribute(f".massflow .pixel path.{name}", "d")
    down = np.array(re.findall(r",(-?[\d.]+)", path), float)
    slope, offset = np.polyfit(values, down, 1)
    assert slope < 0 and abs(slope * np.asarray(values) + offset - down).max() < 0.1


def test_the_explorer_follows_a_click_a_slider_and_a_drag_in_jupyterlab(explored, slide):
    page = explored(slide)
    assert "x=3, y=2" not in page.inner_text(".place")

    frame, (low, high) = (
        page.locator(".frame").first,
        np.sort(slide.coordinates, 0)[[0, -1], :2],
    )
    box, across = frame.bounding_box(), ((3, 2) - low + 0.5) / (high - low + 1)
    frame.click(position={"x": box["width"] * across[0], "y": box["height"] * across[1]})
    assert_drawn(page, "raw", (spectrum := slide.spectrum_at(3, 2)).intensity)
    assert_drawn(page, "baseline", MSIPreprocessor.baseline_correction(spectrum)[1])

    metrics, slider = page.inner_text(".metrics"), page.locator("[type=range][name=lam]")
    slider.hover()
    page.mouse.down()
    page.mouse.move(slider.bounding_box()["x"], slider.bounding_box()["y"] + 5, steps=8)
    # The button is still down.
    assert_drawn(page, "baseline", MSIPreprocessor.baseline_correction(spectrum, lam=1e3)[1])
    assert page.inner_text(".metrics") != metrics
    page.mouse.up()

    page.select_option("select[name=method]", "tophat")
    assert_drawn(page, "baseline", MSIPreprocessor.baseline_correction(spectrum, "tophat")[1])
    type_in(page, page.locator("[type=text][name=m]"), "0", "Enter")
    assert "m must be" in page.inner_text(".massflow .error")

    def pictures():
        return {image.get_attribute("src") for image in page.locator(".ions .frame img").all()}

    whole, plot = pictures(), page.locator(".pixel")
    plot.drag_to(plot, source_position={"x": 300, "y": 90}, target_position={"x": 400, "y": 90})
    settle(page)
    assert len(pictures() - whole) == 2
    assert "After: m/z" in page.inner_text(".images")

    type_in(page, page.locator("[type=text][name=m]"), "17")
    command = "massflow correct slide.zarr corrected.zarr --method tophat --m 17 "
    assert copied(page, "command").startswith(command)

    page.click("text=Whole range")
    settle(page)
    mean = slide.mean_spectrum()
    path = page.get_attribute(".mean path.raw", "d")
    across, down = np.array(re.findall(r"([\d.]+),(-?[\d.]+)", path), float).T
    assert np.corrcoef(down, mean.intensity)[0, 1] < -0.9999
    top = MSIPreprocessor.baseline_correction(mean, "tophat", m=17)[0].intensity.argmax()
    page.locator(".mean").click(position={"x": across[top] + 3, "y": 50})
    settle(page)
    low, high = (float(box.input_value()) for box in page.locator(".ends").all())
    assert low < mean.mz_list[top] < high < low + np.ptp(mean.mz_list) / 10
    assert f"After: m/z {low:.7g} to {high:.7g}" in page.inner_text(".images")


def test_the_explorer_scales_to_the_baseline_and_shows_peaks_and_drift(explored):
    truth = Simulation(Scene(14, 10, 1800, 30, counts=2000, drift=2000))
    truth.heights[:, 0] = 1e6
    page = explored(slide := truth.slide())

    def pixel():
        return int(re.search(r"pixel (\d+)", page.inner_text(".place"))[1])

    def height(selector):
        return page.eval_on_selector(selector, "path => path.getBBox().height")

    assert height(".pixel path.baseline") > 50
    assert_drawn(page, "whole", slide[pixel()].intensity)
    page.uncheck("[name=to_baseline]")
    assert height(".pixel path.baseline") < 2
    assert "baseline_scale" in page.inner_text(".notes")
    # The tall peak bends this stiff curve far off the baseline.
    assert page.inner_text(".warnings") == "The estimate misses a large part of the baseline."

    corrected, _ = MSIPreprocessor.baseline_correction(slide)
    for snr in (3, 40):
        type_in(page, page.locator("[name=snr]"), str(snr), "Enter")
        marks = page.locator(".plot .peaks title").all_text_contents()
        picked = MSIPreprocessor.pick_peaks(corrected, snr=snr)[pixel()].mz_list
        assert_allclose(sorted(float(mark.split(",")[0]) for mark in marks), picked)
    page.uncheck("[name=peaks]")
    assert not page.locator(".plot .peaks *").count()

    assert page.locator(".drift").is_hidden()
    page.click("text=Measure the drift")
    settle(page)
    before = pixel()
    page.locator(".drift .frame").click(position={"x": 50, "y": 50})
    settle(page)
    told = float(re.search(r"mass_shift\s+(\S+)", page.inner_text(".metrics"))[1])
    true = np.array([truth.mass_shift(i, truth.mz).mean() for i in range(len(slide))])
    assert pixel() != before and abs(told - (true - true.mean())[pixel()]) < 0.3 * true.std()
    assert not page.inner_text(".massflow .error")


def test_the_report_opens_offline_and_shows_markup_as_text(browser, tmp_path):
    markup = "</td><script>document.title='changed'</script><img src=absent.png>"
    name = "a&amp;b {{ 1 }}.zarr"
    Slide(spectra(6, 300)[None], np.arange(300), metadata={markup: markup}).save(tmp_path / name)
    corrected, _ = MSIPreprocessor.baseline_correction(open_slide(tmp_path / name), lam=1e5)
    corrected.report(path := tmp_path / "report.html")
    page, complaints, requests = browser.new_page(offline=True), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri(), wait_until="networkidle")
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.title() == f"Baseline correction of {name}"
    assert page.inner_text("body").count(markup) == 2
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) >= 5 and min(widths) > 500
    assert page.locator(".warning").count() == 0 and page.inner_text("body").count("Note:") == 1
    assert page.locator("h2").first.inner_text() == "Warnings"


def test_the_explorer_follows_the_keyboard_and_copies_what_is_typed(explored, slide):
    page = explored(
        slide,
        "import massflow\nliver = massflow.open_slide('slide.zarr')",
        "massflow.explore(liver)",
    )
    ends, lam = page.locator(".ends"), page.locator("[type=text][name=lam]")

    for low, high in (("1540", "1560"), ("2000", "2100")):  # 2000 to 1560 is no range
        type_in(page, ends.first, low, "Tab")
        page.keyboard.type(high)
        page.keyboard.press("Enter")
        settle(page)
        assert [box.input_value() for box in ends.all()] == [low, high]
        assert f"m/z {low} to {high}" in page.inner_text(".images")
        assert not page.inner_text(".massflow .error")

    type_in(page, lam, "1e5", "Enter")
    for box, refused in ((lam, "-4"), (ends.first, "2500"), (page.locator("[name=snr]"), "x")):
        accepted = box.input_value()
        type_in(page, box, refused, "Enter")
        assert page.inner_text(".massflow .error") and box.input_value() == refused
        page.locator(".frame").first.click()
        settle(page)
        assert not page.inner_text(".massflow .error")
        assert float(box.input_value()) == float(accepted)

    page.focus("[type=range][name=lam]")
    steps = {"ArrowRight": 1.5e5, "ArrowUp": 2e5, "ArrowLeft": 1.5e5, "ArrowDown": 1e5}
    for key, value in steps.items():
        page.keyboard.press(key)
        settle(page)
        assert float(lam.input_value()) == value
        assert float(re.search(r"lam=([^,]+)", page.inner_text(".python"))[1]) == value

    type_in(page, lam, "2345")
    exec(copied(page, "python"), names := {"liver": slide, "slide": None})
    assert names["corrected"].history[-1]["parameters"]["lam"] == 2345
    type_in(page, lam, "-1")
    page.click(".code:has(.command) button")
    expect(page.locator(".code:has(.command) button")).to_have_text("Not copied", timeout=60_000)


def test_the_explorer_through_two_views_a_reload_a_narrow_window_and_a_restart(
    explored, slide, lab
):
    small = (
        "import massflow.view.explorer.preview\n"
        "massflow.view.explorer.preview._MOST_PIXELS = 8  # so it has stores"
    )
    shown = "view = massflow.explore(massflow.open_slide('slide.zarr'))\ndisplay(view, view)"
    page = explored(slide, small, shown)
    lams = page.locator("[type=text][name=lam]")

    def stores():
        return set((lab[1] / ".TMPDIR").glob("massflow-*"))

    def assert_present():
        expect(lams).to_have_count(2, timeout=60_000)
        settle(page)
        assert [float(box.input_value()) for box in lams.all()] == [300, 300]
        sliders = {box.input_value() for box in page.locator("[type=range][name=lam]").all()}
        assert len(sliders) == 1 and int(sliders.pop()) < 2
        assert [box.is_checked() for box in page.locator("[name=clip]").all()] == [False, False]
        spectrum = slide[int(re.search(r"pixel (\d+)", page.inner_text(".place"))[1])]
        assert_drawn(page, "baseline", MSIPreprocessor.baseline_correction(spectrum, lam=300)[1])

    type_in(page, lams.first, "300", "Enter")
    page.locator("[name=clip]").last.uncheck()
    assert_present()
    page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    page.reload()
    assert_present()

    page.set_viewport_size({"width": 960, "height": 1250})
    page.wait_for_function("document.querySelector('.massflow').clientWidth < 700")
    assert page.locator(".frame").first.bounding_box()["width"] > 200
    page.wait_for_function(NOTHING_OVERLAPS, timeout=10_000)

    assert len(first := stores()) == 2 and ".TMPDIR: about" in page.inner_text(".stores")
    run_cells(page)
    expect(lams.first).to_have_value("1e7", timeout=60_000)
    settle(page)
    assert len(stores()) == 2 and not stores() & first

    assert page.locator(".kernel").first.is_hidden()
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    expect(page.locator(".kernel").first).to_contain_text("Run its cell again", timeout=60_000)
    wait_for_kernel(page)
    assert not stores()
