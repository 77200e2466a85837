"""Tables as other programs read them, and on disks that are full or have no locks."""

import csv
import os
import shutil
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import massflow
from massflow.core.units import Width
from massflow.tables.compound import Compound
from massflow.tables.compound_list import read_compounds
from massflow.tables.table import FeatureTable

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and loader")


def table_of(pixels=40, names=("A&B<1>", *(f"ion{i}" for i in range(29)))):
    areas = np.random.default_rng(0).uniform(0, 1e4, (pixels, len(names))).astype(np.float32)
    areas[3, 1], areas[5, -1] = np.nan, 0
    places = np.column_stack([np.arange(pixels) + 1, np.ones((pixels, 2), int)])
    compounds = tuple(Compound(name, 100.0 + i, Width(0.1)) for i, name in enumerate(names))
    return FeatureTable(areas, places, compounds, ("ok",) * len(names), {})


def run(code, folder, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("suffix", "package", "reader"),
    [
        ("xlsx", "openxlsx", "openxlsx::read.xlsx(path)"),
        ("xlsx", "readxl", "readxl::read_xlsx(path)"),
        ("csv", "utils", "read.csv(path, check.names=FALSE)"),
        ("tsv", "utils", "read.delim(path, check.names=FALSE)"),
    ],
)
def test_r_reads_every_row(tmp_path, suffix, package, reader):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    (table := table_of()).save(tmp_path / f"t.{suffix}")
    code = (
        f'if (!requireNamespace("{package}")) quit(status=77); path <- "t.{suffix}"; '
        f'write.csv({reader}, row.names=FALSE, na="nan")'
    )
    done = subprocess.run(["Rscript", "-e", code], cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip(f"R's {package} is not installed")
    header, *rows = csv.reader(done.stdout.splitlines())
    assert header == ["x", "y", "z", *table.names]
    read = np.array(rows, float).astype(np.float32)
    np.testing.assert_array_equal(read, np.hstack([table.coordinates, table.areas]))


def test_hdf5s_own_tool_reads_the_areas_of_an_h5ad(tmp_path):
    pytest.importorskip("anndata")
    if not shutil.which("h5dump"):
        pytest.skip("h5dump is not installed")
    (table := table_of()).save(tmp_path / "t.h5ad")
    subprocess.run(["h5dump", "-d", "X", "-b", "LE", "-o", "X", "t.h5ad"], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "X", "<f4"), table.areas.ravel())


@pytest.mark.parametrize("spare", [0, -1])
def test_a_sheet_is_zip64_only_past_the_limit(tmp_path, monkeypatch, spare):
    table, member = table_of(400), "xl/worksheets/sheet1.xml"
    table.save(tmp_path / "small.xlsx")
    with zipfile.ZipFile(tmp_path / "small.xlsx") as archive:
        sheet = archive.read(member)
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", len(sheet) + spare)
    table.save(path := tmp_path / "t.xlsx")
    with zipfile.ZipFile(path) as archive:
        assert archive.read(member) == sheet
        start = archive.getinfo(member).header_offset
    (extra_field,) = struct.unpack_from("<H", path.read_bytes(), start + 28)
    assert bool(extra_field) == (spare < 0)


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_a_name_with_a_carriage_return_reads_back(tmp_path, suffix, separator):
    table = table_of(names=["PC\r34:1", "PE\n36:2", "plain"])
    table.save(path := tmp_path / f"areas.{suffix}")
    with path.open(newline="") as file:
        header, *rows = csv.reader(file, delimiter=separator)
    assert (header[3:], len(rows)) == (table.names, 40)
    table.save_compounds(path := tmp_path / f"list.{suffix}")
    listed = [(compound.name, compound.mz) for compound in read_compounds(path)]
    assert listed == [("PC 34:1", 100), ("PE 36:2", 101), ("plain", 102)]


def test_a_workbook_keeps_a_carriage_return(tmp_path):
    table_of(names=["PC\r34:1", "plain"]).save(tmp_path / "t.xlsx")
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0]["D1"].value == "PC\r34:1"


_FILLING = """
import os, resource
from massflow.cli import main

def features(output):
    try:
        main(["features", "s.npz", output, "--compounds", "list.csv"])
    except SystemExit as end:
        return end.code

assert features("whole.{0}") == 0
size = os.path.getsize("whole.{0}") if "{0}" != "zarr" else 2000
for room in (0, 600, size // 10, size // 2, size - 200):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    print(features("t.{0}"))
"""


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "h5ad", "zarr"])
def test_a_full_disk_gives_one_error_and_leaves_nothing(tmp_path, suffix):
    if suffix in ("h5ad", "zarr"):
        pytest.importorskip("anndata" if suffix == "h5ad" else "spatialdata")
    mz = np.linspace(100, 200, 1001)
    peaks = np.random.default_rng(0).uniform(1, 9, (20, 20, 1)) * np.cos(np.pi * mz / 2) ** 20
    slide = massflow.Slide(peaks.astype(np.float32), mz)
    slide.metadata.update(spectrum_type="profile", pixel_size={"x": 50, "y": 50})
    slide.save(tmp_path / "s.npz")
    listed = "".join(f"ion{at},{at},0.9\n" for at in range(102, 200, 2))
    (tmp_path / "list.csv").write_text(f"name,m/z,tolerance\n{listed}")
    done = run(_FILLING.format(suffix), tmp_path)
    assert (done.returncode, done.stdout.splitlines()[1:]) == (0, ["1"] * 5), done.stderr
    error = f"Error: t.{suffix}: File too large. Make room, or write it to another disk."
    progress = "Measuring", "Compiling"
    said = [line for line in done.stderr.splitlines() if not line.startswith(progress)]
    assert said == [error] * 5
    assert sorted(os.listdir(tmp_path)) == ["list.csv", "s.npz", f"whole.{suffix}"]


_KEEPING_ROWS = """
import pathlib, resource, numpy as np
from massflow.errors import explain
from massflow.io.store.group import Group
from massflow.tables.areas import Areas
from massflow.tables.cells import of_matrix

areas, cells = Areas(10, Group(pathlib.Path("rows"))), of_matrix(np.ones((10, 10)))
resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
try:
    areas.add(cells)
except OSError as error:
    print(explain(error))
"""


@linux_only
def test_a_disk_that_fills_while_measuring_gives_one_error(tmp_path):
    done = run(_KEEPING_ROWS, tmp_path)
    assert done.stdout.startswith("The table's areas in rows: File too large. Make room")
    assert done.stderr == ""


_WITHOUT_LOCKS = """
import anndata, h5py, numpy as np, massflow

try:
    h5py.File("probe.h5", "w")
except OSError as error:
    print(error.errno)
values, mz = np.arange(60.0).reshape(3, 20), np.arange(20.0)
massflow.Slide(values, mz).save("s.h5")
massflow.feature_table(massflow.open_slide("s.h5"), [("ion", 10, 2, False)]).save("t.h5ad")
"""


@linux_only
def test_hdf5_is_written_and_read_on_a_mount_without_locks(tmp_path):
    anndata = pytest.importorskip("anndata")
    if not shutil.which("cc"):
        pytest.skip("no C compiler is installed, to stand in for such a mount")
    source = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library := tmp_path / "no_locks.so"]
    subprocess.run(command, input=source, text=True, check=True)
    done = run(_WITHOUT_LOCKS, tmp_path, LD_PRELOAD=str(library))
    assert (done.returncode, done.stdout.split()) == (0, ["37"]), done.stderr
    assert anndata.read_h5ad(tmp_path / "t.h5ad").X.ravel().tolist() == [40, 120, 200]
