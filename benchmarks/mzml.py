"""Opening an mzML file and reading all its spectra, over pyteomics, in processor time."""

import gzip
import runpy
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from massflow import open_slide

from .measure import best_seconds, show, size
from .spectra import Serum

# By its path, since some installed packages bring a package named tests of their own.
_PEERS = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "support" / "mzml_peers.py"))


def _ours(path: Path) -> float:
    return sum(spectrum.intensity.sum(dtype=float) for spectrum in open_slide(path))


def _theirs(path: Path) -> float:
    return sum(y.sum(dtype=float) for _, y in _PEERS["read"](path))


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for pixels, points in size([(200, 40_000), (2000, 300)], [(8, 300)]):
            serum = Serum(pixels, points)
            own = [(serum.mz + i * 1e-4, y) for i, y in enumerate(serum.matrix())]
            path = _PEERS["write"](Path(folder, "a.mzML"), own)
            (zipped := Path(folder, "a.mzML.gz")).write_bytes(gzip.compress(path.read_bytes(), 1))
            for file in (path, zipped):
                assert np.isclose(_ours(file), _theirs(file), rtol=1e-12)
                calls = (partial(call, file) for call in (_ours, _theirs))
                fast, slow = best_seconds(*calls, rounds=2, clock=time.process_time)
                label = f"{file.name}, {pixels:,} x {points:,} points"
                show(label, slow / fast, note=f"{fast:.2f} and {slow:.2f} s")
