"""A table of 200,000 pixels by 10,000 features, from centroids, with --memory 2GB."""

import tempfile
from pathlib import Path

import h5py
import numpy as np

from massflow import Slide
from massflow.core.block import Block
from massflow.core.dataset import Dataset
from massflow.core.grid import cube_coordinates
from massflow.core.layout import Layout
from massflow.core.source import Source

from .measure import process, show, size

_MZ, _PER_PIXEL = np.linspace(200, 1200, 10_000), 250


class _Centroids(Source):
    """Each pixel has one ion out of every 40."""

    def __init__(self, shape: tuple[int, int]) -> None:
        lengths = np.full(np.prod(shape), _PER_PIXEL)
        kinds = {"own_mz_dtype": np.dtype(float), "lengths": lengths}
        self.layout = Layout(len(lengths), _PER_PIXEL, np.dtype("f4"), None, **kinds)

    def read(self, start: int, stop: int) -> Block:
        rng, stride = np.random.default_rng(start), len(_MZ) // _PER_PIXEL
        ions = stride * np.arange(_PER_PIXEL) + rng.integers(0, stride, (stop - start, _PER_PIXEL))
        values = rng.uniform(1, 100, ions.size).astype("f4")
        return Block(values, _PER_PIXEL * np.arange(len(ions) + 1), _MZ[ions.ravel()], True)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        slide, ions, out = (Path(folder, name) for name in ("in.imzML", "ions.csv", "out.h5ad"))
        shape = size((400, 500), (20, 25))
        data = Dataset.of(_Centroids(shape), cube_coordinates(shape), {"spectrum_type": "centroid"})
        Slide._of(data).save(slide)
        ions.write_text("mz,tolerance\n" + "".join(f"{mz},0.01\n" for mz in _MZ))
        options = "--compounds", ions, "--memory", "2GB", "--workers", 2
        seconds, peak = process("-m", "massflow", "features", slide, out, *options)
        with h5py.File(out) as file:
            assert file["X/indptr"][-1] == len(data) * _PER_PIXEL
        note = f"{seconds:.0f} s; the file is {out.stat().st_size / 1e9:.2f} GB"
    show("peak memory", peak / 1e9, "GB", most=2, note=note)
