"""Summaries and plots name the slide's own axis, and the kind of its spectra."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.axes import Axes

from massflow import MSIPreprocessor, Slide, SpectrumBaseModule, open_slide, view
from massflow.cli import main

TIME = np.arange(400) / 2
TRACE = 100 * np.exp(-(((TIME - 80) / 3) ** 2)) + TIME / 10 + np.sin(TIME * 7)


def _run(name):
    return Slide(np.outer([1, 2], TRACE)[None], TIME, metadata={"axis_name": name})


@pytest.mark.parametrize("name", ["time (s)", r"$\nonsense$ <b>"])
def test_a_spectrum_names_its_axis_as_plain_text(name):
    trace = SpectrumBaseModule(TIME, TRACE)
    trace._metadata = {"axis_name": name}
    for ax in (trace.plot(), *view.plot_methods(trace, ["asls", "snip"])):
        assert ax.get_xlabel() == name
        ax.figure.canvas.draw()
    assert name in repr(trace)
    assert name.replace("<b>", "&lt;b&gt;") in trace._repr_html_()
    assert "m/z" not in repr(trace) + trace._repr_html_() + _run(name)._repr_html_()


def test_the_report_names_the_axis_in_every_plot(tmp_path, monkeypatch):
    labels, set_xlabel = set(), Axes.set_xlabel

    def noting(ax, text, **style):
        labels.add(text)
        return set_xlabel(ax, text, **style)

    monkeypatch.setattr(Axes, "set_xlabel", noting)
    corrected, _ = MSIPreprocessor.baseline_correction(_run("time (s)"), "snip")
    MSIPreprocessor.pick_peaks(corrected).report(tmp_path / "run.html")
    assert "time (s)" in labels
    assert "m/z" not in labels
    assert "<th>time (s) axis</th>" in (tmp_path / "run.html").read_text("utf-8")


def test_info_gives_the_kind_and_the_card_only_once_it_is_known(tmp_path):
    path = tmp_path / "sticks.csv"
    rng = np.random.default_rng(0)
    np.savetxt(path, np.c_[np.sort(rng.uniform(100, 900, 80)), rng.lognormal(3, 2, 80)])
    assert "kind           centroids" in CliRunner().invoke(main, ["info", str(path)]).output
    facts = json.loads(CliRunner().invoke(main, ["info", str(path), "--json"]).output)
    assert facts["kind"] == "centroids"
    slide = open_slide(path)
    assert "centroids" not in slide._repr_html_()
    assert slide._data.kind.centroids
    assert "centroids" in slide._repr_html_()


def test_long_lists_and_what_is_kept_for_a_writer_do_not_flood_the_card():
    slide = _run("time (s)")
    slide.metadata |= {"file_names": [f"{i}.txt" for i in range(384)], "_kept": "AAAA"}
    card = slide._repr_html_()
    assert "0.txt, 1.txt" in card
    assert "384 in all" in card
    assert "383.txt" not in card
    assert "AAAA" not in card
