"""Real processes that are killed, interrupted or out of space."""

import errno
import os
import signal
import subprocess
import sys

import pytest
from conftest import store_bytes
from numpy.testing import assert_array_equal

from massflow import FormatError, JobError, MassflowWarning, MSIPreprocessor, Slide, open_slide
from massflow.simulation import Scene, Simulation

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")
BLOCKS, ROWS = 8, 4

# The command, with small blocks. It signals itself just after the given call of a function.
SCRIPT = f"""
import itertools, os, pkgutil, signal, sys, time
from massflow.cli import main
from massflow.core.layout import Layout

Layout.block_rows = lambda *_: {ROWS}
owner, name, call, sent, *arguments = sys.argv[1:]
owner, calls = pkgutil.resolve_name(owner), itertools.count(1)
original = getattr(owner, name)

def wrapped(*args, **kwargs):
    result = original(*args, **kwargs)
    if next(calls) == int(call):
        os.kill(os.getpid(), getattr(signal, sent))
        time.sleep(0.5)
    return result

signal.signal(signal.SIGINT, signal.default_int_handler)
setattr(owner, name, wrapped)
main(arguments)
"""
WRITE = "massflow.io.store.writer:StoreWriter", "write"


@pytest.fixture(autouse=True)
def slide_on_disk(cli, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: ROWS)
    simulated = Simulation(Scene(width=8, height=8, points=500)).slide()
    Slide(
        simulated.intensity[: BLOCKS * ROWS], simulated.mz, simulated.coordinates[: BLOCKS * ROWS]
    ).save("in.imzML")
    cli("correct", "in.imzML", "whole.zarr")


def command(point, call, sent, *arguments):
    job = ["correct", "in.imzML", *(arguments or ["out.zarr"]), "--workers", "1"]
    return [sys.executable, "-c", SCRIPT, *point, str(call), sent, *job]


def stopped(*arguments, **settings):
    run = subprocess.run(command(*arguments), capture_output=True, text=True, **settings)
    assert run.returncode != 0
    return run


@posix
@pytest.mark.parametrize(
    ("point", "call", "done"),
    [
        (("massflow.io.store.writer:StoreWriter", "begin"), 1, 0),
        (WRITE, 1, 1),
        (("numcodecs.blosc", "compress"), 16 * 3 + 5, 3),  # within a shard
        (("numpy", "savez"), 6, 5),  # before it is ticked off
        (("massflow.io.store.writer", "several"), 2, BLOCKS),  # all but the root metadata
        (("massflow.io.store.writer:StoreWriter", "finish"), 1, BLOCKS),
    ],
)
def test_resume_after_a_kill_redoes_only_what_is_missing(
    cli, tmp_path, monkeypatch, point, call, done
):
    stopped(point, call, "SIGKILL")
    assert not (tmp_path / "out.zarr").exists()
    with pytest.raises(FormatError):
        open_slide("out.zarr.partial")
    reads, source = [], type(open_slide("in.imzML")._source)
    read = source.read
    monkeypatch.setattr(source, "read", lambda *args: reads.append(args) or read(*args))
    monkeypatch.setattr(source, "take", lambda s, pixels: read(s, 0, s.layout.pixels).take(pixels))
    cli("correct", "in.imzML", "out.zarr", "--resume")
    assert len(reads) == BLOCKS - done
    assert store_bytes("out.zarr") == store_bytes("whole.zarr")
    assert not (tmp_path / "out.zarr.partial").exists()


@posix
@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM"])
def test_an_interrupt_says_how_to_resume_and_damaged_blocks_are_redone(cli, tmp_path, sent):
    run = stopped(WRITE, 3, sent)
    assert (run.returncode, "--resume" in run.stderr, "Traceback" in run.stderr) == (
        130,
        True,
        False,
    )
    shard = next(tmp_path.glob("out.zarr.partial/*/out.zarr/intensity/c.*"))
    shard.write_bytes(bytes(40) + shard.read_bytes()[40:])
    assert "8 were already done" in cli("correct", "in.imzML", "out.zarr", "--resume").stdout
    assert store_bytes("out.zarr") == store_bytes("whole.zarr")
    assert "32 were already done" in cli("correct", "in.imzML", "out.zarr", "--resume").stdout
    assert (
        "exists" in cli("correct", "in.imzML", "out.zarr", "--resume", "--lam", 5, status=1).stderr
    )


@posix
def test_resume_refuses_another_job_and_loses_nothing(cli, tmp_path):
    stopped(WRITE, 3, "SIGKILL")
    kept, job = store_bytes("out.zarr.partial"), ("correct", "in.imzML", "out.zarr", "--resume")
    assert "parameters changed" in cli(*job, "--lam", 5, status=1).stderr
    assert "parameters changed" in cli(*job, "--keep-baseline", status=1).stderr
    os.utime("in.ibd", (1, 1))
    assert "input changed" in cli(*job, status=1).stderr
    assert store_bytes("out.zarr.partial") == kept
    with pytest.warns(MassflowWarning, match="starts again"):
        open_slide("in.imzML").save("out.zarr")
    assert_array_equal(open_slide("out.zarr").intensity, open_slide("in.imzML").intensity)


@posix
@pytest.mark.parametrize("output", ["old.zarr", "old.imzML", "old.h5"])
def test_a_full_disk_leaves_the_old_output(cli, tmp_path, output):
    def small_disk():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    cli("convert", "in.imzML", output)
    run = stopped(WRITE, 0, "SIGKILL", output, "--overwrite", preexec_fn=small_disk)
    assert (run.returncode, "Traceback" in run.stderr) == (1, False), run.stderr
    assert os.strerror(errno.EFBIG) in run.stderr
    assert_array_equal(open_slide(output).intensity, open_slide("in.imzML").intensity)
    cli("correct", "in.imzML", output, "--overwrite", "--resume")
    assert_array_equal(open_slide(output).intensity, open_slide("whole.zarr").intensity)
    assert not list(tmp_path.glob("*.partial"))


@posix
@pytest.mark.parametrize("call", [1, 2, 3])
def test_a_kill_while_a_pair_is_swapped_keeps_the_old_output(cli, call):
    cli("convert", "in.imzML", "old.imzML")
    stopped(("os", "replace"), call, "SIGKILL", "old.imzML", "--overwrite")
    assert "exists" in cli("correct", "in.imzML", "old.imzML", status=1).stderr
    assert_array_equal(open_slide("old.imzML").intensity, open_slide("in.imzML").intensity)


@posix
def test_two_jobs_cannot_write_one_output(cli, tmp_path):
    with subprocess.Popen(command(WRITE, 1, "SIGSTOP"), stdout=subprocess.DEVNULL) as first:
        os.waitpid(first.pid, os.WUNTRACED)
        try:
            assert (
                "Another job"
                in cli("correct", "in.imzML", "out.zarr", "--overwrite", status=1).stderr
            )
        finally:
            first.send_signal(signal.SIGCONT)
    assert store_bytes("out.zarr") == store_bytes("whole.zarr")


def test_a_failed_read_can_be_resumed(monkeypatch):
    raw = open_slide("in.imzML")
    corrected, reads, read = MSIPreprocessor.baseline_correction(raw)[0], [], raw._source.read

    def flaky(start, stop):
        reads.append(start)
        if len(reads) == 5:
            raise OSError(errno.EIO, "Input/output error")
        return read(start, stop)

    monkeypatch.setattr(raw._source, "read", flaky)
    with pytest.raises(OSError, match="--resume"):
        corrected.save("out.zarr", workers=1)
    corrected.save("out.zarr", resume=True)
    assert len(reads) == BLOCKS + 1
    assert store_bytes("out.zarr") == store_bytes("whole.zarr")


def test_an_input_that_changes_during_the_job_gives_no_output(tmp_path, monkeypatch):
    raw = open_slide("in.imzML")
    read = raw._source.read
    monkeypatch.setattr(
        raw._source, "read", lambda *span: os.utime("in.ibd", (1, 1)) or read(*span)
    )
    with pytest.raises(JobError, match="changed during the job"):
        raw.save("out.zarr")
    assert not list(tmp_path.glob("out*"))
