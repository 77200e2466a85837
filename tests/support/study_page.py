"""Small studies, and their reports as a user meets them in a browser."""

import io
import json
import re
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from browser import CHROMIUM, chromium
from PIL import Image
from ragged import Ragged
from sticks import random_ions, stick_slide

from massflow import Slide, process
from massflow.core.dataset import Dataset

IONS = random_ions(80)
MARKUP = "</script><img src=x onerror=alert(1)>"


# Keeps the texts that were written on each canvas since it was last cleared.
NOTE_TEXTS = """
const pen = CanvasRenderingContext2D.prototype, { scale, fillText, drawImage } = pen;
pen.scale = function (...given) { this.canvas.texts = []; scale.apply(this, given); };
pen.fillText = function (...given) {
  (window.lastWritten = this.canvas).texts.push(`${given[0]}`);
  fillText.apply(this, given);
};
pen.drawImage = function (...given) {
  this.canvas.texts?.push(...(given[0].texts ?? []));
  drawImage.apply(this, given);
};
"""


def written_on(page, canvas=None):
    """By its id; or the canvas that was last written on."""
    return page.evaluate("(id) => (document.getElementById(id) ?? lastWritten).texts", canvas)


def running_browser():
    if not CHROMIUM:
        pytest.skip("no browser: install chromium, or set MASSFLOW_CHROMIUM to one")
    with chromium() as running:
        yield running


@contextmanager
def opened(browser, out, address="", width=1400, height=1100):
    """Offline; any error of a script, and any breach of the page's policy, fails the test."""
    page, errors = browser.new_page(viewport={"width": width, "height": height}, offline=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
    page.add_init_script(NOTE_TEXTS)
    page.goto((out / "report.html").as_uri() + address)
    if page.locator("#browser").count():
        settle(page)
    yield page
    page.close()
    assert not errors


def settle(page):
    page.wait_for_selector("#browser[aria-busy=false]")


def find(page, text):
    page.click("#search")
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type(f"{text:.4f}" if isinstance(text, float) else text)
    settle(page)


def shown_mz(page):
    settle(page)
    return float(page.inner_text("#ion").split()[-1])


def number(text):
    return float(re.search(r"\d[\d,.]*(e-?\d+)?", text)[0].replace(",", ""))


def run(*slides, **keys):
    with warnings.catch_warnings(action="ignore"):
        return process(*slides, **keys)


def sticks(seed, change=lambda pixel, y: y, ions=IONS, places=None, **metadata):
    """Of 8 x 5 pixels."""
    spectra = list(stick_slide(ions, np.full(40, 3.0 * seed), seed=seed))
    rows = [change(pixel, each.intensity) for pixel, each in enumerate(spectra)]
    data = Ragged([each.mz_list for each in spectra], rows).slide()._data
    if places is None:
        places = np.array([(1 + k % 8, 1 + k // 8, 1) for k in range(40)])
    return Slide._of(Dataset.of(data.source, places, {"spectrum_type": "centroid", **metadata}))


# What the pointer reads on a grid over the images, with the colour and the place on the canvas.
SWEEP = """(step) => {
  const [canvas, label] = ["images", "pointer"].map((id) => document.getElementById(id));
  const { left, top } = canvas.getBoundingClientRect();
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, 2000);
  const found = [];
  for (let y = 0; y < canvas.height; y += step) for (let x = 0; x < width; x += step) {
    const [clientX, clientY, at] = [left + x + 0.5, top + y + 0.5, 4 * (y * width + x)];
    canvas.dispatchEvent(new PointerEvent("pointermove", { clientX, clientY }));
    if (!label.hidden) found.push([label.textContent, x, y, ...data.slice(at, at + 3)]);
  }
  return JSON.stringify(found);  // Playwright hands over one string much faster
}"""


def sweep(page, step=9):
    """A row for each pixel that the pointer met."""
    met = pd.DataFrame(
        json.loads(page.evaluate(SWEEP, step)), columns=["text", "across", "down", *"rgb"]
    )
    pixels = met.groupby("text", as_index=False).median()
    pattern = r"(?P<read>.*)\n(?P<sample>.*): (?:near )?x=(?P<x>\d+), y=(?P<y>\d+)(?P<rest>.*)"
    pixels = pixels.join(pixels.text.str.extract(pattern)).astype({"x": int, "y": int})
    return pixels.assign(value=pixels.read.map(lambda t: number(t) if "≈" in t else 0.0))


def beside(pixels, table, ion):
    truth = table.pixels.assign(truth=table.areas[:, ion]).astype({"sample": str})
    return pixels.merge(truth, on=["sample", "x", "y"], validate="1:1")


def photo(page, part):
    return np.asarray(Image.open(io.BytesIO(page.locator(part).screenshot())).convert("RGB"), int)


def stated_error(page):
    return number(page.inner_text("#exactness")) / 100
