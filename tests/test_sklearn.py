import numpy as np
import pandas as pd
from conftest import spectra
from numpy.testing import assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from massflow import MSIPreprocessor
from massflow.baseline.catalogue import METHODS
from massflow.sklearn import BaselineCorrector


@parametrize_with_checks([BaselineCorrector(), BaselineCorrector(method="tophat", m=2)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_every_method_equals_the_plain_call():
    y = spectra(5, 400)
    for method in METHODS:
        expected, _ = MSIPreprocessor.baseline_correction(y, method)
        assert_array_equal(BaselineCorrector(method=method).fit_transform(y), expected)


def test_a_grid_search_finds_the_setting_that_removes_a_nuisance_offset():
    rng, x = np.random.default_rng(0), np.arange(200)
    height = rng.uniform(1, 5, 30)
    y = height[:, None] * np.exp(-(((x - 100) / 3) ** 2)) + rng.uniform(0, 20, (30, 1))
    apex = FunctionTransformer(lambda rows: rows[:, [100]])
    grid = {"baselinecorrector__baseline_scale": [0.6, 1.0], "baselinecorrector__m": [1, 20]}
    search = GridSearchCV(
        make_pipeline(BaselineCorrector(method="snip", epsilon=0), apex, LinearRegression()), grid
    )
    assert search.fit(y, height).best_params_["baselinecorrector__baseline_scale"] == 1
    assert search.best_score_ > 0.999


def test_masked_points_are_gaps_as_in_the_plain_call():
    y = np.ma.masked_array(spectra(3, 400))
    y[1, 50] = -1e6
    y[1, 50] = np.ma.masked
    expected, _ = MSIPreprocessor.baseline_correction(y)
    assert_array_equal(BaselineCorrector().fit_transform(y), np.ma.filled(expected, np.nan))


def test_a_data_frame_comes_back_as_one():
    frame = pd.DataFrame(spectra(3, 400), list("abc"), np.arange(400) / 2)
    result = BaselineCorrector().fit_transform(frame)
    assert result.index.equals(frame.index)
    assert result.columns.equals(frame.columns)
    assert_array_equal(result, BaselineCorrector().fit_transform(frame.to_numpy()))
