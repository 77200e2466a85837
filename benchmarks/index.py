"""Opening an imzML file of 250,000 pixels, over pyimzML."""

import tempfile
import time
from pathlib import Path

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser

from massflow import open_slide

from .measure import best_seconds, show, size
from .spectra import Serum


def run(rounds: int = 2) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Serum(size(250_000, 100), 64).slide().save(path := Path(folder, "index.imzML"))
        (fast,) = best_seconds(lambda: open_slide(path).coordinates, rounds=rounds + 1)
        slow = np.inf
        for _ in range(size(rounds, 1)):  # it has nothing to warm up, but the file in memory
            began = time.perf_counter()
            with ImzMLParser(path) as peer:
                slow = min(slow, time.perf_counter() - began)
        assert np.array_equal(open_slide(path).coordinates, peer.coordinates)
        show(
            "opening 250,000 pixels, over pyimzML",
            slow / fast,
            least=12,
            note=f"{fast:.2f} and {slow:.1f} s",
        )
