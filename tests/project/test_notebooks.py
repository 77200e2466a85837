import shutil

import nbformat
import pytest
from conftest import ROOT
from nbclient import NotebookClient

STATE = "application/vnd.jupyter.widget-state+json"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_clean_and_runs_to_a_picture(path, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (folder := tmp_path / "notebooks").mkdir()
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))  # hides the user's own kernels
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600).execute(cwd=folder)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any("MassflowWarning" in output.get("text", "") for output in outputs)
    for widget in notebook.metadata.get("widgets", {}).get(STATE, {}).get("state", {}).values():
        for shown in widget["state"].get("outputs", [])[-1:]:  # a progress bar, as it was left
            assert "100%" in shown["data"]["text/plain"]
