"""Every picture of a spectrum obeys its kind, also after thinning."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import KINDS, centroids, ranges
from matplotlib.figure import Figure

from massflow import MSIPreprocessor, explore
from massflow.core.kind import CENTROIDS
from massflow.view import page, plot_integration, plot_methods
from massflow.view.thinning import outline, thinned


@pytest.mark.parametrize("name", KINDS)
def test_plots(name):
    make, check = KINDS[name]
    spectrum, axes = make()[0], Figure().subplots(3)
    spectrum.plot(axes[0])
    plot_methods(spectrum, ["asls"], axes[1:2])
    plot_integration(spectrum.mz_list, spectrum.intensity, 200, 800, ax=axes[2])
    for limits in (None, (130, 870)):
        for ax, lines in zip(axes, (1, 2, 1), strict=True):
            if limits:
                ax.set_xlim(limits)
            for line in ax.lines[:lines]:
                check(*line.get_data())


@pytest.mark.parametrize("name", KINDS)
def test_the_explorer(name):
    make, check = KINDS[name]
    explorer = explore(make())
    explorer._on_shown()
    explorer._wait()
    explorer.close()
    for data in explorer._spectrum["curves"][:2]:
        check(*np.frombuffer(data).reshape(-1, 2).T)


@pytest.mark.filterwarnings("ignore:The spectra are centroids already", "ignore:All pixels hold")
@pytest.mark.parametrize("name", KINDS)
def test_the_report(name, tmp_path, monkeypatch):
    (make, check), figures = KINDS[name], []
    monkeypatch.setattr(page, "embedded", lambda figure: figures.append(figure) or "data:,")
    corrected, _ = MSIPreprocessor.baseline_correction(make())
    MSIPreprocessor.pick_peaks(corrected).report(tmp_path / "r.html")
    whole = [f.axes[0] for f in figures if f.axes[0].lines and np.ptp(f.axes[0].get_xlim()) > 600]
    assert len(whole) >= 3
    for ax in whole:
        for line in ax.lines[:2]:
            check(*line.get_data())


def test_a_notebook_card_lifts_its_pen_over_each_hole():
    (path,) = re.findall(r' d="([^"]*)"', ranges()[0]._repr_html_())
    assert path.count("M") == 3


def test_thinned_sticks_keep_the_tallest_of_their_neighbourhood():
    spectrum = centroids()[0]
    mz, heights = spectrum.mz_list, spectrum.intensity
    x, y = outline(mz, heights, CENTROIDS, columns=100)
    tallest = [a for a, b in zip(mz, heights, strict=True) if b == heights[abs(mz - a) < 9].max()]
    assert len(x) <= 303 and len(tallest) > 20 and set(tallest) <= set(x[y > 0])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4999), st.integers(1, 300)), max_size=20))
def test_no_thinned_segment_spans_a_gap(gaps):
    values = np.random.default_rng(0).normal(size=5000)
    for start, length in gaps:
        values[start : start + length] = np.nan
    x, y = thinned(np.arange(5000), values, columns=100)
    for i in np.flatnonzero(~np.isnan(y[1:] + y[:-1])):
        assert not np.isnan(values[int(x[i]) : int(x[i + 1])]).any()
