"""Deisotoping, on tables whose ions have known formulas and molmass's own isotope patterns."""

from dataclasses import replace

import molmass
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import envelopes
from benchmarks.envelopes import CHAIN, ELEMENTS, SHAPE, lipid, peptide, peptides, scene
from massflow import Slide, process
from massflow.core.grid import cube_coordinates
from massflow.core.units import Width
from massflow.tables.areas import Overlaps
from massflow.tables.cells import of_matrix
from massflow.tables.compound import Compound
from massflow.tables.envelopes import envelope
from massflow.tables.isotope_peaks import find_isotope_peaks
from massflow.tables.table import FeatureTable


def table_of(made):
    windows = zip(made.mz.tolist(), made.halves.tolist(), strict=True)
    compounds = tuple(Compound(f"mz_{mz:.4f}", mz, Width(half), False) for mz, half in windows)
    return FeatureTable(made.areas, cube_coordinates(SHAPE), compounds, ("ok",) * len(made.mz), {})


def assert_one_column_each(made, charge=1):
    found = made.search()
    assert_array_equal(np.flatnonzero(found.parents < 0), np.sort(made.firsts))
    assert_array_equal(found.scores > 0, found.parents >= 0)
    assert set(found.parents) == {-1, *made.firsts} and set(found.charges) == {charge}


@pytest.mark.parametrize(("formula", "group"), [(lipid(38, 4), ""), ("C42H82NO8PK", "K")])
def test_the_model_is_near_the_pattern_of_a_real_formula(formula, group):
    true = molmass.Formula(formula)
    model = envelope(true.monoisotopic_mass, group)
    shares = np.bincount(model.units, model.terms[0])[:3]
    assert_allclose(shares, [peak.fraction for peak in true.spectrum().values()][:3], rtol=0.1)


@pytest.mark.parametrize("power", [40_000, 400_000])
@pytest.mark.parametrize("name", ELEMENTS)
def test_an_ion_with_another_element_leaves_its_monoisotopic_column(name, power):
    assert_one_column_each(scene([ELEMENTS[name]], power=power))


def test_a_resolved_15n_peak_is_marked():
    made = scene([formula := peptide(900)], power=400_000)
    off = np.abs(made.mz - molmass.Formula(formula).monoisotopic_mass - 0.997035)
    assert off.min() < 1e-3 and made.search().parents[off.argmin()] == made.firsts[0]


@pytest.mark.parametrize("charge", range(1, 7))
def test_peptides_and_small_proteins_leave_one_column_each(charge):
    formulas = [*map(peptide, (1500, 3000, 8500, 12_000)), "C257H383N65O77S6"]  # and insulin
    assert_one_column_each(scene(formulas, charge=charge), charge)


def test_a_protein_whose_first_peaks_are_lost_leaves_one_column():
    made = scene([peptide(12_000)])
    found = find_isotope_peaks(made.mz[2:], made.halves[2:], made.areas[:, 2:])
    assert found.parents[0] == -1 and not found.parents[1:].any()


@pytest.mark.parametrize("clipped", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("formula", [lipid(38, 4), ELEMENTS["PC 34:1 [M+K]+"]])
def test_the_peaks_of_a_clipped_parent_are_marked(formula, clipped):
    assert_one_column_each(scene([formula, *peptides(0, 4, 1000)], clipped=clipped))


@pytest.mark.parametrize("noise", [15, 60, 200])
def test_few_isotope_peaks_stay_amid_chemical_noise(noise):
    made = scene(peptides(1, 30, 800, 1600), 1, power=3000, ppm=8, noise=noise, spread=1)
    lost, left = made.errors(found := made.search())
    assert lost == 0 and left < 0.05 * np.sum(found.parents < 0)
    assert left < 0.05 * (np.sum(made.owners >= 0) - len(made.firsts))


@pytest.mark.parametrize("step", [0.05, 0.11, 0.3])
def test_a_binned_table_gives_its_own_tolerance(step):
    made = scene(peptides(0, 40), power=5000, ppm=5, step=step)
    lost, left = made.errors(made.search())
    assert made.halves.max() < 0.003 and lost == 0 and left < 0.02 * len(made.mz)


@pytest.mark.parametrize("formulas", [[lipid(38, 4), lipid(38, 3)], CHAIN], ids=["two", "chains"])
def test_an_overlapped_lipid_stays_with_its_own_area_and_image(formulas):
    table = table_of(made := scene(formulas, 3))
    raw = made.areas.copy()
    ready = table.deisotope()
    assert ready.names == [table.names[first] for first in made.firsts]
    assert_allclose(ready.areas.mean(axis=0), made.own.mean(axis=0), rtol=0.1)
    for areas, true in zip(ready.areas.T, made.own.T, strict=True):
        assert np.corrcoef(areas, true)[0, 1] > 0.98
    shares = 1 - made.own.mean(axis=0) / raw[:, made.firsts].mean(axis=0)
    assert shares.max() > 0.05
    assert_allclose(table.ions.isotope_share.to_numpy()[made.firsts], shares, atol=0.04)
    assert_array_equal(table.areas, raw)


def test_a_resolved_neighbour_loses_nothing():
    assert scene([lipid(38, 4), lipid(38, 3)], power=400_000).search().overlaps is None


def test_an_ion_under_an_m_plus_1_peak_stays_with_its_own_area():
    made = scene([lipid(38, 4), lipid(38, 4) + "H"], 3, power=20_000)
    assert made.errors(found := made.search()) == (0, 0)
    assert envelopes.overlap_error(made, found) < 0.1


def test_a_lipid_with_the_height_and_image_of_a_bromine_peak_stays():
    made = scene([lipid(38, 4)])
    one = made.areas[:, :4]
    mz = np.append(made.mz[:2], made.mz[:4] + 2.0146)
    areas = np.column_stack([one[:, :2], 0.97 * one + np.pad(one[:, 2:], [(0, 0), (0, 2)])])
    for half in 0.004, 0.2:
        assert find_isotope_peaks(mz, np.full(6, half), areas).parents[2] == -1


def test_no_more_is_subtracted_than_a_pixel_has():
    overlaps = Overlaps(np.array([2, 2]), np.array([1, 0]), np.array([0.5, -0.1]))
    block = np.array([[0, 10, 8], [0, 10, 3], [90, 10, 8], [0, np.nan, 8], [0, 10, -1]])
    assert_array_equal(overlaps.subtracted(of_matrix(block)).toarray()[:, 2], [3, 0, 8, 8, -1])


@pytest.mark.parametrize("factor", [0, np.nan, 1e-30, 1e30])
def test_the_scale_and_gaps_do_no_harm(factor):
    made = scene(CHAIN)
    expected = made.search().parents if factor > 0 else -1
    assert_array_equal(made.search(made.areas * np.float32(factor)).parents, expected)


def test_ions_that_were_each_scaled_by_themselves_are_not_lost_or_changed():
    made = scene(CHAIN + peptides(0, 6, 300, 700))
    found = made.search(made.areas / made.areas.max(axis=0))
    assert made.errors(found)[0] == 0 and not found.shares[made.firsts].any()


def test_the_order_of_pixels_and_ions_does_not_matter_and_the_areas_are_unchanged():
    made, rng = scene(CHAIN + peptides(0, 5, 1000)), np.random.default_rng(0)
    rows, order = map(rng.permutation, made.areas.shape)
    areas = np.asfortranarray(made.areas[rows][:, order] - 1)
    given_areas, expected = areas.copy(), made.search(made.areas - 1)
    found = find_isotope_peaks(made.mz[order], made.halves[order], areas)
    assert_array_equal(np.append(order, -1)[found.parents], expected.parents[order])
    assert_allclose(found.shares, expected.shares[order], atol=1e-4)
    assert_array_equal(areas, given_areas)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from(list(envelopes.CHANGES)))
def test_marks_survive_cropping_mirroring_and_binning(seed, change):
    made = scene([*CHAIN[:8], *list(ELEMENTS.values())[3:6], *peptides(seed, 5, 1000)], seed)
    changed = envelopes.CHANGES[change](made.areas.reshape(*SHAPE, -1)).reshape(-1, len(made.mz))
    before, after = made.search(), replace(made, areas=changed).search()
    assert made.errors(after)[0] == 0
    assert_array_equal(after.parents, before.parents)


def test_a_slide_of_centroids_is_deisotoped_from_end_to_end():
    made = scene([lipid(38, 4), lipid(38, 3), ELEMENTS["bromine"], peptide(3000)], 3)
    cube = made.areas.reshape(*SHAPE, -1)
    table = process(Slide(cube, made.mz, metadata={"spectrum_type": "centroid"}))
    assert_allclose(table.deisotope().ions.mz, np.sort(made.mz[made.firsts]), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["microarray", "tof_profiles"])
def test_plain_peaks_of_real_peptides_are_marked_and_decoys_are_not(public, name):
    mz, halves, areas = envelopes.columns(process([public.slide(name)]))
    marked = find_isotope_peaks(mz, halves, areas).parents >= 0
    assert marked[envelopes.plain_peaks(mz, areas)].mean() >= 0.9
    assert max(envelopes.decoys(mz, halves, areas).values()) < 0.05


@pytest.mark.slow
def test_faint_peaks_below_a_real_matrix_cluster_are_not_taken_for_its_iron_isotopes(public):
    ions = process([public.slide("tof_profiles")]).ions
    cluster = ions[ions.mz.between(910.9, 915.1)]  # the tallest peak is the third, at 913.02
    assert cluster.isotope_of.tolist() == [None] * 3 + [cluster.name.iloc[2]] * 2


def test_on_the_real_tissue_the_overlap_is_that_of_the_formula(real):
    table = process(real / "tissue_no_zeros.imzML")
    ions, means = table.ions, table.areas.mean(axis=0)
    lower, *uppers = ((ions.mz - mz).abs().argmin() for mz in (885.55, 887.561, 768.55, 790.543))
    first, _, second, *_ = (
        peak.fraction for peak in molmass.Formula(lipid(38, 4)).spectrum().values()
    )
    share = means[lower] * second / first / means[uppers[0]]
    assert ions.isotope_share.iloc[uppers[0]] == pytest.approx(share, abs=0.03)
    assert ions.isotope_of.iloc[uppers].isna().all()  # PI 38:3, PE 38:3 and PE 40:6
