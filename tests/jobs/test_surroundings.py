"""Jobs on file systems, terminals and machines that are not like a developer's."""

import errno
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from conftest import store_bytes
from numpy.testing import assert_array_equal

from massflow import JobError, MSIPreprocessor, open_slide
from massflow.io.store.writer import StoreWriter
from massflow.jobs.staging import Staging

posix = pytest.mark.skipif(os.name != "posix", reason="uses flock, or syncs folders")


@pytest.fixture(autouse=True)
def slide_on_disk(cli, slide, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 16)
    monkeypatch.setattr("massflow.jobs.durability._RENAME_WAITS", (0, 0))
    monkeypatch.setattr("massflow.jobs.locking._BEAT_SECONDS", 0.1)
    slide.save("in.zarr")


@pytest.mark.parametrize(
    ("file", "damage", "kept"),
    [
        ("intensity/c.1.0", Path.unlink, 33),
        ("baseline/c.3.0", lambda path: os.truncate(path, 100), 48),
        ("intensity/c.0.0", lambda path: path.write_bytes(b"?" + path.read_bytes()[1:]), 33),
        ("tic_ratio/c.0", Path.unlink, 0),
        ("intensity", shutil.rmtree, 0),
    ],
)
def test_resume_mends_a_finished_store(cli, file, damage, kept):
    cli(*(job := ("correct", "in.zarr", "out.zarr", "--keep-baseline", "--resume", "--json")))
    whole = store_bytes("out.zarr")
    damage(Path("out.zarr", file))
    assert json.loads(cli(*job).stdout)["resumed_pixels"] == kept
    assert store_bytes("out.zarr") == whole
    assert sorted(os.listdir()) == ["in.zarr", "out.zarr"]


def test_resume_takes_no_notice_of_what_file_managers_leave(cli):
    cli(*(job := ("convert", "in.zarr", "out.zarr", "--resume")))
    for name in (".DS_Store", "intensity/._c.0.0", "x/Thumbs.db", "notes.txt"):
        Path("in.zarr", name).write_text("?")
    assert "49 were already done" in cli(*job).stdout
    os.utime("in.zarr/intensity/c.0.0", (1, 1))
    assert "exists" in cli(*job, status=1).stderr


@posix
def test_a_new_output_is_on_the_disk_before_it_has_its_name(monkeypatch):
    events, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: events.append(os.fstat(fd).st_ino) or fsync(fd))
    monkeypatch.setattr(os, "replace", lambda a, b: events.append(Path(b)) or replace(a, b))
    open_slide("in.zarr").save(output := Path("out.zarr").absolute())
    named = events.index(output)
    assert {path.stat().st_ino for path in [output, *output.rglob("*")]} <= set(events[:named])
    assert output.parent.stat().st_ino in events[named:]


@pytest.mark.parametrize(
    ("name", "held"), [("a.zarr", "a.zarr"), ("a.imzML", "a.ibd"), ("a.imzML", "")]
)
def test_an_output_that_cannot_get_its_name_is_kept(name, held, monkeypatch):
    raw, replace, refusals = open_slide("in.zarr"), os.replace, 2
    corrected, _ = MSIPreprocessor.baseline_correction(raw)

    def in_use(old, new):
        nonlocal refusals
        if held in ("", Path(old).name) and Path.cwd() in (Path(old).parent, Path(new).parent):
            refusals -= 1
            if refusals >= 0:
                raise PermissionError(errno.EACCES, "Access is denied")
        replace(old, new)

    monkeypatch.setattr(os, "replace", in_use)
    raw.save(name)
    refusals = 100
    with pytest.raises(JobError, match="may have it open") as caught:
        corrected.save(name, overwrite=True)
    kept = re.search("finished output is (.*); move", str(caught.value))[1]
    assert_array_equal(open_slide(kept).intensity, corrected.intensity)
    assert_array_equal(open_slide(name).intensity, raw.intensity)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", refuse)


def test_hdf5_is_read_without_locks_also_by_another_process(slide, tmp_path, monkeypatch):
    def lockless(path, mode, locking=None, opened=h5py.File):
        if locking is not False:
            raise OSError(errno.ENOLCK, "Unable to open file (unable to lock file, errno = 37)")
        return opened(path, mode, locking=False)

    slide.save(tmp_path / "a.h5")
    monkeypatch.setattr(h5py, "File", lockless)
    sent = pickle.loads(pickle.dumps(open_slide(tmp_path / "a.h5")))
    assert_array_equal(sent.intensity, slide.intensity)


@posix
def test_without_flock_a_running_job_excludes_others_and_a_dead_one_does_not(cli, no_flock):
    with Staging([Path("out.zarr").absolute()], overwrite=False):
        assert "Another job" in cli("convert", "in.zarr", "out.zarr", status=1).stderr
    Path("out.zarr.partial").mkdir()
    Path("out.zarr.partial/lock").write_text('["another-node", 4242, "abc"]')
    assert "Waiting up to" in cli("convert", "in.zarr", "out.zarr").stderr
    assert sorted(os.listdir()) == ["in.zarr", "out.zarr"]


@posix
def test_a_job_whose_lease_was_taken_over_stops_and_deletes_nothing(no_flock, monkeypatch):
    lock, begin = Path("out.zarr.partial/lock"), StoreWriter.begin
    monkeypatch.setattr(StoreWriter, "begin", lambda self: (begin(self), lock.write_text("theirs")))
    with pytest.raises(JobError, match="taken over"):
        open_slide("in.zarr").save("out.zarr")
    assert (lock.read_text(), list(Path().rglob("out.zarr/*/c.*"))) == ("theirs", [])


def python(*arguments, **variables):
    call = [sys.executable, *arguments]
    return subprocess.run(call, env=os.environ | variables, capture_output=True, check=True).stdout


def test_a_name_that_the_terminal_cannot_show_is_escaped():
    os.rename("in.zarr", "δείγμα 样品.zarr")
    said = python("-m", "massflow", "info", "δείγμα 样品.zarr", PYTHONIOENCODING="cp1252")
    assert rb"\u6837\u54c1.zarr" in said and b"49 pixels" in said


@pytest.mark.skipif(sys.platform != "linux", reason="containers are Linux's")
def test_a_containers_quota_sets_the_workers():
    script = """if True:
        import builtins, io, os, sys
        sys.modules["psutil"], real = None, open
        os.cpu_count = os.process_cpu_count = lambda: 64
        os.sched_getaffinity = lambda _: range(64)
        def opened(path, *rest, **more):
            if not str(path).startswith("/sys/fs/cgroup"):
                return real(path, *rest, **more)
            return io.StringIO("200000 100000" if str(path).endswith("cpu.max") else "none")
        builtins.open = opened
        from massflow.core.running import worker_count
        print("dask" in sys.modules, worker_count(None))"""
    assert python("-c", script).split() == [b"False", b"2"]


def test_a_slide_can_be_used_within_a_clusters_only_thread():
    from distributed import Client

    def task(path):
        open_slide(path).save(copy := path.with_name("copy.zarr"))
        return open_slide(copy).tic_image()

    expected, quiet = (
        open_slide("in.zarr").tic_image(),
        {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"},
    )
    with Client(processes=False, n_workers=1, threads_per_worker=1, **quiet) as client:
        assert_array_equal(client.submit(task, Path("in.zarr").absolute()).result(60), expected)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no process can be bound here")
def test_a_process_bound_to_one_core_has_one_worker():
    script = """if True:
        import os, dask.system
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        dask.system.CPU_COUNT = 2  # as older versions count without psutil
        from massflow.core.running import worker_count
        print(worker_count(None))"""
    assert python("-c", script).split() == [b"1"]


@posix
@pytest.mark.parametrize("supported", [True, False])
def test_macos_flushes_the_drive_before_an_output_has_its_name(monkeypatch, supported):
    import fcntl

    events, fsync, replace, control = [], os.fsync, os.replace, fcntl.fcntl

    def as_on_macos(descriptor, command, *rest):
        if command != 51:
            return control(descriptor, command, *rest)
        events.append("drive")
        if not supported:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", as_on_macos)
    monkeypatch.setattr(os, "fsync", lambda fd: events.append("file") or fsync(fd))
    monkeypatch.setattr(os, "replace", lambda a, b: events.append(Path(b)) or replace(a, b))
    open_slide("in.zarr").save(output := Path("out.zarr").absolute())
    named = events.index(output)
    assert events[named - 1] == events[-1] == "drive"
    assert events.count("drive") < events.count("file") / 2
