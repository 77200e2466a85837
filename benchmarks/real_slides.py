"""Two real slides and their imzML exports, made once in a cache outside the repository.

They are test data of imzy 0.3.0, by its authors (BSD-3-Clause): lipids in negative mode, from a
Bruker timsTOF fleX. ``faint`` is a TSF run of mostly single ions. ``tissue`` is a TDF run, whose
profiles are histograms of the centroids of its mobility scans.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from filelock import FileLock

from massflow import open_slide

from .measure import has, size

EXPORTS = (
    "faint_centroids", "faint_profiles", "faint_no_zeros", "tissue_profiles", "tissue_no_zeros",
)  # fmt: skip
_RUNS = {"faint": "example_tsf.d", "tissue": "example_tdf.d"}


def folder() -> Path:
    """Holds ``faint.d``, ``tissue.d`` and the exports: 0.8 GB, made in about a minute."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "massflow"
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / "real-slides.lock"):
        if not (done := cache / "real-slides").exists():
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                _make(Path(scratch)).rename(done)
    return done


def files() -> dict[str, Path]:
    """Each export; none without imzy. A tiny run gets a few pixels of each."""
    if not has("imzy"):
        return {}
    paths = {name: folder() / f"{name}.imzML" for name in EXPORTS}
    return size(paths, None) or {name: _few(path) for name, path in paths.items()}


def _few(path: Path) -> Path:
    part = path.parent.with_name("real-slides-tiny") / path.name
    part = part.with_suffix(".zarr") if "profiles" in path.stem else part  # which keeps the zeros
    if not part.exists():
        open_slide(path).select(np.arange(100, 132), mz=(700, 900)).save(part)
    return part


def _make(scratch: Path) -> Path:
    download = "download", "--quiet", "--no-deps", "--no-binary=imzy", "--dest", scratch
    subprocess.run([sys.executable, "-m", "pip", *download, "imzy==0.3.0"], check=True)
    shutil.unpack_archive(next(scratch.glob("*.tar.gz")), scratch, filter="data")
    (made := scratch / "slides").mkdir()
    for name, original in _RUNS.items():
        _export(Path(shutil.copytree(next(scratch.rglob(original)), made / f"{name}.d")))
    return made


def _export(run: Path) -> None:
    """Through imzy and pyimzML alone. Pixels in which the vendor found no peak are left out."""
    import imzy
    from pyimzml.ImzMLWriter import ImzMLWriter

    reader = imzy.get_reader(run)
    corner = reader.xyz_coordinates.min(axis=0)
    with ExitStack() as stack:
        writers = {}
        for name in (name for name in EXPORTS if name.startswith(run.stem)):
            form = name.partition("_")[2]
            writer = ImzMLWriter(
                str(run.with_name(f"{name}.imzML")),
                mz_dtype=np.float64,
                mode="continuous" if form == "profiles" else "processed",
                spec_type="centroid" if form == "centroids" else "profile",
                polarity="negative",
            )
            writers[form] = stack.enter_context(writer)
        for pixel, place in enumerate(reader.xyz_coordinates - corner + 1):
            mz, counts = reader.get_spectrum(pixel)
            counts = np.asarray(counts, np.float32)
            forms = {"profiles": (mz, counts), "no_zeros": (mz[counts > 0], counts[counts > 0])}
            if "centroids" in writers:
                forms["centroids"] = reader.read_centroid_spectrum(pixel)[:2]
            if all(len(axis) for axis, _ in forms.values()):
                for form, (axis, values) in forms.items():
                    writers[form].addSpectrum(axis, values, (int(place[0]), int(place[1]), 1))
