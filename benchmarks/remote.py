"""A 0.5 GB slide on an S3 server on loopback: what reading takes, and the time of a job."""

import tempfile
from pathlib import Path

import numpy as np

from massflow import open_slide

from . import s3_server
from .measure import process, show, size
from .spectra import Serum

POINTS = 10_000


def _traffic(server: s3_server.S3Server, url: str, local: Path) -> None:
    expected = open_slide(local)
    window = expected.mz[POINTS // 2], "500ppm"
    with server.counted() as (relay, options):

        def taken(label: str) -> None:
            requests, received = relay.taken()
            show(f"{local.suffix[1:]}: {label}", received / 1e6, "MB", note=f"{requests} requests")

        slide = open_slide(url, storage_options=options)
        taken("opening")
        spectrum = slide[len(slide) // 2].intensity
        taken("a spectrum")
        image = slide.ion_image(*window)
        taken("an ion image")
    assert np.array_equal(spectrum, expected[len(slide) // 2].intensity)
    assert np.array_equal(image, expected.ion_image(*window), equal_nan=True)


def _job_seconds(folder: Path | str, number: int) -> float:
    names = f"{folder}/in.imzML", f"{folder}/out{number}.zarr"
    return process("-m", "massflow", "correct", *names, "--workers", 2)[0]


def run() -> None:
    if not s3_server.PROGRAM:
        print(f"  Skipped: it {s3_server.ABSENT}.")
        return
    with tempfile.TemporaryDirectory() as folder, s3_server.running() as server:
        bucket = f"s3://{s3_server.BUCKET}"
        Serum(size(12_500, 16), POINTS).slide().save(source := Path(folder, "in.imzML"))
        open_slide(source).save(f"{bucket}/in.imzML")
        times = [[_job_seconds(place, n) for place in (folder, bucket)] for n in range(size(3, 1))]
        _traffic(server, f"{bucket}/in.imzML", source)
        _traffic(server, f"{bucket}/out0.zarr", Path(folder, "out0.zarr"))
    local, remote = np.min(times, axis=0)
    show("correct, remote over local", remote / local, note=f"{remote:.1f} and {local:.1f} s")
