"""Tables that are streamed: their text, their sparse form and their memory."""

import pickle
import tracemalloc

import anndata
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from ragged import Ragged
from scipy import sparse

from massflow import feature_table, kernels
from massflow.core.block import read_only

pytestmark = pytest.mark.usefixtures("cli")  # for its folder


def sticks(pixels, ions, each):
    """A slide whose pixels have a few of the ions, a window for each ion, and the true table."""
    rng, mz = np.random.default_rng(0), 100 + np.arange(ions) / 7
    columns = np.sort([rng.choice(ions, each, replace=False) for _ in range(pixels)])
    values = rng.uniform(1, 1e4, columns.shape).astype("f4")
    offsets = np.arange(pixels + 1) * each
    truth = sparse.csr_matrix((values.ravel(), columns.ravel(), offsets), (pixels, ions))
    windows = [(f"ion {i}", at, 0.01) for i, at in enumerate(mz)]
    return Ragged(list(mz[columns]), list(values)).slide(), windows, truth


@given(arrays("f4", (3, 7), elements=st.floats(width=32)), st.integers(-(2**40), 2**40))
def test_numbers_are_written_so_that_they_read_back_unchanged(values, place):
    text = kernels.table_lines(read_only(np.full((3, 1), place)), read_only(values), ord(";"))
    rows = [line.split(";") for line in text.tobytes().decode().splitlines()]
    assert [row[0] for row in rows] == [str(place)] * 3
    assert_array_equal(np.array([row[1:] for row in rows], float).astype("f4"), values)


def test_numbers_look_as_python_writes_them():
    values = np.float32([[1, 100, 0.1, 1e-4, 1.5e-4, 2e-5, -12.5, 123456789, 1e9, 3e38, 1e-45, 0]])
    text = kernels.table_lines(read_only(np.array([[7]])), read_only(values), ord(","))
    assert text.tobytes().decode() == ",".join(["7", *(f"{v:.9g}" for v in values[0])]) + "\n"


def test_a_table_of_mostly_zeros_is_saved_sparse_without_ever_being_dense():
    feature_table(*sticks(4, 9, 3)[:2], spectrum_type="centroid").save("warm.h5ad")
    slide, windows, truth = sticks(12_000, 5000, 20)
    tracemalloc.start()
    feature_table(slide, windows, spectrum_type="centroid").save("t.h5ad")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000 * 5000 * 4 / 2
    stored = anndata.read_h5ad("t.h5ad").X
    assert sparse.issparse(stored)
    assert (stored != truth).nnz == 0


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_table_is_the_same_as_text_as_an_array_and_pickled(dtype):
    slide, windows, truth = sticks(40, 60, 20)
    rows = [spectrum.intensity.astype(dtype) for spectrum in slide]
    slide = Ragged([spectrum.mz_list for spectrum in slide], rows).slide()
    table = feature_table(slide, windows[5:-5], spectrum_type="centroid")
    table.save("t.csv")
    expected = truth.toarray()[:, 5:-5]
    assert_array_equal(np.loadtxt("t.csv", delimiter=",", skiprows=1)[:, 3:].astype("f4"), expected)
    assert_array_equal(pickle.loads(pickle.dumps(table)).areas, expected)
    with pytest.raises(ValueError, match="read-only"):
        table.areas[0] = -1
