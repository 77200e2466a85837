"""Jobs from and to a real S3 server on loopback."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import traceback
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pytest
import zarr
from conftest import spectra, store_bytes
from numpy.testing import assert_array_equal

from benchmarks import s3_server
from benchmarks.s3_server import KEY, READER, SECRET
from massflow import FormatError, JobError, MSIPreprocessor, Slide, feature_table, open_slide
from massflow.core.remote import Url, files_in
from massflow.core.remote.faults import with_retries
from massflow.io.store.writer import StoreWriter
from massflow.jobs.files import staged
from massflow.simulation import Scene, Simulation

ROWS = 8
KILLED = f"""
import os, signal, sys
from massflow.cli import main
from massflow.core.layout import Layout
from massflow.io.store.writer import StoreWriter

Layout.block_rows, write = lambda *_: {ROWS}, StoreWriter.write
def fatal(self, parts, start):
    if len(self.ledger.objects()) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    write(self, parts, start)
StoreWriter.write = fatal
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def server():
    if not s3_server.PROGRAM:
        pytest.skip(s3_server.ABSENT)
    pytest.importorskip("s3fs")
    with s3_server.running() as started:
        yield started


@pytest.fixture(autouse=True)
def slide_on_disk(cli, slide, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: ROWS)
    slide.save("in.imzML")
    cli("correct", "in.imzML", "local.zarr")


@pytest.fixture
def at(server, tmp_path):
    """A folder of this test's own, which holds the slide."""
    for name in ("in.imzML", "in.ibd"):
        server.files.put_file(name, f"lab/{tmp_path.name}/{name}")
    return f"s3://lab/{tmp_path.name}"


def names(server, at):
    return {name.split("/")[2] for name in server.files.find(at)} - {"in.imzML", "in.ibd"}


def assert_same_bits(server, at):
    """As the local run, but for the digest of its input, and with nothing else left behind."""
    server.files.get(f"{at}/out.zarr", "fetched.zarr", recursive=True)
    stores = [store_bytes(name) for name in ("fetched.zarr", "local.zarr")]
    for files in stores:
        del files[Path("zarr.json")]["attributes"]["job"]["input"]
    assert stores[0] == stores[1]
    assert names(server, at) == {"out.zarr"}


def job(at, *flags):
    return "correct", f"{at}/in.imzML", f"{at}/out.zarr", *flags


def test_a_job_gives_the_local_bits_and_resume_mends_it(cli, server, at):
    cli(*job(at))
    assert "exists" in cli(*job(at), status=1).stderr
    server.files.rm_file(f"{at}/out.zarr/intensity/c.2.0")
    with pytest.raises(FormatError, match="is missing"):
        open_slide(f"{at}/out.zarr")[20]
    assert f"({49 - ROWS} were already done)" in cli(*job(at, "--resume")).stdout
    assert_same_bits(server, at)
    plain = zarr.open_group(f"{at}/out.zarr", mode="r", storage_options=server.options)
    assert_array_equal(plain["intensity"][:], open_slide("local.zarr").intensity)


def test_two_workers_write_the_store_themselves(cli, server, at, monkeypatch):
    from distributed import Client

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    written, write = [], Url.write_bytes
    monkeypatch.setattr(Url, "write_bytes", lambda u, d: written.append(str(u)) or write(u, d))
    with Client(n_workers=2, threads_per_worker=1, **loopback):
        cli(*job(at))
        assert_same_bits(server, at)
        cli("convert", f"{at}/out.zarr", f"{at}/out.imzML")
    assert written and not [name for name in written if "/intensity/c." in name]
    assert_array_equal(open_slide(f"{at}/out.imzML").intensity, open_slide("local.zarr").intensity)


@pytest.mark.skipif(os.name != "posix", reason="uses a POSIX signal")
def test_a_killed_job_does_not_open_and_is_resumed(cli, server, at):
    killed = subprocess.run([sys.executable, "-c", KILLED, *job(at, "--workers", "1")])
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(FormatError, match="not a finished"):
        open_slide(f"{at}/out.zarr")
    assert "parameters changed" in cli(*job(at, "--resume", "--lam", 5), status=1).stderr
    assert 2 * ROWS < json.loads(cli(*job(at, "--resume", "--json")).stdout)["resumed_pixels"] < 49
    assert_same_bits(server, at)


def test_a_job_outlasts_a_server_that_is_down_for_a_moment(server, at, monkeypatch):
    write, back = StoreWriter.write, threading.Timer(1, server.start_gateway)

    def interrupted(self, parts, start):
        if start == 3 * ROWS:
            server.stop("s3")
            back.start()
        write(self, parts, start)

    monkeypatch.setattr(StoreWriter, "write", interrupted)
    unaided = {"config_kwargs": {"retries": {"max_attempts": 0}}}  # botocore would try again too
    corrected, _ = MSIPreprocessor.baseline_correction(
        open_slide(f"{at}/in.imzML", storage_options=unaided)
    )
    corrected.save(f"{at}/out.zarr", storage_options=unaided)
    back.join()
    assert_same_bits(server, at)


def test_a_server_that_never_answered_gets_less_patience(slide, server, at, monkeypatch):
    monkeypatch.setattr("massflow.core.remote.url.FIRST_TIMEOUT", 0)
    known = server.options | {"config_kwargs": {"retries": {"max_attempts": 0}}}
    remote = open_slide(f"{at}/in.imzML", storage_options=known)
    server.stop("s3")
    try:
        with pytest.raises(ConnectionError, match="does not answer"):
            open_slide(f"{at}/in.imzML", storage_options=known | {"anon": False})
    finally:
        (back := threading.Timer(0.5, server.start_gateway)).start()
    remote.save(f"{at}/out.zarr", storage_options=known)
    back.join()
    assert_array_equal(open_slide(f"{at}/out.zarr").intensity, slide.intensity)


def test_a_job_that_gives_up_on_the_server_is_resumed(cli, server, at, monkeypatch):
    write = StoreWriter.write

    def interrupted(self, parts, start):
        if len(self.ledger.objects()) == 3:
            server.stop("s3")
        write(self, parts, start)

    with monkeypatch.context() as patch:
        patch.setattr(StoreWriter, "write", interrupted)
        patch.setattr("massflow.core.remote.url.with_retries", lambda *a: with_retries(*a[:3], 0))
        said = cli(*job(at, "--workers", 1), status=1).stderr
    server.start_gateway()
    server.wait()
    assert "does not answer" in said and "--resume" in said and server.endpoint not in said
    monkeypatch.setattr("massflow.jobs.locking._BEAT_SECONDS", 0.05)
    assert "were already done" in cli(*job(at, "--resume")).stdout
    assert_same_bits(server, at)


def failing(monkeypatch, owner, name, when):
    original = getattr(owner, name)

    def broken(*arguments):
        if when(*arguments):
            raise OSError("Cut off.")
        return original(*arguments)

    monkeypatch.setattr(owner, name, broken)


def test_the_old_store_stays_until_the_new_one_is_complete(cli, server, at, monkeypatch):
    cli(*job(at, "--method", "snip", "--keep-baseline"))
    old, values = (old := open_slide(f"{at}/out.zarr")), old.tic_image()
    with monkeypatch.context() as patch:
        failing(patch, StoreWriter, "write", lambda self, parts, start: start == 4 * ROWS)
        cli(*job(at, "--overwrite"), status=1)
    assert_array_equal(old.tic_image(), values)
    with monkeypatch.context() as patch:
        failing(patch, Url, "copy_to", lambda self, other: self.name == "c.3.0")
        cli(*job(at, "--overwrite", "--resume"), status=1)
    with pytest.raises(FormatError, match="not a finished"):
        open_slide(f"{at}/out.zarr")
    assert "(49 were already done)" in cli(*job(at, "--resume")).stdout
    assert_same_bits(server, at)
    with pytest.raises(FormatError, match="since it was opened"):
        old[0]


@pytest.mark.parametrize("suffix", ["imzML", "h5", "npy"])
def test_other_formats_are_uploaded_once_complete(suffix, slide, server, at, monkeypatch):
    slide.save(url := f"{at}/out.{suffix}")
    local = open_slide("local.zarr")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="Cut off"):
        failing(patch, Url, "upload", lambda self, path: self.name == f"out.{suffix}")
        local.save(url, overwrite=True)
    assert_array_equal(open_slide(url).intensity, slide.intensity)
    local.save(url, overwrite=True)
    assert_array_equal(open_slide(url).intensity, local.intensity)
    assert not [name for name in names(server, at) if "partial" in name]


def test_tables_reports_and_lists_go_by_url_and_hold_no_secret(cli, slide, server, at):
    server.files.pipe_file(f"{at}/list.csv", f"mz,tolerance\n{slide.mz[300]},20Da\n".encode())
    remote = open_slide(f"{at}/in.imzML", storage_options=server.options)
    (table := feature_table(remote, f"{at}/list.csv")).save(f"{at}/areas.csv")
    table.save("areas.csv")
    assert server.files.cat_file(f"{at}/areas.csv") == Path("areas.csv").read_bytes()
    said = cli("correct", f"{at}/in.imzML", "--out-dir", f"{at}/all", "--json", "--report").output
    assert (page := server.files.cat_file(f"{at}/all/in.html").decode()).endswith("</html>")
    record = server.files.cat_file(f"{at}/all/in.zarr/zarr.json").decode()
    for secret in (KEY, SECRET, server.endpoint):
        assert secret not in said + page + record + repr(remote._source.files)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "h5ad"])
def test_the_features_command_writes_to_a_url(suffix, cli, slide, server, at):
    Path("list.csv").write_text(f"mz,tolerance\n{slide.mz[300]},20Da\n")
    np.save("off.npy", np.arange(len(slide)) < 5)
    Path("recipes").mkdir()
    Path("recipes/r.toml").write_text('[[steps]]\nstep = "blank"\nmask = "../off.npy"')
    for name in ("list.csv", "off.npy", "recipes/r.toml"):
        server.files.put_file(name, f"{at}/{name}")
    for folder in (at, "."):
        given = "--compounds", f"{folder}/list.csv", f"--recipe={folder}/recipes/r.toml"
        cli("features", f"{folder}/in.imzML", f"{folder}/areas.{suffix}", *given)
    server.files.get_file(f"{at}/areas.{suffix}", f"fetched.{suffix}")
    read = {
        "csv": lambda name: Path(name).read_text(),
        "xlsx": lambda name: list(openpyxl.load_workbook(name).worksheets[0].values),
        "h5ad": lambda name: anndata.read_h5ad(name).to_df().to_dict(),
    }[suffix]
    assert read(f"fetched.{suffix}") == read(f"areas.{suffix}")
    again = cli("features", "in.imzML", f"{at}/areas.{suffix}", *given, status=1)
    assert "exists" in again.stderr


def test_the_report_command_writes_to_a_url(cli, server, at):
    assert f"Report: {at}/a.html" in cli("report", f"{at}/in.imzML", f"{at}/a.html").stdout
    assert server.files.cat_file(f"{at}/a.html").rstrip().endswith(b"</html>")
    assert "exists" in cli("report", "in.imzML", f"{at}/a.html", status=1).stderr


def test_a_study_at_a_url_is_resumed_and_gives_the_local_tables(cli, server, at, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 64)
    scene = Scene(width=12, height=10, points=2500, peaks=60, centroids=True, drift=1000)
    for name in (slides := ("a.imzML", "b.zarr")):
        for folder in (at, "."):
            Simulation(scene).slide().save(f"{folder}/{name}")
    cli("process", *slides, "--out-dir", "whole")
    study, upload = ("process", *(f"{at}/{s}" for s in slides), "--out-dir", f"{at}/s"), Url.upload

    def interrupted(self, path):
        if self.name == "b.csv":
            raise KeyboardInterrupt
        upload(self, path)

    with monkeypatch.context() as patch:
        patch.setattr(Url, "upload", interrupted)
        assert "--resume" in cli(*study, status=130).output
    assert "--resume" in cli(*study, status=1).output
    said = cli(*study, "--resume").output
    assert f"Wrote {at}/s/b.csv" in said and said.count("measured earlier") == 2
    objects = server.files.cat(server.files.find(f"{at}/s"))
    stored = {name.split("/", 3)[3]: data for name, data in objects.items()}
    unkeyed = [
        {re.sub("[0-9a-f]{16}", "", n) for n in s} for s in (stored, files_in(Path("whole")))
    ]
    assert unkeyed[0] == unkeyed[1]
    for name in ("a.csv", "b.csv", "features.csv", "recipe.toml"):
        assert stored[name] == Path("whole", name).read_bytes()
    for secret in (KEY, SECRET, server.endpoint):
        assert secret.encode() not in b"".join([said.encode(), *stored.values()])


def test_any_character_may_be_in_a_name(slide, server, at):
    name = "R&D δ [1] *?#+%20"
    for suffix in ("imzML", "zarr"):
        for _ in range(2):
            slide.save(url := f"{at}/{name}.{suffix}", overwrite=True)
        assert_array_equal(open_slide(url).intensity, slide.intensity)
    assert names(server, at) == {f"{name}.{suffix}" for suffix in ("imzML", "ibd", "zarr")}


def test_nothing_foreign_or_busy_is_written_over(cli, server, at, monkeypatch):
    monkeypatch.setattr("massflow.jobs.locking._BEAT_SECONDS", 0.5)
    server.files.pipe_file(f"{at}/out.zarr/thesis.txt", b"precious")
    assert "not a massflow store" in cli(*job(at, "--overwrite"), status=1).stderr
    assert server.files.cat_file(f"{at}/out.zarr/thesis.txt") == b"precious"
    with pytest.raises(JobError, match="overlaps"):
        open_slide(f"{at}/in.imzML").save(f"{at}/in.imzML", overwrite=True)
    with staged(f"{at}/a.csv", overwrite=False) as path:
        assert "Another job" in cli("convert", "in.imzML", f"{at}/a.csv", status=1).stderr
        path.write_text("first")
    assert server.files.cat_file(f"{at}/a.csv") == b"first"


def test_each_lasting_fault_gets_one_line(cli, slide, server, at, monkeypatch):
    def said(*arguments):
        (line,) = cli(*arguments, status=1).stderr.splitlines()
        return line

    assert "bucket" in said("info", "s3://absent/a.zarr")
    assert "bucket" in said("convert", "in.imzML", "s3://absent/a.zarr")
    assert "does not exist" in said("info", f"{at}/other.zarr")
    assert "fsspec knows" in said("info", "s4://lab/a.zarr")
    with pytest.raises(PermissionError, match="Permission to read") as caught:
        open_slide(f"{at}/in.imzML", storage_options=server.options | {"secret": "wrong"})
    assert caught.value.__context__ is None
    assert server.endpoint not in "".join(traceback.format_exception(caught.value))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", READER)
    assert "Permission to write" in said(*job(at))
    monkeypatch.setitem(sys.modules, "s3fs", None)
    assert '".[s3]"' in said("info", f"{at}/in.imzML")


@pytest.mark.parametrize("suffix", ["imzML", "zarr"])
def test_a_spectrum_takes_a_small_part_of_the_slide(suffix, server, at, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 256)
    values, mz = spectra(512, 4000, dtype="f4"), np.linspace(100, 900, 4000)
    Slide(values, mz).save(url := f"{at}/large.{suffix}")
    with server.counted() as (relay, options):
        remote = open_slide(url, storage_options=options)
        assert 0 < relay.taken()[1] < values.nbytes / 4
        assert_array_equal(remote[300].intensity, values[300])
        assert relay.taken()[1] < values.nbytes / 3
        assert_array_equal(remote.ion_image(500, 1), Slide(values, mz).ion_image(500, 1))
        assert relay.taken()[1] < values.nbytes * (0.1 if suffix == "zarr" else 1.1)
