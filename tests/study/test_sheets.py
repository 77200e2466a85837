import datetime
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pyimzml.ImzMLParser import ImzMLParser

from massflow import FormatError, MassflowWarning, Recipe, Slide, open_slide, process
from massflow.core.grid import cube_coordinates
from massflow.simulation.study import StudyScene
from massflow.study.regions import read_regions
from massflow.study.samples import read_sheet

PLACES = cube_coordinates((2, 3))
SHEETS = {
    "plain": "file,sample,Group,dose\na 1.imzML,007,wild type,1.5\nb.imzML,,Müller,2\n",
    "semicolons": "Study 3;;;\n\nFILE;Sample Name;Group;dose\na 1.imzML;007;wild type;1,5\n"
    "b.imzML;;Müller;2\n;;;\n",
    "tabs": "# made by hand\nGroup\tdose\tFile name\tsample\r\nwild type\t1.5\ta 1.imzML\t007\r\n"
    "Müller\t2\t.\\b.imzML\r\n",
    "numbered": '"","file","sample","Group","dose"\n"1","a 1.imzML","007","wild type",1.5\n'
    '"2","b.imzML","","Müller",2\n',
}


@pytest.fixture
def folder(tmp_path):
    for name in "a 1.imzML", "b.imzML":
        (tmp_path / name).touch()
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", [*SHEETS, "xlsx"])
def test_a_sheet_is_read_as_people_save_it(folder, form, encoding):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in (
            ["Title"],
            ["File", "Sample", "Group", "dose"],
            ["a 1.imzML", "007", "wild type", 1.5],
            ["b.imzML", None, "Müller", 2],
        ):
            book.active.append(row)
        book.save(path := folder / "s.xlsx")
    else:
        (path := folder / "s.csv").write_bytes(SHEETS[form].encode(encoding))
    assert [(s.name, Path(s.input), s.columns) for s in read_sheet(path)] == [
        ("007", folder / "a 1.imzML", {"Group": "wild type", "dose": 1.5}),
        ("b", folder / "b.imzML", {"Group": "Müller", "dose": 2}),
    ]


def read(folder, text, charset="utf-8"):
    (folder / "s.csv").write_bytes(text.encode(charset))
    return read_sheet(folder / "s.csv")


@pytest.mark.parametrize(
    "text",
    [
        "sample,file,group\n#1,a 1.imzML,x\n# a note, on two cells\n%2,b.imzML,y",
        'sample;file;group\n"#1";a 1.imzML\n%2;b.imzML',
        "# sample,file\n-,-\n#1,a 1.imzML\n%2,b.imzML",
        "List of files\nFile name\n#1.imzML\n# b.imzML\n%2.imzML",
    ],
)
def test_a_row_that_names_a_file_is_a_sample(folder, text):
    for name in "#1.imzML", "%2.imzML":
        (folder / name).touch()
    assert [sample.name for sample in read(folder, text)] == ["#1", "%2"]


def test_a_file_can_be_commented_out(folder):
    with pytest.warns(MassflowWarning, match="line 3.*taken for a comment"):
        assert [sample.name for sample in read(folder, "file\na 1.imzML\n#b.imzML")] == ["a 1"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        *((cells, cells) for cells in (["1E5", "2E3"], ["1.1", "1.10"], ["+1", "2"])),
        *((cells, cells) for cells in (["none", "5"], ["mouse # 3", "mouse # 4"])),
        (['="001"', '="2"'], ["001", "2"]),
        (["1E-05", "2.5"], [1e-5, 2.5]),
        (["0", "NA"], [0, None]),
    ],
)
def test_only_what_is_plainly_a_number_becomes_one(folder, cells, expected):
    samples = read(folder, "file,cage\na 1.imzML,{}\nb.imzML,{}".format(*cells))
    assert [sample.columns["cage"] for sample in samples] == expected


def test_a_workbook_gives_what_it_shows(folder):
    shown = {
        "001": (1, "000"),
        "M07": (7, '"M"00'),
        "12-034": (12034, r"00\-000"),
        "7%": (0.07, "0%"),
        "2.5 mg": (2.5, 'General" mg"'),
        "2024-03-01": (datetime.datetime(2024, 3, 1), "yyyy-mm-dd"),
        "TRUE": (True, "General"),
    }
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["sample", "file", "group", "weight", *shown])
    for name, file in (1.1, "a 1.imzML"), (2, "b.imzML"):
        sheet.append([name, file, "control", 1234.567, *(value for value, _ in shown.values())])
        formats = ["0.00", "General", "General", "#,##0.0", *(form for _, form in shown.values())]
        for cell, form in zip(sheet[sheet.max_row], formats, strict=True):
            cell.number_format = form
    sheet.merge_cells("C2:C3")
    book.save(folder / "s.xlsx")
    columns = {"group": "control", "weight": 1234.567} | {text: text for text in shown}
    found = [(sample.name, sample.columns) for sample in read_sheet(folder / "s.xlsx")]
    assert found == [("1.10", columns), ("2.00", columns)]


@pytest.mark.parametrize(
    ("charset", "groups"),
    [
        ("gbk", ["对照组", "肿瘤"]),
        ("cp1251", ["контроль", "опухоль"]),
        ("cp1252", ["hígado", "riñón"]),
        ("cp1252", ["20 µm", "50 µm"]),
        ("cp1252", ["µm", "mm"]),
        ("cp1252", ["Müller", "contrôle"]),
    ],
)
def test_a_sheet_in_a_code_page_is_read_and_shows_how(folder, charset, groups):
    with pytest.warns(MassflowWarning, match=f"which gives '{groups[0]}'"):
        samples = read(folder, "file,group\na 1.imzML,{}\nb.imzML,{}".format(*groups), charset)
    assert [sample.columns["group"] for sample in samples] == groups


@pytest.mark.parametrize("heading", ["ROI", "region", "mask", "tissue mask"])
def test_a_column_that_names_no_files_is_the_users_own(folder, heading):
    (sample,) = read(folder, f"file,{heading}\nb.imzML,cortex")
    assert (sample.columns, sample.regions, sample.mask) == ({heading: "cortex"}, None, None)
    (folder / "drawn.png").touch()
    (sample,) = read(folder, f"file,{heading}\nb.imzML,drawn.png")
    assert not sample.columns and Path(sample.regions or sample.mask).name == "drawn.png"


@pytest.mark.filterwarnings("default:.*becomes sample_region")
def test_no_column_of_the_sheet_gives_way_to_regions_or_to_an_ion(cli):
    Slide._of(StudyScene(3, 16, 12).section(0).slide).save("a.npz")
    Path("r.csv").write_text("x,y,region\n1,1,edge\n")
    Path("s.csv").write_text("file,regions,region,ROI,glucose\na.npz,r.csv,brain,left,high\n")
    call = "process", "--samples", "s.csv", "--out-dir", "out", "--ready", "--resume"
    assert "becomes sample_region" in cli(*call).output
    before, features = pd.read_csv("out/combined/means.csv"), Path("out/features.csv")
    ion = before.columns[-1]
    features.write_text(features.read_text().replace(f",{ion},", ",glucose,"))
    cli(*call)
    means, table = (pd.read_csv(f"out/combined/{name}.csv") for name in ("means", "table"))
    for frame in means, table:
        own = frame[["sample_region", "ROI", "glucose"]].drop_duplicates()
        assert own.to_numpy().tolist() == [["brain", "left", "high"]]
        assert frame.columns[-1].startswith("glucose (m/z ")
    assert_array_equal(means.iloc[:, -1], before[ion])


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("file\na.imzML\nabsent.imzML", "line 3: absent.imzML does not exist"),
        ("file,sample\na.imzML,One\nb.imzML,one", "would both become"),
        ("file,sample\na.imzML,one\n./a.imzML,two", "is the sample one already"),
        ("file,regions\na.imzML,small.png", "is 2 x 2 pixels, but its slide is 9 x"),
        ("file,regions\na.imzML,far.csv", "x=99, y=1"),
        ("sample,file\na,a.imzML\n#2,absent.imzML", "line 3: absent.imzML does not exist"),
        ("file,group\n,control", "names no file"),
        ("slide,group\na.imzML,control", "no header with file"),
    ],
)
def test_a_faulty_sheet_is_refused_before_any_work(cli, slide, sheet, message):
    slide.save("a.imzML")
    slide.save("b.imzML")
    Image.new("RGB", (2, 2)).save("small.png")
    Path("far.csv").write_text("x,y,region\n99,1,a")
    Path("s.csv").write_text(sheet)
    assert message in cli("process", "--samples", "s.csv", "--out-dir", "out", status=1).output
    assert not Path("out").exists()


def test_regions_come_from_a_table_or_a_picture(tmp_path):
    (tmp_path / "r.csv").write_text("Drawn on Monday\nRegion;Y;X\nCA 1;1;2\nfibre;2;3,0\n")
    found = read_regions(str(tmp_path / "r.csv"), PLACES).of_pixels()
    assert found.tolist() == [None, "CA 1", None, None, None, "fibre"]
    colours = np.zeros((2, 3, 4), np.uint8)
    colours[0, 1], colours[1, 2] = (255, 0, 0, 255), (0, 0, 255, 255)
    Image.fromarray(colours).save(tmp_path / "r.png")
    found = read_regions(str(tmp_path / "r.png"), PLACES + (10, 20, 0)).of_pixels()  # noqa: RUF005
    assert found.tolist() == [None, "#ff0000", None, None, None, "#0000ff"]
    (tmp_path / "r.csv").write_text("x,y,region\n1,1,a\n1,1,b")
    with pytest.raises(FormatError, match="both a and b"):
        read_regions(str(tmp_path / "r.csv"), PLACES)


@pytest.mark.slow
def test_a_sheet_and_ready_give_the_table_that_the_verbs_give(cli):
    cli("simulate", "raw", "--study", "--centroids", "--width", 14, "--height", 10)
    options = "--ready", "--mz-range", 500, 800, "--export", "imzML"
    cli("process", "--samples", "raw/samples.csv", "--out-dir", "out", *options)
    raw = process(samples="raw/samples.csv", mz_range=(500, 800))
    ready = raw.on_tissue().without_background().deisotope().normalize("pqn")
    table, ions, means = (pd.read_csv(f"out/combined/{n}.csv") for n in ("table", "ions", "means"))
    assert list(table)[:7] == ["sample", "x", "y", "z", "tissue", "region", "group"]
    assert_array_equal(table[ready.names].to_numpy("f4"), ready.areas)
    assert list(ions.name) == raw.names and list(ions.name[ions.kept]) == ready.names
    assert ions.mz.between(500, 800).all() and set(ions.dropped_as.dropna()) == {
        "isotope",
        "background",
    }
    expected = table.groupby(["sample", "region"])[ready.names].mean()
    assert_allclose(means[ready.names], expected, rtol=1e-6)
    assert list(means.group) == ["control"] * 6 + ["treated"] * 6
    alone = np.loadtxt("out/control_1.csv", "f4", delimiter=",", skiprows=1)[:, 3:]
    assert_array_equal(alone, raw.select(raw.pixels["sample"] == "control_1").areas)
    with ImzMLParser("out/control_1.imzML") as parser:
        assert parser.spectrum_mode == "centroid" and parser.polarity == "negative"
        assert parser.coordinates == list(
            table[table["sample"] == "control_1"][["x", "y", "z"]].itertuples(False, None)
        )


def test_a_recipe_takes_the_place_of_the_baseline_and_profiles_are_exported_as_centroids(cli):
    Slide._of(StudyScene(0, 8, 6, False).section(0).slide).save("a.zarr")
    steps = [{"step": "baseline", "method": "tophat", "m": 20}, {"step": "smooth"}]
    table = process("a.zarr", recipe=Recipe(steps), out_dir="out", export="imzML")
    exported = open_slide("out/a.imzML")
    assert [e["step"] for e in exported.history] == ["baseline", "smooth", "align", "pick_peaks"]
    cli(
        "features",
        "a.zarr",
        "again.csv",
        "--recipe",
        "out/recipe.toml",
        "--compounds",
        "out/features.csv",
    )
    assert_allclose(pd.read_csv("again.csv")[table.names], table.areas, rtol=1e-3, atol=1e-3)
    assert (
        "--recipe changed"
        in cli("process", "a.zarr", "--out-dir", "out", "--resume", status=1).output
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,b.imzML,control\n# 2,a 1.imzML,x", "line 3.*so it is a sample"),
        ("1,b.imzML,control\nTotal,,1", "taken for a total"),
        ("1,b.imzML,ko\n2,a 1.imzML,KO", "two groups"),
    ],
)
def test_what_may_be_a_slip_in_a_sheet_warns(folder, rows, message):
    (folder / "s.csv").write_text(f"sample,file,group\n{rows}")
    with pytest.warns(MassflowWarning, match=message):
        read_sheet(folder / "s.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always name files in Unicode")
def test_a_sample_name_that_the_locale_cannot_write_is_named_in_the_error(tmp_path, slide):
    slide.save(tmp_path / "a.zarr")
    (tmp_path / "sheet.csv").write_text("file,sample\na.zarr,é\n", "utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [
        sys.executable,
        *["-m", "massflow", "process", "--samples", "sheet.csv", "--out-dir", "out"],
    ]
    run = subprocess.run(command, cwd=tmp_path, env=ascii_only, capture_output=True, text=True)
    assert run.returncode == 1 and r"\xe9.csv" in run.stderr and "PYTHONUTF8=1" in run.stderr
