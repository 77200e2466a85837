"""What an imzML file says of its acquisition, and what other programs need of ours."""

from xml.etree import ElementTree

import numpy as np
import pytest
from imzml_maker import Pair, cv, profiles
from numpy.testing import assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser

from massflow import MassflowWarning, Slide, open_slide

MICROMETRES = ' unitAccession="UO:0000017" unitName="micrometer"'
COMPONENTS = (
    '<componentList count="3"><source order="1">'
    + cv("MS:1000075", "matrix-assisted laser desorption ionization")
    + cv("MS:1000834", "matrix solution", "DHB &amp; &lt;TFA&gt;")
    + '<userParam name="laser" value="{355}"/></source><analyzer order="2">'
    + cv("MS:1000484", "orbitrap")
    + '</analyzer><detector order="3">'
    + cv("MS:1000624", "inductive detector")
    + "</detector></componentList>"
)


def terms(path, within):
    element = ElementTree.parse(path).find(f".//{{*}}{within}")
    found = [*element.findall(".//{*}cvParam"), *element.findall(".//{*}userParam")]
    return {(t.get("name"), t.get("value"), t.get("unitAccession")) for t in found}


def within_scans(texts):
    """An edit that puts one of these into each spectrum's scan."""

    def edit(xml):
        *parts, last = xml.split("</scan>")
        return "".join(f"{p}{text}</scan>" for p, text in zip(parts, texts, strict=True)) + last

    return edit


@pytest.mark.parametrize("stop", ["zarr", "h5", "npz", "imzML"])
def test_the_acquisition_survives_a_round_trip(stop, tmp_path, cli):
    pair = Pair(coordinates=[(i % 3, i // 3) for i in range(6)])
    pair.instrument += COMPONENTS
    pair.settings += cv("IMS:1000053", "absolute position offset x", 1200.5, MICROMETRES)
    pair.settings += cv("IMS:1000410", "meandering")
    before = pair.write(tmp_path)
    cli("convert", before, f"stop.{stop}")
    cli("convert", f"stop.{stop}", after := tmp_path / "back.imzML")
    for part in ("source", "analyzer", "detector"):
        assert terms(after, part) == terms(before, part)
    assert terms(after, "scanSettings") == {
        ("absolute position offset x", "1200.5", "UO:0000017"),
        ("meandering", "", None),
        ("max count of pixels x", "3", None),
        ("max count of pixels y", "2", None),
        ("pixel size x", "50.0", "UO:0000017"),
        ("pixel size y", "50.0", "UO:0000017"),
    }
    pair.check(open_slide(after))
    assert "matrix solution: DHB & <TFA>" in cli("info", after).stdout


def test_the_scan_window_covers_those_of_all_spectra(tmp_path):
    windows = [
        cv("MS:1000501", "scan window lower limit", low) + cv("MS:1000500", "upper", low + 900)
        for low in [99.5] * 39 + [90.25]
    ]
    slide = open_slide(Pair(profiles(40)).write(tmp_path, within_scans(windows)))
    assert slide.metadata["scan_window"] == [90.25, 999.5]
    slide.save(path := tmp_path / "out.imzML")
    assert {value for _, value, _ in terms(path, "scanWindow")} == {"90.25", "999.5"}


def test_the_older_pixel_size_is_an_area_unless_the_extent_says_otherwise(tmp_path):
    old = cv("IMS:1000046", "pixel size", 2500, MICROMETRES)
    with pytest.warns(MassflowWarning, match="pixel size"):
        assert open_slide(Pair(settings=old).write(tmp_path)).metadata["pixel_size"]["y"] == 50
    for side in (50, 2500):
        pair = Pair(settings=old + cv("IMS:1000044", "max dimension x", 3 * side))
        assert open_slide(pair.write(tmp_path)).metadata["pixel_size"]["x"] == side


def test_sections_are_told_apart_by_their_depth(tmp_path):
    pair = Pair(profiles(18), [(i % 3 + 1, i // 3 % 2 + 1) for i in range(18)])
    depths = [f'<userParam name="3DPositionZ" value="{d}"/>' for d in np.repeat([0.5, -2, 10], 6)]
    slide = open_slide(pair.write(tmp_path, within_scans(depths)))
    assert_array_equal(slide.coordinates[:, 2], np.repeat([2, 1, 3], 6))
    assert slide.metadata["z_depths"] == [-2, 0.5, 10]


def test_negative_places_are_shifted_and_a_falling_axis_is_sorted(tmp_path):
    values, path = np.arange(40.0).reshape(2, 20), tmp_path / "out.imzML"
    with pytest.warns(MassflowWarning) as caught:
        Slide(values, 200.0 - np.arange(20), [(-3, 5), (0, 6)]).save(path)
    assert ["shifted" in str(caught[0].message), "sorted" in str(caught[1].message)] == [True] * 2
    with ImzMLParser(path) as peer:
        assert peer.coordinates == [(1, 5, 1), (4, 6, 1)]
        assert_array_equal(peer.getspectrum(1), [np.arange(181, 201), values[1, ::-1]])
