"""Windows that do not fit their peaks must not pass in silence."""

import numpy as np
import pytest

from massflow import MassflowWarning, Slide, feature_table


def flat():
    mz = np.linspace(499, 501, 2001)
    return Slide(np.ones((2, len(mz))), mz)


def test_a_tolerance_may_be_in_millidaltons():
    table = feature_table(flat(), [("ion", 500.0005, "10 mDa", False)])
    assert table.compounds[0].tolerance.at(500) == 0.01
    np.testing.assert_allclose(table.areas, 0.019)


def test_a_tolerance_that_looks_like_a_ratio_warns(tmp_path):
    slide = flat()
    (listed := tmp_path / "list.csv").write_text("name,m/z,tolerance\nion,500,2e-5\n")
    for compounds in (listed, [("ion", 500, 2e-5)]):
        with pytest.warns(MassflowWarning, match="taken as Da.*Write 20ppm"):
            feature_table(slide, compounds, spectrum_type="centroid")
    assert feature_table(
        slide, [("ion", 500, "2e-5Da")], spectrum_type="centroid"
    ).areas.tolist() == [[1], [1]]
