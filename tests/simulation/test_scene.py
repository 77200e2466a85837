import numpy as np
import pytest
from numpy.testing import assert_array_equal

from massflow.simulation import Scene, Simulation


def test_simulated_counts_scatter_around_the_true_baseline():
    simulation = Simulation(Scene(peaks=0, rare_peaks=0, points=500))
    block = simulation.read(0, 300)
    scaled = (block.values - block.baseline) / np.sqrt(block.baseline)
    assert abs(scaled.mean()) < 0.01
    assert abs(scaled.std() - 1) < 0.01
    assert block.matrix(block.baseline)[:, 0].std() > 20


def test_a_huge_simulated_slide_is_lazy_irregular_and_repeatable():
    scene = Scene(width=1000, height=1000, points=100_000)
    slide = Simulation(scene).slide()
    assert 500_000 < len(slide) < 950_000
    assert_array_equal(slide[123_456].intensity, Simulation(scene).read(123_455, 123_457).row(1)[1])


@pytest.mark.parametrize("centroids", [False, True])
def test_simulated_peaks_lie_where_the_stated_drift_puts_them(centroids):
    scene = Scene(8, 6, peaks=6, rare_peaks=0, counts=20_000, drift=3000, centroids=centroids)
    simulation, found = Simulation(scene), []
    true = simulation.peak_mz[simulation.heights.min(axis=0).argmax()]
    for spectrum in simulation.slide():
        near = np.abs(spectrum.mz_list / true - 1) < 0.012
        top = spectrum.mz_list[near][spectrum.intensity[near].argmax()]
        found.append(1e6 * (top / true - 1))
    stated = np.array([simulation.mass_shift(pixel, true) for pixel in range(len(found))])
    assert np.median(np.abs(found - stated)) < 0.15 * stated.std()
