import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from massflow import MassflowWarning, integrate_peak
from massflow.view.integration import plot_integration

UNEVEN = [0, 1, 2, 4, 7, 8, 10]


@pytest.mark.parametrize(
    ("x", "y", "keywords", "area"),
    [
        (range(7), [10, 10, 10, 50, 10, 10, 10], {}, 100 - 60),
        (range(7), [10, 10, 10, 50, 10, 10, 10], {"baseline": False}, 100),
        (range(7), [1, 2, 3, 20, 7, 8, 9], {}, 45 - 6 * (2 + 8) / 2),  # a sloping line
        (range(5), [10, 10, 50, 10, 10], {}, 80),  # five points: nothing is subtracted
        (range(6), [10, 10, 40, 10, 10, 10], {}, 80 - 5 * (20 + 10) / 2),  # six: it is
        (range(8), [0, 0, 0, 4, 6, 0, 0, 0], {}, 10),  # zero edges
        (range(7), [10, 10, 10, 1, 10, 10, 10], {}, 0),  # 51 - 60 is negative
        (UNEVEN, [2, 2, 2, 12, 7, 7, 7], {}, 2 + 2 + 14 + 28.5 + 7 + 14 - 10 * (2 + 7) / 2),
        # The same line, which is 2, 2.5, 3, 4, 5.5, 6 and 7 at these points.
        (UNEVEN, [2, 2, 2, 12, 7, 7, 7], {"spacing": "unit"}, 34.5 - 25.5),
    ],
)
def test_worked_examples(x, y, keywords, area):
    assert integrate_peak(x, y, 0, 10, **keywords) == pytest.approx(area, rel=1e-14)


def test_the_window_holds_both_its_edges_and_nothing_beyond():
    assert integrate_peak(range(5), [np.nan, 1, 2, 3, 100], 1, 3) == 4


@given(
    seed=st.integers(0, 10**6),
    points=st.integers(2, 40),
    baseline=st.booleans(),
    spacing=st.sampled_from(["axis", "unit"]),
)
def test_many_traces_in_any_order_equal_the_definition(seed, points, baseline, spacing):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(rng.uniform(0.1, 2, 50)), rng.poisson(9, (2, 3, 50))
    order, inside = rng.permutation(50), slice(5, 5 + points)
    areas = integrate_peak(x[order], y[..., order], x[5], x[4 + points], baseline, spacing)
    x, y = x[inside], y[..., inside]
    for at in np.ndindex(2, 3):
        line = np.interp(x, x[[0, -1]], [y[at][:3].mean(), y[at][-3:].mean()])
        line *= baseline and points >= 6
        over = x if spacing == "axis" else None
        expected = max(np.trapezoid(y[at], over) - np.trapezoid(line, over), 0)
        assert areas[at] == pytest.approx(expected, abs=1e-10)


def test_a_gap_or_an_empty_window_is_not_a_number():
    y = np.array([[1, 1, 1], [1, -np.inf, 1], [1, np.nan, 1]])
    assert_array_equal(integrate_peak([0, 1, 2], y, 0, 2), [2, np.nan, np.nan])
    with pytest.warns(MassflowWarning, match="no point"):
        assert np.isnan(integrate_peak([0, 1, 2], y[0], 5, 6))
    with pytest.warns(MassflowWarning, match="one point"):
        assert integrate_peak([0, 1, 2], y[0], 2, 6) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, 1], 2, 1), "left <= right"),
        (([0, 1], [1, 1], np.nan, 1), "left <= right"),
        (([0, 1], [1, 1, 1], 0, 1), "x has 2 values"),
        (([0, 1], [1, 1], 0, 1, True, "units"), "Did you mean 'unit'"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        integrate_peak(*arguments)


def test_the_plot_dashes_each_baseline_in_the_colour_of_its_trace():
    y = np.array([[1, 2, 3, 20, 7, 8, 9], [5, 5, 5, 9, 2, 2, 2]])
    ax = plot_integration(range(7), y, 0, 6, labels=["M+0", "M+1"], ax=Figure().add_subplot())
    traces, names = ax.get_legend_handles_labels()
    dashed = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert names == ["M+0: 15", "M+1: 5.5"]
    assert [line.get_color() for line in dashed] == [t.get_color() for t in traces] != ["C0"] * 2
    assert_allclose([line.get_xydata() for line in dashed], [[[0, 2], [6, 8]], [[0, 5], [6, 2]]])
    for window in ((0, 6, False), (0, 4)):
        ax = plot_integration(range(7), y, *window, ax=Figure().add_subplot())
        assert "--" not in [line.get_linestyle() for line in ax.lines]


@pytest.mark.parametrize("dtype", ["int64", "float32", "Float64"])
def test_pandas_objects_are_integrated_by_position(dtype):
    trace = pd.Series([10, 10, 10, 50, 10, 10, 10], np.arange(7) + 100.0, dtype)
    assert integrate_peak(trace.index, trace, 100, 106) == 40
    frame = pd.DataFrame([trace, 2 * trace])
    assert integrate_peak(frame.columns, frame, 100, 106).tolist() == [40, 80]
