"""The files of a study's report: the page, and the folder of images beside a large one."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect
from study_page import (
    beside,
    find,
    number,
    opened,
    run,
    running_browser,
    shown_mz,
    stated_error,
    sticks,
    sweep,
)

from benchmarks import s3_server
from massflow.tables import view
from massflow.view.browser import contents, folder, images

browser = pytest.fixture(scope="module")(running_browser)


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
