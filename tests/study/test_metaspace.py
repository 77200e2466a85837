"""An export that METASPACE would not take is named before the work."""

import numpy as np
import pytest
from pyimzml.ImzMLParser import ImzMLParser

from massflow import MassflowWarning, Slide, open_slide
from massflow.jobs import Options
from massflow.study import learning, metaspace

CENTROIDS = {"spectrum_type": "centroid"}


def alike(height, width, points):
    """A large slide that takes no memory."""
    cube = np.broadcast_to(np.ones(points, "f4"), (height, width, points))
    return Slide(cube, np.linspace(100, 1100, points), metadata=CENTROIDS)._data


def test_a_wide_bounding_box_is_named_before_anything_is_learned(cli, monkeypatch):
    heights = np.random.default_rng(0).uniform(500, 1000, (30, 3))
    places = [*((x, 1) for x in range(1, 30)), (3000, 1501)]
    Slide(heights, [300.1, 450.2, 600.3], places, metadata=CENTROIDS).save("far.zarr")

    def stop(*arguments):
        raise ValueError("The work began.")

    monkeypatch.setattr(learning, "_learn_steps", stop)
    for export, told in (("imzML", True), ("zarr", False)):
        said = cli("process", "far.zarr", "--out-dir", export, "--export", export, status=1).stderr
        before = said.partition("The work began.")[0]
        assert ("METASPACE, with a bounding box of 3,000 x 1,501" in before) == told


def test_the_limit_on_spectra():
    metaspace.check_limits(alike(1000, 2000, 3), None, Options())
    with pytest.warns(MassflowWarning, match="2,001,000 spectra"):
        metaspace.check_limits(alike(1000, 2001, 3), None, Options())


def test_the_limit_on_size_allows_for_the_mz_range():
    slide = alike(500, 1000, 15_000)  # of 4 bytes each
    with pytest.warns(MassflowWarning, match="about 30 GB"):
        metaspace.check_limits(slide, None, Options())
    metaspace.check_limits(slide, [None, 600], Options())


@pytest.mark.parametrize("kind", [[], ["--centroids"]])
def test_the_estimate_is_near_the_size_of_the_exported_spectra(cli, kind):
    cli("simulate", "slide.imzML", "--width", 12, "--height", 10, *kind)
    cli("process", "slide.imzML", "--out-dir", "study", "--export", "imzML")
    estimate = metaspace.exported_bytes(open_slide("slide.imzML")._data, None, Options())
    with ImzMLParser("study/slide.imzML") as peer:
        last = peer.getspectrum(len(peer.coordinates) - 1)[1]
        assert estimate == pytest.approx(peer.intensityOffsets[-1] + last.nbytes, rel=0.1)
