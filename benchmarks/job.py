"""A 2 GB slide, imzML to Zarr, as whole processes with two workers."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr

from .measure import goal, process, show
from .spectra import Serum


def command(
    name: str, source: Path, output: Path, *options: object, rounds: int = 3
) -> tuple[float, float]:
    """Best seconds and highest peak memory of ``massflow NAME SOURCE OUTPUT``."""
    runs = []
    for _ in range(rounds):
        shutil.rmtree(output, ignore_errors=True)
        runs.append(process("-m", "massflow", name, source, output, "--workers", 2, *options))
    return min(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, ours, theirs = (
            Path(folder, name) for name in ("in.imzML", "ours.zarr", "theirs.zarr")
        )
        Serum(16, 10_000).slide().save(source)
        command("correct", source, ours, rounds=1)  # compiles
        Serum(50_000, 10_000).slide().save(source, overwrite=True)
        copy, _ = command("convert", source, ours)
        auto, _ = command("correct", source, ours, "--method", "auto")
        fast, peak = command("correct", source, ours)
        slow, _ = process(Path(__file__).with_name("plain_script.py"), source, theirs)
        a, b = zarr.open_array(ours / "intensity")[::997], zarr.open_array(theirs)[::997]
        assert np.abs(a - b).max() < 1e-5 * b.max()
    note = f"{fast:.1f} and {slow:.0f} s"
    show("correct, over the plain script", slow / fast, least=goal(20, 28), note=note)
    show("its time over convert", fast / copy, most=1.75, note=f"{fast:.1f} and {copy:.1f} s")
    show("auto's time over it", auto / fast, most=1.5, note=f"{auto:.1f} s")
    show("peak memory of correct", peak / 1e9, "GB", most=0.4)
