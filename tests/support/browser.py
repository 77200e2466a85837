"""A real browser, and a JupyterLab on loopback for it to visit."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import nbformat
from playwright.sync_api import sync_playwright

CHROMIUM = os.environ.get("MASSFLOW_CHROMIUM") or shutil.which("chromium")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


@contextmanager
def jupyter_lab(folder):
    """Serves ``folder``, apart from the user's own settings. Gives the address and the token."""
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / f".{name}") for name in (*homes, "TMPDIR")}
    (folder / ".TMPDIR").mkdir()
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--expose-app-in-browser",
        "--LabApp.extension_manager=readonly",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    with (log := folder / ".log").open("w") as file:
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + 120
        while "To access the server" not in log.read_text():  # said once its record is written
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        (record,) = (folder / ".JUPYTER_RUNTIME_DIR").glob("jpserver-*.json")
        running = json.loads(record.read_text())
        yield f"http://127.0.0.1:{running['port']}", running["token"]
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired):  # it can hang once its kernel has gone
            server.wait(5)
        server.kill()
        server.wait()


@contextmanager
def notebook_page(browser, lab, folder, *cells, **options):
    """A page of ``lab``, which serves ``folder``, where these cells have shown an explorer."""
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    name = f"explore-{len(list(folder.glob('*.ipynb')))}"
    nbformat.write(notebook, folder / f"{name}.ipynb")
    page = browser.new_page(**{"viewport": {"width": 1500, "height": 1250}} | options)
    page.set_default_timeout(120_000)
    page.goto(f"{lab[0]}/lab/workspaces/{name}/tree/{name}.ipynb?token={lab[1]}")
    page.add_style_tag(content=".Toastify { display: none }")  # JupyterLab's offer of news
    wait_for_kernel(page)
    run_cells(page)
    yield page
    page.close()


@contextmanager
def explorer_page(browser, folder, code, **options):
    with jupyter_lab(folder) as lab, notebook_page(browser, lab, folder, code, **options) as page:
        yield page


def wait_for_kernel(page):
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
    )


def run_cells(page):
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    page.wait_for_selector(".massflow, .jp-OutputArea :text('Error')")
    assert page.locator(".massflow").count(), page.inner_text(".jp-OutputArea")
    settle(page)


def settle(page):
    """Wait until Python has answered every request, and its background has done all."""
    page.wait_for_function("!document.querySelector('.massflow:is(.busy, .working)')")
