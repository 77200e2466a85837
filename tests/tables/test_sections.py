"""The separate pieces of tissue on a slide, against drawn truths and real slides."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.section_scenes import SCENES, agreement, cores, sections_in
from massflow import process
from massflow.core.grid import cube_coordinates
from massflow.tables.lattice import Lattice
from massflow.tables.sections import find_sections


@pytest.mark.parametrize("name", SCENES)
def test_each_section_is_found_whole_also_in_a_mirror(name):
    truth = SCENES[name](np.random.default_rng(0))
    for each in truth, truth[::-1], truth[:, ::-1], truth.T:
        found = sections_in(each)
        assert found.max() == truth.max() and agreement(each, found) > 0.98
        assert not found[each == 0].any()


def test_cores_are_numbered_in_reading_order_and_stay_apart_in_a_crop():
    truth = cores(np.random.default_rng(1), 9, 2)
    assert_array_equal(sections_in(truth), truth)
    found = sections_in(crop := truth[14:, :-14])  # through the middle of seven cores
    assert found.max() == 16 and (found == crop)[crop > 0].mean() > 0.99


def test_two_cores_that_overlap_are_two():
    y, x = np.indices((30, 50))
    found = sections_in((np.hypot(x - 15, y - 15) < 10) | (np.hypot(x - 33, y - 15) < 10))
    assert (found.max(), found[15, 15], found[15, 33]) == (2, 1, 2)


def test_a_speck_is_no_section_but_a_crumb_at_its_edge_belongs_to_one():
    tissue = np.zeros((60, 90), bool)
    tissue[10:50, 10:50] = tissue[20:22, 51:53] = True
    expected = tissue.astype(int)
    tissue[5:7, 70:72] = tissue[40:44, 70:74] = True
    assert_array_equal(sections_in(tissue), expected)
    assert not sections_in(np.zeros((5, 5))).any()


def test_a_section_lies_in_one_measured_area_and_one_plane():
    x = (places := cube_coordinates((8, 21)))[:, 0]
    tissue = np.ones(len(places), bool)
    assert_array_equal(find_sections(Lattice.of(places), tissue, x // 12), 1 + x // 12)
    apart = find_sections(Lattice.of(places[x != 9]), tissue[x != 9])
    assert_array_equal(apart, 1 + (x[x != 9] > 9))
    stack = np.vstack([places, np.add(places, (0, 0, 1))])
    assert_array_equal(find_sections(Lattice.of(stack), np.tile(tissue, 2)), stack[:, 2])


@pytest.mark.filterwarnings("ignore::massflow.MassflowWarning")
@pytest.mark.parametrize(("name", "count"), [("colonies_a", 2), ("colonies_b", 3), ("bladder", 1)])
def test_the_sections_of_real_slides(public, name, count):
    from scipy import ndimage

    pixels = process(public.slide(name)).pixels
    measured = np.zeros((pixels.y.max() + 1, pixels.x.max() + 1), bool)
    measured[pixels.y, pixels.x] = True
    pixels["area"] = ndimage.label(measured)[0][pixels.y, pixels.x]
    assert pixels.section.max() == count == pixels.groupby(["section", "area"]).ngroups
    assert pixels.section[pixels.tissue].notna().mean() > 0.999
    assert pixels.section[~pixels.tissue].isna().all()
