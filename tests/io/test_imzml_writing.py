import hashlib
import uuid
from xml.etree import ElementTree

import numpy as np
import pytest
from imzml_maker import Pair, cv, profiles
from numpy.testing import assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser

from massflow import MSIPreprocessor, Slide, open_slide
from massflow.core.per_pixel import Tally
from massflow.io import imzml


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
        path, slide._data, Tally([slide._source.read(0, 1)])
    )  # the index and one pixel; the ibd is then made sparse
    last = np.random.default_rng(0).random(points, "f4")
    with path.with_suffix(".ibd").open("r+b") as ibd:
        ibd.seek(16 + 4 * points * pixels)
        ibd.write(last.tobytes())
    with ImzMLParser(path) as peer:
        assert peer.intensityOffsets[-1] > 2**32
        assert_array_equal(peer.getspectrum(pixels - 1)[1], last)
    assert_array_equal(open_slide(path)[-1].intensity, last)
