"""Opening an imzML file of 250,000 pixels, over pyimzML."""

import tempfile
from pathlib import Path

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser

from massflow import open_slide

from .measure import best_seconds, show
from .spectra import Serum


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Serum(250_000, 64).slide().save(path := Path(folder, "index.imzML"))
        found = {}

        def theirs() -> None:
            with ImzMLParser(path) as peer:
                found["theirs"] = peer.coordinates

        fast, slow = best_seconds(
            lambda: found.update(ours=open_slide(path).coordinates), theirs, rounds=2
        )
        assert np.array_equal(found["ours"], found["theirs"])
        show("index", slow / fast, least=10, note=f"{fast:.2f} and {slow:.1f} s")
