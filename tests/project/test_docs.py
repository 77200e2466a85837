"""Each page's samples run in order, in a folder that holds only data/. Its links lead somewhere.

A comment after ``print(...)`` is what that must print. A sample warns if and only if
``<!-- warns -->`` stands above it. ``<!-- not run: REASON -->`` leaves one out.
"""

import contextlib
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

from massflow import open_slide

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "data" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
SAMPLE = re.compile(r"(?:<!-- (not run: .*?|warns) -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)
NEXT = "--- next sample"


def samples(page):
    found = SAMPLE.findall(page.read_text("utf-8"))
    return [(kind, code, mark == "warns") for mark, kind, code in found if mark in ("", "warns")]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.skipif(os.name != "posix", reason="the samples are for a POSIX shell")
@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=name)
def test_the_samples_run(page, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    calls = {
        "python": "exec({!r}, names)",
        "sh": "subprocess.run(['bash', '-ec', {!r}], check=True)",
    }
    lines = ["import subprocess", "names = {'__name__': '__main__'}"]
    for kind, code, _ in samples(page):
        lines += [f"print({NEXT!r})", calls[kind].format(code)]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (log := tmp_path / "log").open("w") as output:
        run = subprocess.Popen(
            [sys.executable, "-u", "-c", "\n".join(lines)],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert run.wait(300) == 0, log.read_text()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)  # what a sample left in the background
    for (_, code, warns), said in zip(samples(page), log.read_text().split(NEXT)[1:], strict=True):
        assert bool(re.search(r"^Warning: |MassflowWarning", said, re.MULTILINE)) == warns, said
        for expected in re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE):
            assert expected in said.splitlines(), said
        for written, pixels in re.findall(r"Wrote (\S+\.(?:zarr|imzML|h5)): ([\d,]+) pixel", said):
            slide = open_slide(tmp_path / written)
            assert f"{len(slide):,}" == pixels and np.nanmax(slide.tic_image()) > 0


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_demo_ends_by_naming_its_report(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    here = [f"BIN={Path(sys.executable).parent}", "--old-file=.venv/.core", "--no-print-directory"]
    call = ["make", "-f", ROOT / "Makefile", "demo", *here]
    run = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (tmp_path / run.stdout.split()[-1]).read_text("utf-8").rstrip().endswith("</html>")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_is_what_the_docstrings_say():
    made = runpy.run_path(str(ROOT / "docs" / "reference.py"))
    assert made["PAGE"].read_text("utf-8") == made["text"](), "Run python docs/reference.py."
