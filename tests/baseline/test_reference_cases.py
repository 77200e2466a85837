"""Other programs' results on real spectra."""

import json

import numpy as np
import pytest
from conftest import REFERENCE, needs_reference
from numpy.testing import assert_allclose

from massflow import MSIPreprocessor, estimate_baseline

CASES = json.loads((REFERENCE / "cases.json").read_text()) if REFERENCE.is_dir() else []


@needs_reference
@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_equals_the_other_program(case, serum):
    points, edge = case["points"], case["skip_edges"]
    mz, y = serum[0][:points], serum[1][:2, :points].astype(float)
    corrected, baseline = MSIPreprocessor.baseline_correction(
        y, case["method"], mz=mz, baseline_scale=1.0, **case["params"]
    )
    ours = {"baseline": baseline, "corrected": corrected}[case["compare"]][:, ::7]
    at = np.arange(0, points, 7)
    error = np.abs(ours - np.load(REFERENCE / "expected.npz")[case["name"]])
    assert error[:, (at >= edge) & (at < points - edge)].max() / y.max() <= case["tolerance"]


def test_locmin_equals_cardinal(serum):
    ours = estimate_baseline(serum[1][0, :6000].astype(float), "locmin")
    assert_allclose(ours, np.load(REFERENCE / "locmin.npz")["baseline"], rtol=1e-12)
