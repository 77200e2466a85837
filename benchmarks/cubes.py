"""Chunked cubes through the calls that users make, beside pybaselines used the same way."""

import functools
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
import numpy as np
import xarray as xr
import zarr
from pybaselines import Baseline

from massflow import MSIPreprocessor, Slide
from massflow.core.block import Array

from . import peers
from .job import command
from .measure import best_seconds, show, size
from .spectra import Serum

TILES, SPECTRA, IMAGES = (16, 16, -1), (1, 1, -1), (64, 64, 16)
_BUDGET = 650_000_000  # bytes
correct = MSIPreprocessor.baseline_correction


def _peer(chunk: Array) -> Array:
    rows, fitter = chunk.reshape(-1, chunk.shape[-1]), Baseline(np.arange(chunk.shape[-1]))
    baselines = np.array([peers.asls(fitter, row) for row in rows])
    return np.maximum(rows - 0.6 * baselines, 0).astype(chunk.dtype).reshape(chunk.shape)


class Cube:
    """Serum spectra in a Zarr group, which is written a band at a time."""

    def __init__(self, folder: str, height: int, width: int, chunks: tuple[int, ...]) -> None:
        height, width, points = size((height, width, 10_000), (2, 4, 500))
        source, self.path = Serum(height * width, points), Path(folder, "in.zarr")
        self.mz, self.out = source.mz, Path(folder, "out.zarr")
        group = zarr.open_group(self.path, mode="w")
        group.create_array("mz", data=self.mz, dimension_names=["mz"])
        self.array = group.create_array(
            "intensity",
            shape=(height, width, points),
            chunks=tuple(points if side < 0 else side for side in chunks),
            dtype="f4",
            dimension_names=["y", "x", "mz"],
        )
        for top in range(0, height, 64):
            band = source.matrix(top * width, min(top + 64, height) * width)
            self.array[top : top + 64] = band.reshape(-1, width, points)

    def store(self, lazy: Any) -> None:
        shutil.rmtree(self.out, ignore_errors=True)
        lazy.to_zarr(self.out)

    def save(self, array: Any) -> None:
        shutil.rmtree(self.out, ignore_errors=True)
        correct(Slide(array, self.mz))[0].save(self.out)

    def require_corrected(self, first_row: Array | None = None) -> None:
        """The first spectra of the output have the bits of NumPy's, and are near the peer's."""
        if first_row is None:
            out = zarr.open(self.out)
            first_row = out["intensity"][:4] if isinstance(out, zarr.Group) else out[0, :4]
        raw = self.array[0, :4]
        assert np.array_equal(first_row, correct(raw)[0])
        assert np.abs(first_row - _peer(raw)).max() < 1e-4 * raw.max()

    def peer_seconds(self, lazy: Any) -> float:
        """``map_blocks`` and ``to_zarr`` on 512 pixels in several tasks, scaled up to the cube.

        Reading is timed on the whole cube, since a part may cost as much as all of it.
        """
        part = da.from_array(self.array[:16, :32], (*np.minimum(lazy.chunksize[:2], 16), -1))
        slow, reading = best_seconds(
            lambda: self.store(part.map_blocks(_peer, dtype="f4")),
            lambda: lazy.max().compute(),
            rounds=1,
        )
        return slow * lazy.size / part.size + reading

    def compare(
        self, label: str, call: Callable[[], object], slow: float, least: float | None = None
    ) -> None:
        (fast,) = best_seconds(call, rounds=3)
        self.require_corrected()
        show(label, slow / fast, least=least, note=f"{fast:.2f} and {slow:.0f} s")


def _tiles(folder: str) -> None:
    cube = Cube(folder, 96, 96, TILES)
    lazy = da.from_zarr(cube.array)
    save = functools.partial(cube.save, cube.array)
    cube.compare("Zarr tiles, a Slide saved, over pybaselines", save, cube.peer_seconds(lazy), 20)
    copy, ours = best_seconds(
        lambda: cube.store(lazy), lambda: cube.store(correct(lazy)[0]), rounds=3
    )
    cube.require_corrected()
    note = f"{ours:.2f} and {copy:.2f} s"
    show("from_zarr to to_zarr, time over the plain copy", ours / copy, most=1.4, note=note)


def _ion_images(folder: str) -> None:
    cube = Cube(folder, 64, 128, IMAGES)
    calls = {
        "computed": lambda: correct(cube.array)[0].compute(),
        "from_zarr, computed": lambda: correct(da.from_zarr(cube.array))[0].compute(),
        "a Slide saved": lambda: cube.save(cube.array),
    }
    reading, *times = best_seconds(lambda: cube.array[:], *calls.values(), rounds=2)
    for call in calls.values():
        cube.require_corrected(None if (result := call()) is None else result[0, :4])
    for name, seconds in zip(calls, times, strict=True):
        note = f"{seconds:.2f} and {reading:.2f} s"
        show(f"ion images, {name}, time over a read", seconds / reading, most=2.5, note=note)


def headline() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _tiles(folder)
        _ion_images(folder)


def _containers(folder: str, name: str, chunks: tuple[int, ...]) -> None:
    cube = Cube(folder, 64, 64, chunks)
    lazy = da.from_zarr(cube.array)
    labelled = xr.open_zarr(cube.path, consolidated=False).intensity
    slow = cube.peer_seconds(lazy)
    calls = {
        "Zarr": lambda: cube.store(correct(cube.array)[0]),
        "Dask": lambda: cube.store(correct(lazy)[0]),
        "xarray over Dask": lambda: cube.store(correct(labelled)[0].data),
        "a Slide": lambda: cube.save(cube.array),
        "a Slide over Dask": lambda: cube.save(lazy),
    }
    for label, call in calls.items():
        cube.compare(f"{name}: {label}", call, slow)
    seconds, _ = command("correct", cube.path, cube.out, rounds=2)
    cube.require_corrected()
    show(f"{name}: the command", slow / seconds, note=f"{seconds:.2f} s, with its start")
    with h5py.File(Path(folder, "in.h5"), "w") as file:
        fitting = tuple(map(min, cube.array.chunks, cube.array.shape))
        dataset = file.create_dataset("a", data=cube.array[:], chunks=fitting, compression="lzf")
        slow = cube.peer_seconds(da.from_array(dataset, fitting))
        cube.compare(f"{name}: h5py", lambda: cube.store(correct(dataset)[0]), slow)


def _larger_than_memory(folder: str) -> None:
    runs = []
    for height in (64, 640):
        cube = Cube(folder, height, 128, IMAGES)
        runs.append(command("correct", cube.path, cube.out, "--memory", _BUDGET, rounds=2))
        cube.require_corrected()
    (short, _), (long, peak) = runs
    note = f"for {cube.array.nbytes / 1e9:.1f} GB"
    show("ion images under --memory: peak", peak / 1e9, "GB", most=_BUDGET / 1e9, note=note)
    note = f"{long:.1f} and {short:.1f} s"
    show("its time for ten times the pixels", long / short, most=11, note=note)


def run() -> None:
    headline()
    with tempfile.TemporaryDirectory() as folder:
        for name, chunks in {
            "tiles": TILES,
            "single spectra": SPECTRA,
            "ion images": IMAGES,
        }.items():
            _containers(folder, name, chunks)
        _larger_than_memory(folder)
