import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import plain
import pytest
from conftest import spectra
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pybaselines import Baseline
from scipy import signal

from massflow import estimate_baseline, kernels
from massflow.baseline.catalogue import METHODS
from massflow.core.block import Block, offsets_of
from massflow.core.sparse import without_zeros
from massflow.peaks.peak_shape import _maxima

seeds = st.integers(0, 2**31)


@given(
    seeds,
    st.integers(1, 19),
    st.integers(3, 300),
    st.sampled_from([1e-2, 1.0, 1e3, 1e6]),
    st.sampled_from([0.001, 0.05, 0.7]),
    st.integers(1, 12),
)
def test_asls_equals_a_dense_solve(seed, pixels, points, lam, p, niter):
    y = spectra(pixels, points, seed)
    expected = [plain.asls(row, lam, p, niter) for row in y]
    ours = estimate_baseline(y, "asls", lam=lam, p=p, niter=niter)
    assert_allclose(ours, expected, rtol=0, atol=1e-6 * y.max())


@given(
    seeds,
    st.integers(3, 400),
    st.sampled_from([1e4, 1e5, 1e7]),
    st.sampled_from([1e-4, 0.01, 0.3]),
    st.integers(8, 15),
    st.sampled_from([1e-30, 1, 1e50]),
)
def test_a_guessed_start_never_changes_what_asls_ends_with(seed, points, lam, p, niter, unit):
    y = spectra(2, points, seed) * unit
    expected = [plain.asls(row, lam, p, niter) for row in y]
    ours = estimate_baseline(y, "asls", lam=lam, p=p, niter=niter)
    assert_allclose(ours, expected, rtol=0, atol=1e-6 * y.max())


@given(seeds, st.integers(3, 3000), st.integers(1, 120), st.booleans(), st.sampled_from("fd"))
def test_snip_side_by_side_equals_plain_numpy(seed, points, m, decreasing, dtype):
    y = spectra(17, points, seed, dtype)
    ours = estimate_baseline(y, "snip", m=m, decreasing=decreasing, epsilon=0)
    assert_array_equal(ours, [plain.snip(row, m, decreasing, 0) for row in y])


@given(seeds, st.lists(st.integers(101, 3000), min_size=16, max_size=20), st.booleans())
def test_snip_side_by_side_takes_unequal_lengths(seed, lengths, decreasing):
    rows = [spectra(1, n, seed + i, "f4")[0] for i, n in enumerate(lengths)]
    block = Block(np.concatenate(rows), offsets_of(np.array(lengths)))
    ours = METHODS["snip"](m=50, decreasing=decreasing, epsilon=0)._estimate(block)
    assert_array_equal(ours, np.concatenate([plain.snip(y, 50, decreasing, 0) for y in rows]))


@given(
    seeds,
    st.integers(3, 200) | st.integers(1000, 9000),
    st.none() | st.integers(1, 300),
    st.booleans(),
    st.sampled_from([0, 1e-5, 1e-3, 0.02]),
    st.sampled_from(["f4", "f8"]),
)
def test_snip_equals_plain_numpy(seed, points, m, decreasing, epsilon, dtype):
    y = spectra(3, points, seed, dtype)
    ours = estimate_baseline(y, "snip", m=m, decreasing=decreasing, epsilon=epsilon)
    assert_array_equal(ours, [plain.snip(row, m, decreasing, epsilon) for row in y])


@pytest.mark.filterwarnings("ignore:The peaks never come down")  # auto, on a few dozen points
@pytest.mark.parametrize("name", METHODS)
@given(
    seed=seeds, lengths=st.lists(st.integers(0, 12) | st.integers(0, 700), min_size=1, max_size=20)
)
def test_spectra_of_any_lengths_share_a_block_without_changing_a_bit(name, seed, lengths):
    rows = [spectra(1, n, seed + i)[0] for i, n in enumerate(lengths)]
    axes = [np.arange(n) ** 1.1 + i for i, n in enumerate(lengths)]
    block = Block(np.concatenate(rows), offsets_of(np.array(lengths)), np.concatenate(axes), True)
    alone = [estimate_baseline(y, name, mz=mz) for y, mz in zip(rows, axes, strict=True)]
    assert_array_equal(METHODS[name]()._baselines(block), np.concatenate(alone))


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_many_threads_at_once_get_the_same_bits(name):
    inputs = [spectra(9, 2000 + i, i) for i in range(48)]
    with ThreadPoolExecutor(16) as pool:
        together = list(pool.map(lambda y: estimate_baseline(y, name), inputs))
    for y, result in zip(inputs, together, strict=True):
        assert_array_equal(result, estimate_baseline(y, name))


@pytest.mark.filterwarnings("ignore:some peaks have")
@given(seeds, st.integers(3, 300), st.integers(1, 50), st.sampled_from([3, 1000]))
def test_maxima_prominences_and_widths_are_scipys(seed, points, reach, levels):
    y = np.random.default_rng(seed).integers(0, levels, points).astype(float)
    tops, about = signal.find_peaks(y, prominence=0, wlen=2 * reach + 1)
    assert_array_equal(_maxima(y), tops)
    assert_array_equal(heights := kernels.prominences(y, tops, reach), about["prominences"])
    widths = signal.peak_widths(y, tops, wlen=2 * reach + 1)[0]
    assert_allclose(kernels.widths_at(y, tops, y[tops] - heights / 2), widths, atol=1e-12)


@given(seeds, st.lists(st.integers(0, 200), min_size=1, max_size=6), st.booleans())
def test_dropping_zeros_keeps_every_other_point_with_its_mz(seed, lengths, own_axes):
    rng, lengths = np.random.default_rng(seed), lengths if own_axes else lengths[:1] * len(lengths)
    values = rng.choice(np.array([0, 0, 0, -0.0, 1e-45, -2, np.nan, np.inf], "f4"), sum(lengths))
    mz = rng.random(sum(lengths) if own_axes else lengths[0])
    block = Block(values, offsets_of(np.array(lengths)), mz, own_axes)
    dropped = without_zeros(block)
    for row in range(len(block)):
        x, y = block.row(row)
        assert_array_equal(dropped.row(row), [x[y != 0], y[y != 0]])


@given(seeds, st.integers(1, 200))
def test_close_pairs_are_counted_as_by_comparing_all(seed, count):
    rising = np.sort(np.random.default_rng(seed).integers(0, 100, count)).astype(float)
    probes, distances = np.arange(0, count, 3), np.array([0, 0.5, 1, 7, 40, 1e3])
    later = np.arange(count) > probes[:, None]
    expected = [(later & (rising - rising[probes, None] <= d)).sum() for d in distances]
    assert_array_equal(kernels.pairs_within(rising, probes, distances), expected)


@given(seeds, st.integers(1, 200), st.booleans())
def test_pooled_peaks_are_counted_and_averaged_as_by_numpy(seed, count, in_order):
    rng = np.random.default_rng(seed)
    rising, centres = np.sort(rng.integers(0, 100, count)) / 2, rng.integers(-9, 60, 30) / 1
    centres, shifts = np.sort(centres) if in_order else centres, np.array([-3, 1.5, 0, 40])
    ranks = kernels.ranks_around(rising, centres, shifts)
    assert_array_equal(ranks, np.searchsorted(rising, centres + shifts[:, None]))
    parts = (rising[a:b] if b > a else c for a, b, c in zip(*ranks[:2], centres, strict=True))
    assert_allclose(
        kernels.means_between(rising, ranks, centres), list(map(np.mean, parts)), 0, 1e-12
    )
    gaps = np.diff(rising, prepend=-np.inf).clip(max=1.2)
    assert_allclose(kernels.capped_gaps(rising, 1.2), np.append(0, gaps.cumsum()))
    tents = (1 - np.abs(np.arange(52) - rising[:, None])).clip(0)
    assert_allclose(kernels.linear_bins(rising, 52), tents.sum(axis=0))


@given(
    seeds, st.integers(1, 70), st.sampled_from([0.8, 1.7, 4]), st.sampled_from([1e-30, 1, 1e200])
)
def test_sparse_peaks_are_measured_side_by_side_as_each_alone(seed, count, sigma, unit):
    rng, at = np.random.default_rng(seed), np.arange(-20, 21.0)
    centres, heights = rng.uniform(-0.5, 0.5, count), rng.lognormal(3, 1.5, count) + 2
    curves = heights[:, None] * np.exp(-0.5 * ((at - centres[:, None]) / sigma) ** 2)
    kept, places = curves > 1, 1000 + 100.0 * np.arange(count)
    mz, y = (places[:, None] + at)[kept], unit * curves[kept]
    grid = np.array([0, 1e4]), np.full(2, sigma, float), np.ones(2), 0.0
    together, *_ = kernels.pick_sparse_peaks(y, np.array([0, len(y)]), mz, *grid)
    ends = offsets_of(kept.sum(axis=1))
    alone = [
        kernels.pick_sparse_peaks(y[a:b], np.array([0, b - a]), mz[a:b], *grid)[0][0]
        for a, b in itertools.pairwise(ends)
    ]
    assert_array_equal(together[:, [0, 1, 3]], np.array(alone)[:, [0, 1, 3]])  # 2 is the noise
    whole = heights > 200  # the threshold has cut little off these
    assert_allclose(together[whole, 0], (places + centres)[whole], 0, 0.01 * sigma)
    assert_allclose(
        together[whole][:, [1, 3]] / [unit, 1], np.c_[heights, 0 * heights + 1][whole], 0.02
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("lam", [1e6, 1e4, 20])
def test_spectra_that_need_more_solves_are_regrouped_without_changing_a_bit(
    monkeypatch, lam, dtype
):
    """Pieces too long for a soft curve make poor guesses, so every stage gets some spectra."""
    y = spectra(60, 3000, dtype=dtype)
    expected = [Baseline().asls(row, lam, 0.01, max_iter=14, tol=0)[0] for row in y]
    monkeypatch.setattr("massflow.kernels.asymmetric.piece_length", lambda *_: 64)
    ours = estimate_baseline(y, "asls", lam=lam)
    assert_allclose(ours, expected, rtol=0, atol=1e-6 * y.max())
    assert_array_equal(ours, [estimate_baseline(row, "asls", lam=lam) for row in y])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["asls", "arpls"])
@pytest.mark.parametrize("points", [10_001, 48_002, 2**19 + 1])
def test_a_spectrum_alone_gets_the_bits_that_it_gets_in_a_group_of_any_width(name, points):
    y = spectra(3, points)
    assert_array_equal(estimate_baseline(y, name), [estimate_baseline(row, name) for row in y])
