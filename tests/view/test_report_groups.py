"""Samples and groups in a study's report: the comparison, the components and the sections."""

import numpy as np
import pandas as pd
import pytest
from firefox import FIREFOX, element, firefox
from playwright.sync_api import expect
from ragged import Ragged
from sklearn.decomposition import PCA
from sticks import stick_slide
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
    shown_mz,
    sticks,
    sweep,
    written_on,
)

from massflow import Slide
from massflow.core.dataset import Dataset
from massflow.simulation.study import StudyScene
from massflow.view.browser import groups
from massflow.view.browser.components import components

browser = pytest.fixture(scope="module")(running_browser)
ORANGE, BLUE = (213, 94, 0), (0, 114, 178)

# What the pointer reads on a grid over a plot, and where.
POINTS = """(id) => {
  const [canvas, label] = [id, "pointer"].map((each) => document.getElementById(each));
  const { left, top, width, height } = canvas.getBoundingClientRect();
  const found = [];
  for (let y = 0; y < height; y += 3) for (let x = 0; x < width; x += 3) {
    canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: left + x, clientY: top + y }));
    if (!label.hidden) found.push([label.textContent.split("\\n")[0], x, y]);
  }
  return found;
}"""


def points(page, plot):
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    met = pd.DataFrame(page.evaluate(POINTS, plot), columns=["name", "x", "y"])
    return met.groupby("name").mean()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder of six compared slides, whose groups alternate in the sheet; and their table."""
    at = tmp_path_factory.mktemp("study")
    sheet = StudyScene(0, 20, 16).write(at, lambda slide, path: Slide._of(slide).save(path))
    pd.read_csv(sheet).iloc[[3, 0, 4, 1, 5, 2]].assign(day=[*"aabbcc"]).to_csv(sheet, index=False)
    table = run(samples=sheet, out_dir=at / "out", ready=True, compare=("group", "control"))
    return at / "out", table


@pytest.fixture
def page(browser, study):
    with opened(browser, study[0], width=1280, height=800) as tab:
        yield tab


def comparison(out, region=""):
    rows = pd.read_csv(out / "combined" / "comparison.csv").fillna({"region": ""})
    return rows[rows.region == region]


def first_rows(page):
    """The m/z, fold change and q of the first eight."""
    cells = [text.split("\n") for text in page.locator("#rows .row").all_inner_texts()[:8]]
    return np.array([[own[0], own[2], own[3]] for own in cells], float).T


def test_the_list_sorts_by_q_and_fold_change_in_each_region(page, study):
    for region in "", "cortex", "medulla":
        page.select_option("#contrast", "treated against control" + (region and f", in {region}"))
        rows = comparison(study[0], region)
        for heading, key, rising in ("log2 FC", "log2_fold", False), ("q", "p", True):
            page.click(f"#headings >> text='{heading}'")
            wanted, (mz, fold, q) = rows.sort_values(key, ascending=rising)[:8], first_rows(page)
            np.testing.assert_allclose(mz, wanted.mz, atol=1e-4, rtol=0)
            np.testing.assert_allclose(fold, wanted.log2_fold, atol=0.0051)
            np.testing.assert_allclose(q, wanted.q, rtol=0.05)
        page.select_option("#which", "differing")
        assert number(page.inner_text("#found")) == sum(rows.q < 0.05)
        page.select_option("#which", "all")


def test_a_point_of_the_volcano_opens_its_ion(page, study):
    rows, met = comparison(study[0]), points(page, "volcano")
    rows = rows.set_index(rows.mz.map("m/z {:.4f}".format)).join(met, how="inner")
    assert rows.x.corr(rows.log2_fold) > 0.98 and rows.y.corr(np.log10(rows.p)) > 0.98
    assert (photo(page, "#volcano") == ORANGE).all(axis=2).sum() > 50
    hits = rows.query("q < 0.05")
    assert len(hits) > 5
    for ion in hits.itertuples():
        page.click("#volcano", position={"x": ion.x, "y": ion.y})
        assert shown_mz(page) == round(ion.mz, 4)
        assert f"change {ion.log2_fold:.2f}, q" in page.inner_text("#difference")


def test_a_small_screen_shows_the_means_beside_the_images(page):
    for part in "#volcano", "#images", "#means table":
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    images, means = (page.locator(part).bounding_box() for part in ("#images", "#means"))
    assert means["x"] > images["x"] + images["width"]


def test_panels_are_ordered_and_labelled_by_group_also_in_the_saved_picture(page):
    wanted = [f"{group}_{k}" for group in ("control", "treated") for k in (1, 2, 3)]
    wanted += ["control"] * 3 + ["treated"] * 3
    assert written_on(page, "images")[:12] == wanted
    with page.expect_download():
        page.click("#save")
    assert written_on(page)[:12] == wanted
    page.select_option("#by", "by day")
    assert written_on(page, "images")[6:12] == [*"aabbcc"]


@pytest.mark.parametrize("gap", ["_", ""])
def test_long_names_that_differ_in_the_middle_are_told_apart(browser, tmp_path, gap):
    sides = "2026_cohort_kidney_negative_mode_repeat", "section_twelve_matrix_norharmane_50um_final"
    names = [f"{sides[0]}{gap}{middle}{gap}{sides[1]}" for middle in ("ant", "bee", "cat")]
    for seed, name in enumerate(names):
        sticks(seed).save(tmp_path / f"{name}.imzML")
    run(sorted(tmp_path.glob("*.imzML")), out_dir=tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        labels = written_on(page, "images")[:3]
    assert all(a in b for a, b in zip(("ant", "bee", "cat"), labels, strict=True)), labels


def test_the_components_are_those_of_the_samples_means(page, study):
    logs = np.log2(
        study[1].mean("sample").where(lambda m: m > 0, lambda m: m[m > 0].min() / 2, axis=1)
    )
    scores = (pca := PCA(2)).fit_transform(logs.to_numpy())
    met = points(page, "components").loc[logs.index]
    assert abs(np.corrcoef([met.x, met.y], scores.T)[[0, 1], [2, 3]]).min() > 0.99
    shares = [number(text[4:]) for text in written_on(page, "components") if text.startswith("PC")]
    assert shares == pytest.approx(100 * pca.explained_variance_ratio_, abs=0.06)
    for column, blue in ("group", "control_1 control_2 control_3"), ("day", "control_1 treated_1"):
        page.select_option("#colour", f"by {column}")
        colours = photo(page, "#components")[met.y.round().astype(int), met.x.round().astype(int)]
        assert sorted(met.index[(colours == BLUE).all(axis=1)]) == blue.split()
    assert not page.locator("#alerts .variance").count()


def warned(effect, batch=None, **columns):
    rng = np.random.default_rng(0)
    logs = rng.normal(8, 0.1, (8, 200)) + np.outer(effect, rng.normal(0, 0.5, 200))
    columns = {"group": [*"ccccTTTT"], **columns}
    return " ".join(components(2**logs, columns, "group", batch)["warnings"])


def test_a_column_that_explains_most_is_named_with_advice_that_applies():
    days = [0, 1] * 4
    said = warned(days, day=[*"01" * 4])
    assert said.startswith("The column day explains") and "--batch" in said
    assert number(said) == pytest.approx(100 * 0.25**2 / (0.25**2 + 0.1**2 * 6 / 8), abs=3)
    assert "allows for it" in warned(days, "day", day=[*"01" * 4])
    assert "cannot be told apart" in warned([0] * 4 + [1] * 4, day=[*"00001111"])
    assert "column age" in warned(range(8), age=[*"12345678"])
    assert not warned([0] * 4 + [1] * 4, day=[*"01" * 4])
    assert not warned([0] * 8, cage=[*"aabcdefg"], day=[*"01" * 4], name=[*"abcdefgh"])


@pytest.fixture
def cores(tmp_path):
    """A sheet for three slides of four cores each. A day changes every ion by its own factor."""
    places = np.array([(1 + k % 2 + 12 * (k // 10), 1 + k // 2 % 5, 1) for k in range(40)])
    rows = []
    for day in range(3):
        factors = np.random.default_rng(day).lognormal(0, 0.5, len(IONS))
        spectra = list(stick_slide(IONS, np.zeros(40), seed=day))
        axes = [each.mz_list for each in spectra]
        heights = [each.intensity * np.interp(each.mz_list, IONS, factors) for each in spectra]
        source = Ragged(axes, heights).slide()._data.source
        slide = Slide._of(Dataset.of(source, places, {"spectrum_type": "centroid"}))
        slide.save(tmp_path / f"array{day}.imzML")
        for core, group in enumerate(["b", "a", MARKUP, "a"]):
            rows.append((f"array{day}.imzML", f"p{day}{core}", 1 + 12 * core, 2, group, f"d{day}"))
    sheet = pd.DataFrame(rows, columns=["file", "sample", "x", "y", "group", "day"])
    sheet.to_csv(tmp_path / "samples.csv", index=False)
    return {"samples": tmp_path / "samples.csv", "out_dir": tmp_path / "out"}


def test_panels_and_means_go_by_sample_and_slides_show_their_sections(browser, cores):
    table = run(**cores, compare=("group", "a"))
    with opened(browser, cores["out_dir"]) as page:
        assert page.title().endswith("12 samples on 3 slides")
        assert "The column day explains" in page.inner_text("#alerts")
        contrasts = page.locator("#contrast option").all_inner_texts()
        assert (
            contrasts == ["b against a", f"{MARKUP} against a"] and not page.locator("img").count()
        )
        find(page, table.ions.mz[5])
        pixels = beside(sweep(page), table, 5)
        assert len(pixels) == 120
        assert (pixels.rest == ", section " + pixels.section.astype(int).astype(str)).all()
        np.testing.assert_allclose(pixels.value, pixels.truth, rtol=0.002)
        wanted = pixels.groupby(["group", "sample"]).truth.mean().groupby("group").mean()
        shown = list(map(number, page.locator("#means .number").all_inner_texts()))
        assert shown == pytest.approx(wanted[["a", "b", MARKUP]].tolist(), rel=5e-4)
        page.select_option("#panels", "Slides")
        assert set(sweep(page, 3)["sample"]) == {"array0", "array1", "array2"}
        assert [text for text in written_on(page, "images") if text.isdigit()][:12] == [*"1234" * 3]


def test_a_sample_s_image_shows_no_tissue_but_its_own(browser, tmp_path):
    """The sheet leaves out a section that lies in the bend of an L-shaped one."""
    bent = [(x, y) for y in range(1, 21) for x in range(1, 21) if x <= 3 or y <= 3]
    inner = [(x, y) for y in range(14, 20) for x in range(14, 20)]
    places = np.array([(x, y, 1) for x, y in bent + inner])
    source = stick_slide(IONS, np.zeros(len(places)), seed=1)._data.source
    Slide._of(Dataset.of(source, places, {"spectrum_type": "centroid"})).save(tmp_path / "a.imzML")
    (tmp_path / "samples.csv").write_text("file,sample,x,y\na.imzML,bent,1,1\n")
    run(samples=tmp_path / "samples.csv", out_dir=tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        assert {(row.x, row.y) for row in sweep(page).itertuples()} == set(bent)
        page.select_option("#panels", "Slides")
        assert {(row.x, row.y) for row in sweep(page).itertuples()} == set(bent + inner)


def test_comparisons_that_do_not_fit_are_counted(browser, cores, monkeypatch):
    monkeypatch.setattr(groups, "COMPARISON_BYTES", 0)
    run(**cores, compare=("group", "a"))
    with opened(browser, cores["out_dir"]) as page:
        assert "no room for 1 more comparison" in page.inner_text("#finder")


@pytest.mark.slow
@pytest.mark.skipif(not FIREFOX, reason="install firefox-esr")
def test_firefox_takes_keys_and_a_click_on_the_volcano(page, study, tmp_path):
    def shown():
        element(ask, "#browser[aria-busy=false]")
        return float(ask("GetElementText", id=element(ask, "#ion")).split()[-1])

    rows = comparison(study[0]).sort_values("p")
    with firefox(tmp_path) as ask:
        ask("SetWindowRect", width=1280, height=900)
        ask("Navigate", url=(study[0] / "report.html").as_uri())
        shown()
        down = "\ue015"
        ask("ElementSendKeys", id=element(ask, "#search"), text=f"{rows.mz.iloc[20]:.4f}{down}")
        assert shown() == round(rows.mz.iloc[21], 4)
        assert ask("GetElementText", id=element(ask, "[role=row][aria-selected=true]"))
        top = rows.loc[rows.log2_fold.idxmax()]
        point, box = (
            points(page, "volcano").loc[f"m/z {top.mz:.4f}"],
            ask(
                "ExecuteScript",
                script="return document.getElementById('volcano').getBoundingClientRect()",
            ),
        )
        move = {"type": "pointerMove", "x": int(box["x"] + point.x), "y": int(box["y"] + point.y)}
        click = [move, *({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))]
        ask("PerformActions", actions=[{"type": "pointer", "id": "mouse", "actions": click}])
        assert shown() == round(top.mz, 4)


def test_regions_may_be_the_groups(browser, study, tmp_path):
    sheet = study[0].parent / "samples.csv"
    run(samples=sheet, out_dir=tmp_path, tissue=True, compare=("region", "cortex"))
    with opened(browser, tmp_path) as page:
        assert page.inner_text("#contrast") == "medulla against cortex"
        assert shown_mz(page) == round(comparison(tmp_path).sort_values("p").mz.iloc[0], 4)
        assert page.locator("#means th").all_inner_texts() == ["all", "cortex", "medulla"]


def test_only_the_odd_sample_of_a_slide_is_marked(browser, tmp_path):
    places = np.array([(1 + k % 2 + 12 * (k // 10), 1 + k // 2 % 5, 1) for k in range(40)])
    sticks(1, lambda pixel, y: y * (20 if pixel < 10 else 1), places=places).save(
        tmp_path / "a.imzML"
    )
    rows = "".join(f"a.imzML,p{k},{1 + 12 * k},2\n" for k in range(4))
    (tmp_path / "samples.csv").write_text(f"file,sample,x,y\n{rows}")
    run(samples=tmp_path / "samples.csv", out_dir=tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        assert page.inner_text("#alerts .odd").startswith("a has an odd sample. Sample p0")
        assert written_on(page, "images")[:4] == ["⚠ p0", "p1", "p2", "p3"]
