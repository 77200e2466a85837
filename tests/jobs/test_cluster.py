"""A real scheduler and worker processes, on loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from conftest import store_bytes, wait_until
from distributed import Client
from numpy.testing import assert_array_equal

from massflow import JobError, MSIPreprocessor, open_slide
from massflow.io.imzml.source import IbdSource
from massflow.simulation import Scene, Simulation


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []
    common = [
        "--scheduler-file",
        folder / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    common += ["--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *common]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return processes[-1]

    def worker():
        return start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder)

    try:
        start("scheduler", "--port", "0")
        worker()
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            yield SimpleNamespace(address=client.scheduler.address, worker=worker, client=client)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(autouse=True)
def slide_on_disk(cli, monkeypatch):
    monkeypatch.setattr("massflow.core.layout.Layout.block_rows", lambda *_: 2)
    Simulation(Scene(width=14, height=14, points=500)).slide().save("in.imzML")
    cli("correct", "in.imzML", "local.zarr", "--keep-baseline")


def test_a_worker_killed_during_the_job_changes_no_bit(cli, cluster, tmp_path):
    doomed = cluster.worker()
    cluster.client.wait_for_workers(2, timeout=60)

    def kill_midway():
        wait_until(lambda: len(list(tmp_path.glob("out.zarr.partial/*/done/*.npz"))) >= 5)
        doomed.kill()
        return not (tmp_path / "out.zarr").exists()

    with ThreadPoolExecutor(1) as pool:
        in_time = pool.submit(kill_midway)
        result = cli(
            "correct", "in.imzML", "out.zarr", "--keep-baseline", "--scheduler", cluster.address
        )
    assert in_time.result()
    assert "100%" in result.stderr
    assert store_bytes("out.zarr") == store_bytes("local.zarr")


@pytest.mark.parametrize("output", ["out.zarr", "out.h5", "out.imzML"])
def test_the_active_client_is_used_and_reads_no_spectrum(cluster, monkeypatch, output):
    with monkeypatch.context() as patch, Client(cluster.address):
        patch.setattr(IbdSource, "read", lambda *_: pytest.fail("the client read spectra"))
        MSIPreprocessor.baseline_correction(open_slide("in.imzML"))[0].save(output)
    assert_array_equal(open_slide(output).intensity, open_slide("local.zarr").intensity)


def test_a_worker_that_cannot_see_the_files_is_named(cluster, tmp_path):
    def blind():
        import os

        os.real_access, os.access = os.access, lambda path, mode: "in.ibd" not in str(path)

    def restore():
        import os

        os.access = os.real_access

    cluster.client.run(blind)
    try:
        with (
            Client(cluster.address),
            pytest.raises(JobError, match=r"worker tcp:.*cannot see.*in\.ibd"),
        ):
            open_slide("in.imzML").save("out.zarr")
    finally:
        cluster.client.run(restore)
    assert not list(tmp_path.glob("out*"))
