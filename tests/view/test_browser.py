import re

import numpy as np
import pytest
from browser import CHROMIUM, chromium, explorer_page, settle
from conftest import spectra
from numpy.testing import assert_allclose

from massflow import MSIPreprocessor, Slide, open_slide
from massflow.simulation import Scene, Simulation

pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="no browser: install chromium, or set MASSFLOW_CHROMIUM to one"
)

CODE = "import massflow\nmassflow.explore(massflow.open_slide('slide.zarr'))"


@pytest.fixture
def browser():
    with chromium() as running:
        yield running


def assert_drawn(page, name, values):
    """The curve on the screen is these values, scaled."""
    settle(page)
    path = page.get_attribute(f".massflow path.{name}", "d")
    down = np.array(re.findall(r",(-?[\d.]+)", path), float)
    slope, offset = np.polyfit(values, down, 1)
    assert slope < 0 and abs(slope * np.asarray(values) + offset - down).max() < 0.1


def test_the_explorer_follows_a_click_a_slider_and_a_drag_in_jupyterlab(browser, slide, tmp_path):
    slide.save(tmp_path / "slide.zarr")
    permissions = ["clipboard-read", "clipboard-write"]
    with explorer_page(browser, tmp_path, CODE, permissions=permissions) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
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
        page.fill("[type=text][name=m]", "0")
        page.keyboard.press("Enter")
        settle(page)
        assert "m must be" in page.inner_text(".massflow .error")

        def pictures():
            return {image.get_attribute("src") for image in page.locator(".ions .frame img").all()}

        whole, plot = pictures(), page.locator(".plot")
        plot.drag_to(plot, source_position={"x": 300, "y": 90}, target_position={"x": 400, "y": 90})
        settle(page)
        assert len(pictures() - whole) == 2
        assert "After: m/z" in page.inner_text(".images")

        page.click("text=Copy command")
        page.wait_for_selector("text=Copied")
        copied = page.evaluate("navigator.clipboard.readText()")
        assert copied.startswith("massflow correct slide.zarr corrected.zarr --method tophat")
        assert not errors


def test_the_explorer_scales_to_the_baseline_and_shows_peaks_and_drift(browser, tmp_path):
    truth = Simulation(Scene(14, 10, 1800, 30, counts=2000, drift=2000))
    truth.heights[:, 0] = 1e6
    (slide := truth.slide()).save(tmp_path / "slide.zarr")
    with explorer_page(browser, tmp_path, CODE) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))

        def pixel():
            return int(re.search(r"pixel (\d+)", page.inner_text(".place"))[1])

        def height(selector):
            return page.eval_on_selector(selector, "path => path.getBBox().height")

        assert height("path.baseline") > 50
        assert_drawn(page, "whole", slide[pixel()].intensity)
        page.uncheck("[name=to_baseline]")
        assert height("path.baseline") < 2
        assert "baseline_scale" in page.inner_text(".notes")
        # The tall peak bends this stiff curve far off the baseline.
        assert page.inner_text(".warnings") == "The estimate misses a large part of the baseline."

        corrected, _ = MSIPreprocessor.baseline_correction(slide)
        for snr in (3, 40):
            page.fill("[name=snr]", str(snr))
            page.keyboard.press("Enter")
            settle(page)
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
        assert not errors and not page.inner_text(".massflow .error")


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


def test_the_explorer_follows_the_keyboard(browser, slide, tmp_path):
    slide.save(tmp_path / "slide.zarr")
    permissions = ["clipboard-read", "clipboard-write"]
    with explorer_page(browser, tmp_path, CODE, permissions=permissions) as page:
        ends, lam = page.locator(".ends"), page.locator("[type=text][name=lam]")

        def type_in(box, text, key):
            box.click(click_count=3)
            page.keyboard.type(text)
            page.keyboard.press(key)
            settle(page)

        for low, high in (("1540", "1560"), ("2000", "2100")):  # 2000 to 1560 is no range
            type_in(ends.first, low, "Tab")
            page.keyboard.type(high)
            page.keyboard.press("Enter")
            settle(page)
            assert [box.input_value() for box in ends.all()] == [low, high]
            assert f"m/z {low} to {high}" in page.inner_text(".images")
            assert not page.inner_text(".massflow .error")

        type_in(lam, "1e5", "Enter")
        for box, refused in ((lam, "-4"), (ends.first, "2500"), (page.locator("[name=snr]"), "x")):
            accepted = box.input_value()
            type_in(box, refused, "Enter")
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

        page.click("text=Copy Python")
        page.wait_for_selector("text=Copied")
        exec(page.evaluate("navigator.clipboard.readText()"), names := {"slide": slide})
        assert names["corrected"].history[-1]["parameters"]["lam"] == 1e5
