"""The report of a study, used in a real browser and held against the study's own tables."""

import io
import json
import re
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import CHROMIUM, chromium
from matplotlib import colormaps
from PIL import Image
from playwright.sync_api import expect
from ragged import Ragged
from sticks import random_ions, stick_slide

from benchmarks import s3_server
from massflow import Slide, process
from massflow.core.dataset import Dataset
from massflow.simulation import Scene, Simulation
from massflow.simulation.study import StudyScene
from massflow.study.opening import study_in
from massflow.tables import view
from massflow.tables.areas import Areas
from massflow.view.browser import contents, folder, images, panels
from massflow.view.study import report_files

IONS = random_ions(80)
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("no browser: install chromium, or set MASSFLOW_CHROMIUM to one")
    with chromium() as running:
        yield running


@contextmanager
def opened(browser, out, address="", width=1400):
    """Offline; any error of a script, and any breach of the page's policy, fails the test."""
    page, errors = browser.new_page(viewport={"width": width, "height": 1100}, offline=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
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


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder of six sections in two groups, their table, and their ions."""
    at = tmp_path_factory.mktemp("study")
    sheet = StudyScene(0, 20, 16).write(at, lambda slide, path: Slide._of(slide).save(path))
    table = run(samples=sheet, out_dir=at / "out", ready=True)
    return at / "out", table, pd.read_csv(at / "out" / "combined" / "ions.csv")


@pytest.fixture
def page(browser, study):
    with opened(browser, study[0]) as tab:
        yield tab


def test_the_pointer_reads_the_tables_values_raw_and_normalised(page, study):
    out, table, _ = study
    find(page, table.ions.mz[7])
    pixels = beside(every := sweep(page, 7), table, 7)
    assert len(pixels) == len(table.coordinates)
    np.testing.assert_allclose(pixels.value, pixels.truth, rtol=stated_error(page))
    assert stated_error(page) <= 0.002
    assert every.rest.str.contains("off the tissue").sum() == 6 * 320 - len(pixels)
    drawn = pixels.dropna(subset="region")
    assert len(drawn) and (drawn.rest == ", " + drawn.region.astype(str)).all()

    page.select_option("#values", "Raw")
    raw = sweep(page, 7).query("sample == 'treated_2'")
    raw = raw.merge(pd.read_csv(out / "treated_2.csv"), on=["x", "y"])
    assert len(raw) == 320
    np.testing.assert_allclose(raw.value, raw[table.names[7]], rtol=0.002)


def test_all_slides_share_one_scale_that_a_hot_spot_does_not_darken(browser, tmp_path):
    slides = [sticks(1, lambda pixel, y: y * (1000 if pixel == 9 else 1)), sticks(2)]
    table = run([*slides, sticks(3, lambda pixel, y: 3 * y)], out_dir=tmp_path)
    ion = int(table.areas[9].argmax())
    values = table.areas[:, ion]
    with opened(browser, tmp_path, f"#mz={table.ions.mz[ion]:.4f}") as page:
        for clip in 99, 100:
            page.select_option("#clip", str(clip))
            top = np.percentile(values[values > 0], clip, method="lower")
            label = page.get_attribute("#images", "aria-label")
            assert number(label.split(" to ")[-1]) == pytest.approx(top, rel=0.006)
            assert ("top 1% clipped" in label) == (clip == 99)
            pixels = beside(sweep(page), table, ion)
            wanted = 255 * colormaps["viridis"](pixels.truth / top)[:, :3]
            assert len(pixels) == 120 and np.abs(pixels[[*"rgb"]] - wanted).max(axis=None) < 16


def test_oblong_pixels_keep_their_shape_and_the_bar_its_length(browser, tmp_path):
    run(sticks(1, pixel_size={"x": 25.0, "y": 50.0, "unit": "micrometer"}), out_dir=tmp_path)
    with opened(browser, tmp_path) as page:
        pixels = sweep(page, 3)
        wide = np.polyfit(pixels.x, pixels.across, 1)[0]
        tall = np.polyfit(pixels.y, pixels.down, 1)[0]
        assert tall / wide == pytest.approx(2, rel=0.02)
        picture = photo(page, "#images")
    below = int(pixels.down.max() + tall / 2)
    dark = picture[below + 4 : below + 13, 1:].max(axis=2) < 70
    assert dark.cumprod(axis=1).sum(axis=1).max() == pytest.approx(2 * wide, rel=0.03)  # 50 µm


def test_outlines_are_drawn_at_the_edges_of_the_tissue_and_the_regions(page):
    page.select_option("#values", "Raw")
    page.uncheck("#outline"), page.uncheck("#regions")
    plain, pixels = photo(page, "#images")[:330], sweep(page, 3).query("sample == 'control_1'")
    size = np.polyfit(pixels.x, pixels.across, 1)[0]
    for box, labels in ("#outline", pixels.rest.str.contains("off")), ("#regions", pixels.rest):
        page.check(box)
        changed = np.abs(photo(page, "#images")[:330] - plain).max(axis=2) > 30
        page.uncheck(box)
        grid = pixels.assign(label=labels).set_index(["y", "x"]).sort_index()
        pairs = grid.join(grid.groupby("y").shift(-1), rsuffix="_next").dropna()
        places = zip(pairs.down.astype(int), (pairs.across + size / 2).astype(int), strict=True)
        lines = [changed[y, x - 2 : x + 4].any() for y, x in places]
        assert any(lines) and lines == (pairs.label != pairs.label_next).tolist()


def test_means_by_group_and_region_are_those_of_the_combined_folder(page, study):
    out, table, _ = study
    find(page, table.ions.mz[20])
    means = pd.read_csv(out / "combined" / "means.csv")
    wanted = means.groupby(["region", "group"])[table.names[20]].mean()
    whole = table.mean("sample")[table.names[20]]
    wanted = [whole.iloc[:3].mean(), whole.iloc[3:].mean(), *wanted]
    assert page.locator("#means th").all_inner_texts()[::2] == ["all", "cortex", "medulla"]
    shown = list(map(number, page.locator("#means .number").all_inner_texts()))
    assert shown == pytest.approx(wanted, rel=5e-4)
    page.select_option("#by", "by slide")
    shown = list(map(number, page.locator("#means .number").all_inner_texts()))
    assert shown[:6] == pytest.approx(whole.tolist(), rel=5e-4)


def test_typing_finds_the_nearest_ion_or_says_that_none_is_near(page, study):
    mz = study[2].mz.to_numpy()
    find(page, f"{mz[100] * (1 + 4e-6):.5f}".replace(".", ","))
    assert shown_mz(page) == round(mz[100], 4) and "4.0 ppm below" in page.inner_text("#found")
    gap = np.diff(mz).argmax()
    find(page, mz[gap] + 0.3)
    assert "No ion is near" in page.inner_text("#found") and shown_mz(page) == round(mz[100], 4)
    page.click("#found a")
    assert shown_mz(page) == round(mz[gap], 4)


def test_arrows_step_through_the_sorted_list_and_the_address_remembers(page, study):
    ranked = study[2].query("kept").sort_values("structure", ascending=False).mz.round(4).tolist()
    page.select_option("#which", "kept")
    page.click("#headings >> text=Structure")
    page.click(f"#rows >> text={ranked[0]:.4f}")
    for key in "Down", "Right", "Down", "Up":
        page.keyboard.press(f"Arrow{key}")
    assert shown_mz(page) == ranked[2]
    assert page.inner_text("#rows [aria-selected=true]").startswith(f"{ranked[2]:.4f}")
    expect(page).to_have_url(re.compile(rf"#mz={int(ranked[2])}\."))
    page.click("#contents >> text=Slides")
    page.reload()
    assert shown_mz(page) == ranked[2]


def test_a_dropped_ion_says_why_and_isotopes_are_one_click_away(page, study):
    ions = study[2].set_index("name")
    find(page, "backgr")
    assert page.inner_text("#found").startswith(f"{sum(ions.dropped_as == 'background')} of ")
    assert "Dropped as background" in page.inner_text("#facts")
    isotope = ions.query("dropped_as == 'isotope'").iloc[0]
    find(page, parent := ions.mz[isotope.isotope_of])
    page.click("#isotopes >> text=M+1")
    assert shown_mz(page) == round(isotope.mz, 4)
    assert f"Dropped as an isotope peak of {parent:.4f}" in page.inner_text("#facts")
    assert page.inner_text("#window-ends").startswith(f"{isotope.left:.4f} to {isotope.right:.4f}")


def test_the_spectrum_is_zoomed_and_its_tallest_peak_clicked(page, study):
    def tallest(canvas):
        """Across the canvas, of the blue line."""
        pixels = photo(page, canvas)
        return int(np.argwhere(pixels[..., 2] - pixels[..., 0] > 60)[0, 1])

    out, _, ions = study
    raw = pd.concat(map(pd.read_csv, out.glob("*_?.csv")))[ions.name].mean()
    box, x = page.locator("#spectrum").bounding_box(), tallest("#spectrum")
    page.mouse.move(box["x"] + x - 10, y := box["y"] + 40)
    page.mouse.down(), page.mouse.move(box["x"] + x + 30, y), page.mouse.up()
    zoomed = tallest("#spectrum")
    assert zoomed == pytest.approx(60 + (box["width"] - 68) / 4, abs=40)
    page.mouse.click(box["x"] + zoomed, y)
    assert shown_mz(page) in ions.mz[raw.to_numpy() > 0.7 * raw.max()].round(4).tolist()
    width = page.locator("#window").bounding_box()["width"]
    assert tallest("#window") == pytest.approx(60 + (width - 68) / 2, abs=width / 20)
    page.click("#whole")
    find(page, ions.mz[0])
    assert tallest("#spectrum") == x


def test_a_click_enlarges_a_slide_and_the_pointer_follows_the_keys(page, study):
    find(page, study[1].ions.mz[3])
    page.select_option("#which", "kept")
    pixel = beside(sweep(page), study[1], 3).query("sample == 'treated_1'").iloc[0]
    page.click("#images", position={"x": pixel.across, "y": pixel.down})
    pixel = (pixels := beside(sweep(page), study[1], 4)).iloc[0]
    assert set(pixels["sample"]) == {"treated_1"}
    page.hover("#images", position={"x": pixel.across, "y": pixel.down})
    page.keyboard.press("ArrowDown")
    settle(page)
    assert number(page.inner_text("#pointer")) == pytest.approx(pixel.truth, rel=0.002)


def test_a_picture_is_saved(page):
    with page.expect_download() as saving:
        page.click("#save")
    assert saving.value.suggested_filename == f"mz_{shown_mz(page):.4f}.png"
    picture = np.asarray(Image.open(saving.value.path()).convert("RGB"))
    assert picture.shape[1] > 2000 and (picture == (253, 231, 37)).all(axis=2).sum() > 5000


def test_a_narrow_window_needs_no_scrolling_sideways(browser, study):
    with opened(browser, study[0], width=380) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 380
        assert sweep(page)["sample"].nunique() == 6


def test_a_sound_study_is_one_quiet_file(page, study):
    assert not page.inner_text("#alerts").strip() and not page.locator("#trouble").is_visible()
    assert page.title() == f"{len(study[2])} ions in 6 slides"
    assert "1,920 spectra of 6 slides" in page.inner_text("#methods")
    assert [path.name for path in study[0].glob("report*")] == ["report.html"]


@pytest.mark.parametrize(
    ("reason", "odd"),
    [
        ("Many pixels are empty", {"change": lambda pixel, y: y * (pixel % 2)}),
        ("far fewer counts", {"change": lambda pixel, y: y / 20}),
        ("saturated", {"change": lambda pixel, y: y.clip(0, 4000)}),
        ("another m/z scale", {"ions": IONS * 1.0005}),
        ("shares few ions", {"ions": np.append(IONS[::4], random_ions(70, 3))}),
    ],
)
def test_the_odd_slide_is_named_at_the_top_with_its_reason(browser, tmp_path, reason, odd):
    run([sticks(0, **odd), sticks(1), sticks(2), sticks(3)], out_dir=tmp_path)
    with opened(browser, tmp_path) as page:
        (alert,) = page.locator("#alerts .odd").all_inner_texts()
        assert alert.startswith("slide_1 is unlike the others") and reason in alert
        page.click("#alerts .odd a")
        expect(page.locator("#slide-1")).to_be_in_viewport()
        expect(page.locator(".maps canvas").first).to_be_visible()


def test_a_slide_that_failed_is_named_and_left_out(browser, tmp_path):
    files, out = [tmp_path / "a.imzML", tmp_path / "b.imzML"], tmp_path / "out"
    sticks(1).save(files[0]), sticks(2).save(files[1])
    files[0].with_suffix(".ibd").write_bytes(b"cut")
    run(files, out_dir=out)
    with opened(browser, out) as page:
        assert page.title().endswith("in 1 slide") and "a failed" in page.inner_text("#alerts")
        assert set(sweep(page)["sample"]) == {"b"}


def test_names_stay_text(browser, tmp_path):
    sticks(1).save(tmp_path / "a.imzML")
    (tmp_path / "regions.csv").write_text(f"x,y,region\n1,1,{MARKUP}\n")
    sheet = f"file,sample,regions,{MARKUP},packed\na.imzML,<b>a,regions.csv,{MARKUP},yes\n"
    (tmp_path / "samples.csv").write_text(sheet)
    study = {"samples": tmp_path / "samples.csv", "out_dir": tmp_path / "out"}
    name, listed = run(**study).names[3], tmp_path / "out" / "features.csv"
    listed.write_text(listed.read_text().replace(name, MARKUP))
    run(**study, resume=True)
    with opened(browser, tmp_path / "out") as page:
        find(page, "onerror")
        assert all(MARKUP in page.inner_text(part) for part in ("#ion", "#rows", "#means", "#by"))
        assert page.inner_text("#slide-1") == "<b>a" and not page.locator("img").count()


def test_a_slide_of_profiles_shows_its_maps_and_a_baseline(browser, tmp_path):
    run(Simulation(Scene(width=10, height=8, points=3000, drift=4000)).slide(), out_dir=tmp_path)
    with opened(browser, tmp_path) as page:
        page.locator(".maps").scroll_into_view_if_needed()
        for label in "Total ion current", "Mass shift", "Baseline":
            colours = photo(page, f".maps [aria-label^='{label}']")
            assert (np.ptp(colours, axis=2) > 80).sum() > 200


def test_planes_get_an_image_each_and_a_huge_slide_is_thinned(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(panels, "MOST_PIXELS", 55)
    places = np.array([(11 + k % 5, 21 + k // 5 % 4, 1 + k // 20) for k in range(40)])[::-1]
    table = run([sticks(1, places=places), sticks(2)], out_dir=tmp_path)
    with opened(browser, tmp_path, f"#mz={table.ions.mz[5]:.4f}") as page:
        assert "one pixel of each 2 × 2" in page.inner_text("#exactness")  # noqa: RUF001
        means = list(map(number, page.locator("#means .number").all_inner_texts()))
        assert means == pytest.approx(table.areas[:, 5].reshape(2, 40).mean(axis=1), rel=5e-4)
        pixels = sweep(page)
    assert set(pixels["sample"]) == {"slide_1, z = 1", "slide_1, z = 2", "slide_2"}
    truth = table.pixels.assign(value=table.areas[:, 5])
    for pixel in pixels.itertuples():
        name, _, z = pixel.sample.partition(", z = ")
        near = truth[(truth["sample"] == name) & (truth.z == int(z or 1))]
        near = near[(near.x - pixel.x).between(0, 1) & (near.y - pixel.y).between(0, 1)]
        assert np.isclose(near.value, pixel.value, rtol=0.002).any()


def test_slides_with_only_their_areas_and_holes_in_those_are_shown(browser, tmp_path, monkeypatch):
    """Release 0.2.0 kept no spectrum and no TIC, and its tables may have empty cells."""
    table = run([sticks(1), sticks(2)], out_dir=tmp_path)
    study, areas = study_in(tmp_path), table.areas.copy()
    areas[:, 0], areas[3:9, 1] = np.nan, np.nan
    slides = [
        replace(slide, areas=Areas.of(rows), values={})
        for slide, rows in zip(study.raw.slides, np.split(areas, 2), strict=True)
    ]
    raw = view.View.of(slides, table.compounds, table.status, table.record)
    monkeypatch.setattr(type(study), "arrays_of", lambda *_: [])
    for name, content in report_files(replace(study, raw=raw, table=raw), bool):
        (tmp_path / name).write_bytes(content)
    with opened(browser, tmp_path, f"#mz={table.ions.mz[0]:.4f}") as page:
        assert set(sweep(page).read) == {"not measured"}
        page.keyboard.press("ArrowDown")
        settle(page)
        assert sum(sweep(page).read == "not measured") == 6
        means = list(map(number, page.locator("#means .number").all_inner_texts()))
        assert means == pytest.approx(np.nanmean(areas[:, 1].reshape(2, 40), axis=1), rel=5e-4)
        assert "the ions' means" in page.inner_text("#spectrum-hint")
        page.locator(".maps").last.scroll_into_view_if_needed()
        expect(page.locator(".maps").last).to_contain_text("no margin")


@pytest.fixture
def large(monkeypatch, tmp_path):
    """Limits under which two small slides are a large study; gives the call that processes them."""
    monkeypatch.setattr(contents, "PAGE_BYTES", 12_000)
    monkeypatch.setattr(folder, "FILE_BYTES", 1500)
    monkeypatch.setattr(images, "FINE_CELLS", 0)
    monkeypatch.setattr(view, "_BATCH_CELLS", 1000)
    files = [tmp_path / "a.imzML", tmp_path / "b.imzML"]
    sticks(1, lambda pixel, y: y * (1e-7 if pixel == 3 else 1)).save(files[0])
    sticks(2).save(files[1])
    return lambda out=tmp_path / "out", **keys: run(files, out_dir=out, **keys)


def test_every_ion_of_a_large_study_can_be_seen(browser, large, tmp_path):
    table = large()
    assert len(list((tmp_path / "out" / "report-images").iterdir())) > 3
    with opened(browser, tmp_path / "out", f"#mz={table.ions.mz[0]:.4f}") as page:
        for ion, mz in enumerate(table.ions.mz):
            assert shown_mz(page) == round(mz, 4) and page.is_visible("#images")
            if ion % 16 == 0:
                pixels = beside(sweep(page, 20), table, ion)
                faint = pixels.read.str.startswith("under")
                assert len(pixels) == 80 and faint.sum() == (table.areas[3, ion] > 0)
                assert (pixels.read[faint].map(number) > pixels.truth[faint]).all()
                np.testing.assert_allclose(pixels.value[~faint], pixels.truth[~faint], rtol=0.037)
            page.keyboard.press("ArrowDown")
        assert stated_error(page) == pytest.approx(0.037) and not page.is_visible("#trouble")


def test_a_page_without_its_own_folder_says_so(browser, large, tmp_path):
    table, sent = large(), tmp_path / "sent"
    sent.mkdir()
    shutil.copy(tmp_path / "out" / "report.html", sent)
    for cause in "is missing", "another run":
        with opened(browser, sent) as page:
            expect(page.locator("#trouble")).to_contain_text(cause)
            assert page.is_visible("#images")
            find(page, table.ions.mz[table.areas.mean(axis=0).argmin()])
            assert cause in page.inner_text("#absent") and not page.is_visible("#images")
        large(resume=True, normalize="tic")
        shutil.copytree(tmp_path / "out/report-images", sent / "report-images", dirs_exist_ok=True)


def written(out):
    files = (path for path in out.glob("report*/*") if path.is_file())
    return {path.relative_to(out): path.read_bytes() for path in (out / "report.html", *files)}


def test_the_same_study_gives_the_same_bytes(large, tmp_path):
    large()
    first = written(tmp_path / "out")
    large(resume=True), large(tmp_path / "other", workers=1)
    assert first == written(tmp_path / "out") == written(tmp_path / "other")


def test_stale_images_go_and_no_file_of_the_user_does(browser, large, tmp_path, monkeypatch):
    (mine := tmp_path / "out" / "report-images").mkdir(parents=True)
    (mine / "1.js").write_text("mine")
    large()
    with opened(browser, tmp_path / "out") as page:
        find(page, "999")
        assert page.is_visible("#images") and not page.is_visible("#trouble")
    (tmp_path / "out" / "report-images-2" / "notes.txt").write_text("mine too")
    monkeypatch.setattr(contents, "PAGE_BYTES", 10**7)
    large(overwrite=True)
    left = written(tmp_path / "out")
    assert sorted(left.values())[1:] == [b"mine", b"mine too"]


@pytest.mark.skipif(not s3_server.PROGRAM, reason=s3_server.ABSENT)
def test_the_folder_may_be_on_s3(large, tmp_path):
    large()
    with s3_server.running() as server:
        large("s3://lab/study"), large("s3://lab/study", resume=True)
        server.files.get("lab/study", str(tmp_path / "fetched"), recursive=True)
    assert written(tmp_path / "fetched") == written(tmp_path / "out")


def test_making_the_page_imports_no_library_for_plots_or_frames(tmp_path):
    sticks(1).save(tmp_path / "a.imzML")
    code = (
        "import sys, massflow, massflow.view.study as page; write = page.report_files\n"
        "def watched(*given):\n"
        "    before = set(sys.modules); yield from write(*given)\n"
        "    print(*set(sys.modules) - before)\n"
        "page.report_files = watched; massflow.process('a.imzML', out_dir='out')\n"
        "print(*{'matplotlib', 'pandas'} & set(sys.modules))"
    )
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert not re.search("matplotlib|pandas|scipy", said)
    assert 'id="browser"' in (tmp_path / "out" / "report.html").read_text("utf-8")
