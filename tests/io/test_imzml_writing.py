import hashlib
import uuid
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import spectra
from imzml_maker import Pair, cv, profiles
from numpy.testing import assert_allclose, assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser
from ragged import Ragged

from massflow import MassflowWarning, MSIPreprocessor, Slide, feature_table, open_slide
from massflow.core.per_pixel import BlockStream
from massflow.core.units import Width
from massflow.io import imzml
from massflow.tables.compound import Compound


def terms(path, within):
    element = ElementTree.parse(path).find(f".//{{*}}{within}")
    return {term.get("accession"): term.attrib for term in element.findall(".//{*}cvParam")}


@pytest.mark.parametrize("own_axes", [False, True])
def test_pyimzml_reads_values_and_description(own_axes, tmp_path):
    name = 'A <b> & "c" µ 脳'
    pair = Pair(profiles(6, own_axes, 200), zipped=True, group=cv("MS:1000129", "negative scan"))
    slide = open_slide(pair.write(tmp_path))
    slide.metadata["instrument"] = name
    corrected = MSIPreprocessor.baseline_correction(slide, "snip", m=9)[0]
    corrected.save(path := tmp_path / "out.imzML")
    with ImzMLParser(path) as peer:
        assert peer.coordinates == pair.coordinates
        assert (peer.polarity, peer.spectrum_mode) == ("negative", "profile")
        for i, pixel in enumerate(corrected):
            assert_array_equal(peer.getspectrum(i)[0], pair.spectra[i][0], strict=True)
            assert_array_equal(peer.getspectrum(i)[1], pixel.intensity, strict=True)
    content, ibd = terms(path, "fileContent"), path.with_suffix(".ibd").read_bytes()
    assert {"MS:1000128", "IMS:1000031" if own_axes else "IMS:1000030"} <= content.keys()
    assert uuid.UUID(content["IMS:1000080"]["value"]).bytes == ibd[:16]
    assert content["IMS:1000091"]["value"].lower() == hashlib.sha1(ibd).hexdigest()
    groups = terms(path, "referenceableParamGroupList")
    assert {"MS:1000128", "MS:1000576", "IMS:1000101"} <= groups.keys()
    size = terms(path, "scanSettings")["IMS:1000046"]
    assert (float(size["value"]), size["unitAccession"]) == (50, "UO:0000017")
    assert terms(path, "instrumentConfiguration")["MS:1000031"]["value"] == name
    assert "MS:1000593" in terms(path, "dataProcessing")
    again = open_slide(path)
    assert (again.metadata, again.history) == (corrected.metadata, corrected.history)


def test_offsets_past_4_gib_are_plain_integers(tmp_path):
    pixels, points, path = 1100, 2**20, tmp_path / "large.imzML"
    slide = Slide(np.broadcast_to(np.float32(0), (pixels, points)), np.arange(points, dtype="f4"))
    imzml.write(
        path, slide._data, BlockStream([slide._source.read(0, 1)])
    )  # the index and one pixel; the ibd is then made sparse
    last = np.random.default_rng(0).random(points, "f4")
    with path.with_suffix(".ibd").open("r+b") as ibd:
        ibd.seek(16 + 4 * points * pixels)
        ibd.write(last.tobytes())
    with ImzMLParser(path) as peer:
        assert peer.intensityOffsets[-1] > 2**32
        assert_array_equal(peer.getspectrum(pixels - 1)[1], last)
    assert_array_equal(open_slide(path)[-1].intensity, last)


def peer_spectra(path):
    with ImzMLParser(path) as peer:
        return peer, [peer.getspectrum(i) for i in range(len(peer.coordinates))]


def sparse_slide(form):
    """30 pixels that fill a hundredth of 20,000 points."""
    rng, mz = np.random.default_rng(0), np.linspace(400, 900, 20_000)
    matrix, shape = np.zeros((30, len(mz)), "f4"), [1] if "centroids" in form else [1, 4, 6, 4, 1]
    for row in matrix[1:]:
        for at in rng.choice(np.arange(0, len(mz) - 10, 10), 200 // len(shape), replace=False):
            row[at : at + len(shape)] = rng.uniform(5, 50) * np.array(shape)
    if form == "centroids among NaN":
        matrix[matrix == 0] = np.nan
    kind = {"spectrum_type": "centroid"} if "centroids" in form else {}
    slide = Slide(matrix[None], mz, metadata={"polarity": "negative", **kind})
    return slide.resample(0.02) if "resampled" in form else slide


@pytest.mark.filterwarnings(
    "ignore:.*NaN", "ignore:Resampling has summed", "ignore:The spectra are centroids"
)
@pytest.mark.parametrize(
    "form",
    ["centroids", "centroids among NaN", "resampled centroids", "profiles", "resampled profiles"],
)
def test_sparse_spectra_on_a_shared_axis_are_written_without_their_zeros(form, tmp_path):
    (slide := sparse_slide(form)).save(path := tmp_path / "out.imzML")
    (peer, written), centroids = peer_spectra(path), "centroids" in form
    for pixel, (mz, y) in zip(slide, written, strict=True):
        assert_array_equal(mz, pixel.mz_list[pixel.intensity > 0])
        assert_array_equal(y, pixel.intensity[pixel.intensity > 0])
    assert path.with_suffix(".ibd").stat().st_size == 16 + 12 * sum(len(y) for _, y in written)
    assert "IMS:1000031" in terms(path, "fileContent")
    assert peer.polarity == "negative"
    assert peer.spectrum_mode == ("centroid" if centroids else "profile")
    again = open_slide(path)
    assert str(again._data.kind) == ("centroids" if centroids else "profile with zeros dropped")
    ions = [Compound(f"c{at}", at, Width(20.0), baseline=False) for at in (450, 600, 850)]
    if form != "centroids among NaN":
        assert_allclose(*(feature_table(each, ions).areas for each in (again, slide)), rtol=1e-4)


def test_centroids_that_fill_their_shared_axis_keep_it(tmp_path):
    matrix = np.random.default_rng(0).poisson(1, (1, 20, 50)).astype("f4")
    slide = Slide(matrix, np.arange(50) ** 1.5 + 100, metadata={"spectrum_type": "centroid"})
    slide.save(tmp_path / "out.imzML")
    assert_array_equal([y for _, y in peer_spectra(tmp_path / "out.imzML")[1]], matrix[0])


@pytest.mark.parametrize("own_axes", [False, True])
def test_no_centroid_is_written_that_is_not_finite(own_axes, tmp_path):
    rows, mz = spectra(3, 200), np.linspace(400, 900, 200)
    rows[0, 7], rows[1, 9], rows[2] = np.nan, np.inf, np.nan
    axes = [mz + own_axes * row / 100 for row in range(3)]
    slide = Ragged(axes, list(rows)).slide() if own_axes else Slide(rows[None], mz)
    slide.metadata["spectrum_type"] = "centroid"
    with pytest.warns(MassflowWarning, match=f"202 .* {'left out' if own_axes else 'as 0'}"):
        slide.save(path := tmp_path / "out.imzML")
    for axis, row, (at, y) in zip(axes, rows, peer_spectra(path)[1], strict=True):
        kept = np.isfinite(row)
        assert_array_equal(at, axis[kept] if own_axes else axis)
        assert_array_equal(y, row[kept] if own_axes else np.where(kept, row, 0))
