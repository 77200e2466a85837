"""The report of a study, used in a real browser and held against the study's own tables."""

import base64
import re
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image
from playwright.sync_api import expect
from ragged import Ragged
from sticks import random_ions
from study_page import (
    IONS,
    MARKUP,
    beside,
    find,
    number,
    opened,
    photo,
    run,
    running_browser,
    settle,
    shown_mz,
    stated_error,
    sticks,
    sweep,
    written_on,
)

from massflow import Slide
from massflow.simulation import Scene, Simulation
from massflow.simulation.study import StudyScene
from massflow.study.opening import study_in
from massflow.tables import view
from massflow.tables.areas import Areas
from massflow.view.browser import contents, panels
from massflow.view.study import report_files

browser = pytest.fixture(scope="module")(running_browser)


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
    assert len(drawn) and (drawn.rest.str.split(", ").str[-1] == drawn.region.astype(str)).all()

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
    regions = pixels.rest.str.replace(r", section \d+", "", regex=True)
    for box, labels in ("#outline", pixels.rest.str.contains("off")), ("#regions", regions):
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
    assert page.locator("#means th").all_inner_texts() == ["all", "cortex", "medulla"]
    shown = list(map(number, page.locator("#means .number").all_inner_texts()))
    assert shown == pytest.approx(wanted, rel=5e-4)
    page.select_option("#by", "by sample")
    shown = list(map(number, page.locator("#means .number").all_inner_texts()))
    assert shown[:6] == pytest.approx(whole.tolist(), rel=5e-4)


def test_typing_finds_the_nearest_ion_or_says_that_none_is_near(page, study):
    mz = study[2].mz.to_numpy()
    find(page, f"{mz[100] * (1 + 4e-6):.5f}".replace(".", ","))
    assert shown_mz(page) == round(mz[100], 4) and "4.0 ppm below" in page.inner_text("#found")
    gap = np.diff(mz).argmax()
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.insert_text(f"{mz[gap] + 0.3:.4f}")  # at once, so that no part of it finds an ion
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


def test_the_list_gives_the_share_of_a_kept_ion_that_was_subtracted(page, study):
    ion = study[2].query("kept and isotope_share > 0.2").iloc[0]
    find(page, ion.mz)
    assert page.inner_text("#rows [aria-selected=true]").endswith(
        f"{ion.isotope_share:.0%} isotope"
    )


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


def test_keys_edit_the_search_and_text_is_pasted(page, study):
    text = f"{study[2].mz[50]:.4f}"
    find(page, text + "x")
    page.keyboard.press("Backspace")
    assert page.input_value("#search") == text and shown_mz(page) == float(text)
    page.keyboard.press("ControlOrMeta+A"), page.keyboard.press("ControlOrMeta+X")
    page.keyboard.press("ArrowDown")
    assert shown_mz(page) == round(study[2].mz[51], 4)
    page.keyboard.press("ControlOrMeta+V")
    assert shown_mz(page) == float(text)


def test_few_digits_find_the_tallest_ion_that_has_them(browser, tmp_path):
    ions = np.sort(np.append(IONS, [885.5096, 885.5504]))
    heights = np.where(ions == 885.5504, 1e5, 1e3)
    rng = np.random.default_rng(0)
    axes = [ions * rng.normal(1, 1e-6, len(ions)) for _ in range(40)]
    run(Ragged(axes, [heights] * 40).slide(spectrum_type="centroid"), out_dir=tmp_path)
    with opened(browser, tmp_path) as page:
        for text, mz in ("885.51", 885.5096), ("885.5", 885.5504), ("885.6", 885.5504):
            find(page, text)
            assert shown_mz(page) == pytest.approx(mz, abs=1e-3)


def test_a_region_that_is_named_after_a_colour_has_it(browser, tmp_path):
    sticks(1).save(tmp_path / "a.imzML")
    (tmp_path / "regions.csv").write_text("x,y,region\n2,2,#0000ff\n")
    (tmp_path / "samples.csv").write_text("file,regions\na.imzML,regions.csv\n")
    run(samples=tmp_path / "samples.csv", out_dir=tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        red, green, blue = photo(page, "#images").transpose(2, 0, 1)
        assert np.sum(blue - np.maximum(red, green) > 100) > 150
        assert not np.any((red > 200) & (green + blue < 200))


def test_sections_that_lie_far_apart_are_each_seen(browser, tmp_path):
    places = np.array([(1 + k % 4 + 15_000 * (k >= 20), 1 + k // 4 % 5, 1) for k in range(40)])
    table = run(sticks(1, places=places), out_dir=tmp_path)
    with opened(browser, tmp_path, f"#mz={table.ions.mz[5]:.4f}") as page:
        pixels = beside(sweep(page), table, 5)
        assert len(pixels) == 40 and "gaps narrowed" in " ".join(written_on(page, "images"))
        np.testing.assert_allclose(pixels.value, pixels.truth, rtol=0.002)


@pytest.mark.parametrize(("normalize", "before"), [(None, "normalised by"), ("pqn", "After the")])
def test_values_that_a_recipe_normalised_are_not_called_raw(browser, tmp_path, normalize, before):
    (recipe := tmp_path / "steps.toml").write_text('[[steps]]\nstep = "normalize"\n')
    run([sticks(1), sticks(2)], recipe=recipe, normalize=normalize, out_dir=tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        said = page.inner_text("#browser") + page.get_attribute("#images", "aria-label")
        assert before in said and "raw" not in (said + sweep(page).read.sum()).lower().split()
        assert "of normalised spectra" in page.inner_text("#choices + table")


def test_the_mean_spectrum_is_not_halved_where_one_slide_ends(tmp_path):
    def heights(*slides):
        run(slides, out_dir=tmp_path, overwrite=True)
        found = contents._spectrum(study_in(tmp_path))["heights"]["packed"]
        return np.frombuffer(zlib.decompress(base64.b64decode(found)), "<f4")

    short = sticks(2).select(mz=(IONS[0] - 1, IONS[50]))
    both, alone = heights(sticks(1), short), heights(sticks(1))
    tops = [each[-len(each) // 10 :].sum() for each in (both, alone)]
    assert tops[0] == pytest.approx(tops[1], rel=0.05)
