import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from isotope_peer import corrector
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

from massflow import FormatError, MassflowWarning, Slide, correct_isotopes, feature_table
from massflow.core.units import Width
from massflow.tables.compound import Compound
from massflow.tables.compound_list import read_compounds

IONS = [  # the part that takes labels, the rest, the tracer, and its purity by isotope
    ("C6H7O7", "", "13C", [0.01, 0.99]),
    ("C10H16N3O6S", "", "13C", [0, 1]),
    ("C10H15N5O13P3", "", "15N", [0.02, 0.98]),
    ("C3H5O3", "C8H21Si2", "13C", [0.01, 0.99]),
    ("C4H5O5", "", "2H", [0.03, 0.97]),
    ("C3H6O7P", "", "18O", [0.05, 0, 0.95]),
]


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [None, 5e3, 3e4, 1.4e5, 1e6])
@pytest.mark.parametrize(("formula", "rest", "tracer", "purity"), IONS)
def test_the_correction_equals_isocor(formula, rest, tracer, purity, resolution):
    theirs = corrector(formula, rest, tracer, purity, resolution)
    matrix = np.array(theirs.correction_matrix, float)
    truth = np.random.default_rng(0).uniform(1e3, 1e5, len(matrix))
    ours = correct_isotopes(matrix @ truth, formula + rest, tracer, purity[-1], resolution)
    assert_allclose(ours, truth, rtol=1e-8)
    assert_allclose(ours, theirs.correct(list(matrix @ truth))[0], rtol=1e-4)


@pytest.mark.parametrize("resolution", [3e4, 6e4, 1.4e5])
def test_a_doubly_charged_ion_equals_isocor(resolution):
    matrix = np.array(corrector("C10H14N5O13P3", resolution=resolution, charge=2).correction_matrix)
    ours = correct_isotopes(matrix.T.astype(float), "[C10H14N5O13P3]2-", resolution=resolution)
    assert_allclose(ours, np.eye(11), atol=1e-8)


@given(st.integers(1, 60), st.floats(0.9, 1), st.data())
def test_pure_carbon_follows_the_binomial_distribution(atoms, purity, data):
    labels = data.draw(st.integers(0, min(atoms, 12)))
    j = data.draw(st.integers(0, labels))
    k = np.arange(atoms + 1)
    areas = np.convolve(binom.pmf(k, j, purity), binom.pmf(k, atoms - j, 0.0107))[: labels + 1]
    assert_allclose(
        correct_isotopes(areas, f"C{atoms}", purity=purity), k[: labels + 1] == j, atol=1e-9
    )


def test_isotopes_below_the_main_one_count_towards_lower_masses():
    carbon, boron = binom.pmf([0, 1, 2], 2, 0.0107), [0.199, 0.801]
    assert_allclose(correct_isotopes(np.convolve(carbon, boron)[1:], "C2B"), [1, 0, 0], atol=1e-12)


def test_rows_are_corrected_alone_and_gaps_stay_gaps():
    areas = np.random.default_rng(1).uniform(0, 9, (3, 5000, 4)).astype(np.float32)
    areas[0, 1, 3], areas[2, 4999, 0], areas[1, 1] = np.nan, np.inf, [100, 0, 0, 0]
    before, result = areas.copy(), correct_isotopes(areas, "C3H5O3", purity=1)
    assert_array_equal(areas, before)
    assert result.dtype == np.float32
    assert np.isnan(result[[0, 2], [1, 4999]]).all()
    assert np.isnan(result).sum() == 8
    assert result[1, 1, 1] == 0  # negative before it is clamped
    assert_allclose(result[2, 77], correct_isotopes(list(areas[2, 77]), "C3H5O3", purity=1), 1e-6)
    assert np.isnan(correct_isotopes(np.ma.masked_equal([5, 0], 0), "CH4")).all()
    assert correct_isotopes(np.empty((0, 2)), "CH4").shape == (0, 2)


@pytest.mark.parametrize(
    "formula", ["[C6H5O7]3-", "C₆H₅O₇³⁻", "C6 H5 O7", "C3H5O(CO2)3", "C6H5O7D2"]
)
def test_a_formula_is_read_however_it_is_written(formula):
    expected = correct_isotopes([9, 3, 2], "C6H5O7")
    assert_allclose(correct_isotopes([9, 3, 2], formula, "c13"), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], "C6Xx"), "formula 'C6Xx' cannot be read"),
        (([1, 2], "CAT"), "cannot be read"),
        (([1, 2], ""), "cannot be read"),
        (([1, 2], "C99999999999"), "10,000 atoms"),
        (([1, 2, 3], "CH4"), "needs 2 atoms of C, but the formula has 1"),
        (([1, 2], "CH4", "15N"), "formula has 0"),
        (([1, 2], "CH4", "14C"), "no heavy stable isotope"),
        (([1, 2], "CH4", "12C"), "no heavy stable isotope"),
        (([1, 2], "CH4", "13C", 99), "fraction"),
        (([1, 2], "CH4", "13C", 0.0107), "cannot be told apart"),
        (([1, 2], "CH4", "13C", 1, -5), "resolution"),
        (([1, 2], "CSn900", "13C", 1, 1e9), "too many isotopic species"),
        ((1, "CH4"), "last dimension"),
    ],
)
def test_what_cannot_be_corrected_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        correct_isotopes(*arguments)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "list.csv").write_text(text, "utf-8")
        return read_compounds(tmp_path / "list.csv", Width(0.1))

    return read


def test_a_labelled_compound_becomes_its_isotopologues(read):
    *series, plain = read(
        "name;m/z;baseline;formula;Label atoms;tracer;purity;resolution;charge;amount;response\n"
        "ATP;252,4906;no;C10H14N5O13P3;2;N;98 %;140.000;2-;;0,5\n"
        "standard;300,1;;not a formula;;;;;;2,5;\n"
    )
    assert [c.name for c in series] == ["ATP M+0", "ATP M+1", "ATP M+2"]
    assert_allclose([c.mz for c in series], 252.4906 + np.arange(3) * 0.997034894 / 2, 1e-11)
    for k, c in enumerate(series):
        assert (c.parent, c.isotopologue, c.labels, c.baseline) == ("ATP", k, 2, False)
        assert (c.formula, c.tracer, c.purity) == ("C10H14N5O13P3", "15N", 0.98)
        assert (c.resolution, c.charge, c.amount, c.response) == (140_000, 2, None, 0.5)
    assert plain == Compound("standard", 300.1, Width(0.1), amount=2.5)


def test_a_list_without_labels_is_not_expanded(read):
    plain = [Compound("a", 100, Width(0.1))]
    assert read("name,mz,formula,formula,charge,amount\na,100,?,?,?,?") == plain
    assert read("name,mz,labels\na,100,lipid") == plain
    with pytest.warns(MassflowWarning, match="line 2 has labels, but no column is headed formula"):
        assert read("name,mz,labels\na,100,3") == plain


def test_shared_and_long_names_keep_their_isotopologues_apart(read):
    found = read(
        "name,mz,formula,labels\n" + "".join(f"{'a' * 300},{mz},CH4,1\n" for mz in (17, 39))
    )
    assert len({c.name for c in found}) == 4
    assert len({c.parent for c in found}) == 2
    assert max(len(c.name) for c in found) == 255


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("C6Hh7,2", "formula 'C6Hh7' cannot be read"),
        (",2", "no formula"),
        ("C2H6,3", "needs 3 atoms of C"),
        ("C2H6,1.5", "whole number"),
        ("C2H6,-1", "whole number"),
        ("C2H6,1e9", "limit"),
        ("C2H6,2,0.6", "overlap"),
        ("C2H6,2,0.3,2", "overlap"),
        ("[C2H6]2+,2,,3", "charge is 3"),
        ("C2H6,2,,,7", "purity"),
        ("C2H6,2,,,,1", "amount, as in line 2"),
    ],
)
def test_a_faulty_label_is_refused_with_its_line(read, row, message):
    with pytest.raises(FormatError, match=f"list.csv, line 3: .*{message}"):
        read(f"name,mz,formula,labels,tolerance,charge,purity,amount\na,50,,,,,,1\nb,100,{row}")


def test_windows_that_miss_other_elements_isotopes_need_a_resolution(read):
    citrate = "name,mz,formula,labels,tolerance,resolution\na,191.0197,C6H7O7,6,"
    with pytest.raises(FormatError, match=r"line 2.*1\.3% of the ion"):  # 7 x 0.205% x 0.92
        read(citrate + "3 ppm,")
    assert len(read(citrate + "3 ppm,140000")) == len(read(citrate + "20 ppm,")) == 7


def test_doubtful_labels_are_named_with_their_lines(read):
    with pytest.warns(MassflowWarning, match=r"a M\+2 \(line 2\) and b \(line 3\) overlap"):
        read("name,mz,formula,labels\na,115,C4H3O4,4\nb,117.02,,")
    with pytest.raises(FormatError, match=r"line 2.*several charges"):
        read("name,mz,formula,labels\nATP,252.49,C10H14N5O13P3,4")


def test_with_the_resolving_power_other_elements_are_not_subtracted(read):
    listed = "name,mz,tolerance,formula,labels,resolution\ntaurine,124.0074,5ppm,C2H6NO3S,2,"
    windows, carbon = read(listed + "140000"), 0.0107 / 0.9893
    slide = Slide([[1, 2 * carbon, carbon**2 + 0.02]], [each.mz for each in windows])
    table = feature_table(slide, windows, spectrum_type="centroid")
    assert table.layers()["Ratios"][0] == pytest.approx([0.98, 0, 0.02], abs=0.002)
