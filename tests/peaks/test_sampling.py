"""Learning shares one sample of each slide, and no result depends on whether that is kept."""

import gc
import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from massflow import Recipe, Slide, find_features, open_slide
from massflow.core import kept
from massflow.io.imzml.source import IbdSource
from massflow.jobs import Options
from massflow.peaks.picker import Picker
from massflow.quality.diagnosis import check
from massflow.simulation import Scene, Simulation
from massflow.steps.defaults import default_steps

pytestmark = pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "slide.imzML"
    Simulation(Scene(width=36, height=28, points=1500, peaks=20, drift=800)).slide().save(path)
    return path


def learned(slide):
    return Recipe(default_steps(False, ())).apply(slide)


@pytest.mark.parametrize("pixels", [1, 5, 63, 1000, 144 * 89])
def test_a_smaller_sample_is_part_of_a_larger_one_and_covers_the_slide(pixels):
    source, before = Slide(np.ones((1, pixels, 2)), [1, 2])._source, set()
    for count in 1, 4, 24, 64, 512, 999, 5000:
        drawn = source.sample(count)
        assert len(drawn) == min(count, pixels) and (np.diff(drawn) > 0).all()
        assert before <= set(drawn.tolist()) <= set(range(pixels))
        assert np.diff(drawn, prepend=-1, append=pixels).max() <= 4 * pixels / len(drawn)
        before = set(drawn.tolist())


def test_learning_reads_and_picks_each_pixel_once(path, monkeypatch):
    slide, counts = open_slide(path), Counter()
    read, pick = IbdSource.read, Picker.pick
    assert len(slide) > 512  # more than the baseline is learned from
    monkeypatch.setattr(
        IbdSource, "read", lambda self, a, b: counts.update(read=b - a) or read(self, a, b)
    )
    monkeypatch.setattr(
        Picker, "pick", lambda self, block: counts.update(picked=len(block)) or pick(self, block)
    )
    aligned = learned(slide)
    check(aligned._data)
    assert len(find_features(aligned)) >= 10
    # The test for a background aligns four pixels, and then measures their noise.
    assert counts == {"read": len(slide), "picked": len(slide) + 8}


def test_results_are_the_same_when_nothing_is_kept_and_from_the_record(path, monkeypatch):
    first = learned(open_slide(path))
    features = find_features(first)
    assert find_features(Recipe.read(first).apply(open_slide(path))) == features
    monkeypatch.setattr(kept, "MOST_BYTES", 0)
    again = learned(open_slide(path))
    assert again.history == first.history and find_features(again) == features


def test_moved_peaks_give_the_features_that_the_warped_spectra_give(path, tmp_path):
    aligned = learned(open_slide(path))
    assert np.ptp(aligned.mass_shift([800])) > 500
    aligned.save(tmp_path / "aligned.zarr")
    moved, warped = (
        np.array([(f.mz, f.right - f.left) for f in find_features(each, 0.2)]).T
        for each in (aligned, open_slide(tmp_path / "aligned.zarr"))
    )
    assert (np.abs(moved[0] - warped[0]) < 0.02 * warped[1]).all()
    assert_allclose(moved[1], warped[1], rtol=0.1)


def test_many_slides_stay_within_the_limit_and_keep_their_peaks(path, monkeypatch):
    def sizes():
        return [size for own in kept._kept.values() for size, _ in own.values()]

    kept.clear()
    monkeypatch.setattr(kept, "MOST_BYTES", 8 * 10**6)
    slides = [learned(open_slide(path)) for _ in range(6)]
    assert sum(sizes()) <= kept.MOST_BYTES
    assert all(slide._source.before in kept._kept for slide in slides)
    assert len(pickle.dumps(slides[-1]._source)) < 10**6
    del slides
    gc.collect()
    assert not sizes()


def test_nothing_is_kept_of_an_array_or_under_a_tight_budget(path):
    slide = open_slide(path)
    sample = slide._source, slide._source.sample(64)
    Options(memory="500MB").learn(len, [sample], "", 1)
    assert not len(slide._source.kept_pixels())
    Options(memory="2GB").learn(len, [sample], "", 1)
    assert_array_equal(slide._source.kept_pixels(), sample[1])
    array = Slide(np.asarray(slide.intensity), slide.mz, slide.coordinates)._source
    Options().learn(len, [(array, sample[1])], "", 1)
    assert not len(array.kept_pixels())
