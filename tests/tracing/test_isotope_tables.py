import json
import tracemalloc
import zipfile
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from isotope_peer import corrector
from numpy.testing import assert_allclose, assert_array_equal

from massflow import FormatError, MassflowWarning, Slide, feature_table, open_slide
from massflow.core.units import Width
from massflow.tables import writing
from massflow.tables.compound import Compound
from massflow.tables.compound_list import read_compounds
from massflow.tables.table import FeatureTable

SHEETS = ["Raw", "Corrected", "Ratios", "% label", "Abundances"]
TRACED = (
    "name,mz,tolerance,formula,labels,amount,response\n"
    "lactate,89.024,0.3,C3H5O3,3,,0.5\nstandard,95.5,0.3,,,20,\nmalate,133.014,0.3,C4H5O5,4,,\n"
)


@pytest.fixture
def traced(tmp_path):
    (tmp_path / "list.csv").write_text(TRACED)
    return read_compounds(tmp_path / "list.csv")


def table_of(areas, compounds):
    places = np.column_stack([np.arange(len(areas)) - 1, np.ones((len(areas), 2), int)])
    record = {"metadata": {}}
    return FeatureTable(
        np.asarray(areas), places, tuple(compounds), ("ok",) * len(compounds), record
    )


def test_the_layers_follow_their_definitions(traced):
    matrices = [np.array(corrector(f).correction_matrix) for f in ("C3H5O3", "C4H5O5")]

    def areas(lactate, standard, malate):
        return [*matrices[0] @ lactate, standard, *matrices[1] @ malate]

    standards = [
        table_of([areas([100, r, 0, 0], 1, [5, 0, 0, 0, 0]), [0] * 10], traced) for r in (4, 6)
    ]
    raw = np.array(
        [areas([60, 0, 10, 30], 8, [1, 0, 0, 0, 3]), areas([50, 1, 0, 0], 0, [0] * 5)] * 2
    )
    raw[2, 1] = nan = np.nan
    table, compounds = table_of(raw, traced), np.s_[:3, [3, 4, 5]]
    found = table.with_background(*standards).layers()
    assert list(found) == SHEETS
    assert_array_equal(found["Raw"], raw)
    assert_allclose(found["Corrected"][0], [60, 0, 10, 30, 8, 1, 0, 0, 0, 3], atol=1e-9)
    assert_allclose(found["Ratios"][0], [0.6, 0, 0.1, 0.3, 1, 0.25, 0, 0, 0, 0.75], atol=1e-9)
    assert_allclose(
        found["% label"][compounds], [[37, 0, 75], [0, nan, nan], [nan, 0, 75]], atol=1e-9
    )
    assert_allclose(found["Abundances"][compounds], [[500, 20, 10], [nan] * 3, [nan, 20, 10]])
    assert_allclose(table.layers()["% label"][0, :4], 40)


def test_layers_need_whole_series_and_a_standard_for_abundances(traced):
    lactate, broken = table_of(np.ones((1, 4)), traced[:4]), table_of(np.ones((1, 9)), traced[1:])
    assert list(lactate.layers()) == SHEETS[:4]
    with pytest.raises(ValueError, match=r"lactate needs all of M\+0 to M\+3"):
        broken.layers()
    assert "Ratios" not in broken.to_anndata().layers
    with pytest.raises(ValueError, match="this table's list"):
        lactate.with_background(broken)
    with pytest.warns(MassflowWarning, match="M.0 of lactate"):
        lactate.with_background(table_of(np.zeros((2, 4)), traced[:4]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_files_hold_the_layers_whatever_the_blocks(traced, tmp_path, monkeypatch, dtype):
    areas = np.random.default_rng(0).lognormal(0, 9, (23, 10)).astype(dtype)
    areas[3], areas[5, [0, 9]] = 0, np.nan
    table = table_of(areas, traced)
    expected = table.layers()
    monkeypatch.setattr("massflow.tables.view._BLOCK_CELLS", 90)
    monkeypatch.setattr(writing, "_XML_CELLS", 30)
    for name in ("t.xlsx", "t.h5ad"):
        table.save(tmp_path / name)
    sheets, data = pd.read_excel(tmp_path / "t.xlsx", None), anndata.read_h5ad(tmp_path / "t.h5ad")
    assert list(sheets) == [*SHEETS, "Processing"]
    assert list(sheets["Ratios"]) == ["x", "y", "z", *table.names]
    assert list(sheets["% label"])[3:] == ["lactate", "standard", "malate"]
    assert list(data.var["compound"]) == ["lactate"] * 4 + ["standard"] + ["malate"] * 5
    for name, layer in expected.items():
        cells = sheets[name].to_numpy(dtype)
        assert_array_equal(cells[:, :3], table.coordinates)
        assert_allclose(cells[:, 3:], layer if name in SHEETS[:3] else layer[:, 3:6], 1e-12)
        assert_allclose(data.layers[name], layer, 1e-12)
        assert_allclose(table.to_anndata().layers[name], layer, 1e-12)


def test_names_stay_text_in_a_workbook(tmp_path):
    names = ["=1+1", "#N/A", "1e5", "</sheetData>&", "Häm\x07"]
    table = table_of([[1, 2, 3, 4, np.inf]], [Compound(name, 100, Width(1)) for name in names])
    table.record["metadata"] = {"=cmd": "=HYPERLINK(1)", "long": list(range(10**5))}
    with np.errstate(invalid="ignore"):
        table.save(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert list(book["Raw"].values) == [
        ("x", "y", "z", *names[:4], "Häm\ufffd"),
        (-1, 1, 1, 1, 2, 3, 4, "#NUM!"),
    ]
    assert {cell.data_type for cell in book["Ratios"][1]} == {"s"}
    assert ("=cmd", "=HYPERLINK(1)") in [row[:2] for row in book["Processing"].values]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        assert not any(b"<f>" in archive.read(member) for member in archive.namelist())


def test_the_spectra_of_a_folder_keep_their_names_in_a_workbook(tmp_path):
    (folder := tmp_path / "spectra").mkdir()
    for height, name in enumerate(("=a&b", "c"), 1):
        (folder / f"{name}.csv").write_text("".join(f"{i}.5,{height}\n" for i in range(40)))
    feature_table(open_slide(folder), [("a", 20.5, 5, False)]).save(tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx")["Raw"].iter_rows(min_row=2))
    assert [(row[0].value, row[-1].value) for row in rows] == [("=a&b.csv", 10), ("c.csv", 20)]
    assert rows[0][0].data_type == "s"


@pytest.mark.slow
def test_a_workbook_is_written_in_bounded_memory(traced, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_XML_CELLS", 2000)
    monkeypatch.setattr("massflow.tables.areas.RUN_CELLS", 20_000)
    table_of(np.ones((1, 10), np.float32), traced).save(tmp_path / "first.xlsx")
    table = table_of(np.ones((50_000, 10), np.float32), traced)
    tracemalloc.start()
    table.save(tmp_path / "t.xlsx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < table.areas.nbytes
    assert openpyxl.load_workbook(tmp_path / "t.xlsx", read_only=True)["Ratios"].max_row == 50_001


def test_a_table_too_large_for_a_sheet_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setattr("massflow.features.extraction.Extraction.into", None)
    np.savez("tall.npz", intensity=np.zeros((2**20, 2), np.uint8), mz=[1.5, 2.5])
    assert "1,048,576 pixels" in cli("features", "tall.npz", "t.xlsx", status=1).stderr
    Path("wide.csv").write_text("mz,Da\n" + "".join(f"{i + 1},0.1\n" for i in range(16_382)))
    Path("in.csv").write_text("mz,y\n1.5,2\n2.5,3\n")
    error = cli("features", "in.csv", "t.xlsx", "--compounds", "wide.csv", status=1).stderr
    assert "16,382 windows" in error
    assert ".h5ad" in error
    with pytest.raises(FormatError, match="room for"):
        table_of(np.zeros((2**20, 1)), [Compound("a", 1, Width(1))]).save("t.xlsx")
    assert not Path("t.xlsx").exists()


def test_isotopologues_are_not_sought_along_time(traced):
    run = Slide(np.ones((1, 99)), 60.0 + np.arange(99), metadata={"axis_name": "time (s)"})
    with pytest.raises(ValueError, match="correct_isotopes"):
        feature_table(run, traced)


def test_known_label_fractions_come_back_from_a_simulated_slide(cli):
    """Isotopes are drawn atom by atom, and the peaks lie on a sloping background."""
    rng, mz, molecules = np.random.default_rng(2), np.arange(86, 98, 0.005), 400_000
    truth = rng.dirichlet([3, 1, 1, 3], 6)
    truth[-1] = [0.96, 0.04, 0, 0]  # a standard with something else at M+1
    spectra = 3000 - 20 * mz + rng.normal(0, 5, (len(truth), len(mz)))
    for spectrum, fractions in zip(spectra, truth, strict=True):
        labels = rng.choice(4, molecules, p=fractions)
        carbon = rng.binomial(labels, 0.99) + rng.binomial(3 - labels, 0.0107)
        oxygen = rng.multinomial(3, [0.99757, 0.00038, 0.00205], molecules) @ [0, 1.0042, 2.0042]
        hydrogen = rng.binomial(5, 0.000115, molecules)
        masses = 89.024 + 1.00335 * carbon + oxygen + 1.0063 * hydrogen
        peaks = [*zip(*np.unique(masses, return_counts=True), strict=True), (95.5, molecules / 4)]
        for centre, count in peaks:
            spectrum += count * np.exp(-(((mz - centre) / 0.04) ** 2) / 2)
    Path("list.csv").write_text(TRACED.partition("malate")[0])
    Path("r.toml").write_text('[[steps]]\nstep = "smooth"\nmethod = "gaussian"')
    Slide(spectra, mz).save("slide.imzML")
    Slide(spectra[-1:], mz).save("plain.imzML")
    cli("features", "slide.imzML", "t.xlsx", "--compounds", "list.csv", "--recipe", "r.toml")
    sheets = {name: s.to_numpy()[:, 3:] for name, s in pd.read_excel("t.xlsx", SHEETS).items()}
    assert_allclose(sheets["Ratios"][:, :4], truth, atol=0.003)  # four deviations of the draw
    assert_allclose(sheets["% label"][:, 0], 100 * (1 - truth[:, 0]), atol=0.3)
    assert_allclose(sheets["Abundances"][:, 0], 4 * 20 / 0.5, rtol=0.003)
    raw = sheets["Raw"][:, :4]
    assert abs(raw / raw.sum(axis=1, keepdims=True) - truth).max() > 0.01
    notes = [row[:2] for row in openpyxl.load_workbook("t.xlsx")["Processing"].values]
    assert {("Step 1", "smooth"), ("method", "gaussian"), ("lactate M+3", "ok")} <= set(notes)

    cli(
        "features",
        "slide.imzML",
        "t.h5ad",
        "--compounds",
        "list.csv",
        "--unlabelled",
        "plain.imzML",
    )
    data = anndata.read_h5ad("t.h5ad")
    assert_allclose(data.layers["% label"][:, 0], 100 * (1 - truth[:, 0] / 0.96), atol=0.3)
    assert json.loads(data.uns["massflow"])["unlabelled"] == ["plain.imzML"]
