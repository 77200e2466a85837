"""A 2 GB slide, imzML to Zarr, as whole processes with two workers."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr

from .measure import goal, process, show, size
from .spectra import Serum

PIXELS = 50_000


def command(
    name: str, source: Path, output: Path, *options: object, rounds: int = 3
) -> tuple[float, float]:
    """Best seconds and highest peak memory of ``massflow NAME SOURCE OUTPUT``."""
    runs = []
    for _ in range(size(rounds, 1)):
        shutil.rmtree(output, ignore_errors=True)
        runs.append(process("-m", "massflow", name, source, output, "--workers", 2, *options))
    return min(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def beside_the_script(correct: tuple[float, float], convert: float, share: int = 1) -> None:
    """With ``share`` the script runs on so small a part. Its time is linear, but for starting."""
    with tempfile.TemporaryDirectory() as folder:
        source, ours, theirs = (Path(folder, name) for name in ("in.imzML", "a.zarr", "b.zarr"))

        def script(pixels: int) -> float:
            shutil.rmtree(theirs, ignore_errors=True)
            Serum(pixels, 10_000).slide().save(source, overwrite=True)
            return process(Path(__file__).with_name("plain_script.py"), source, theirs)[0]

        starting = min(script(1), script(1)) if share > 1 else 0
        slow = starting + share * (script(size(PIXELS // share, 8)) - starting)
        command("correct", source, ours, rounds=1)
        a, b = zarr.open_array(ours / "intensity")[::97], zarr.open_array(theirs)[::97]
        assert np.abs(a - b).max() < 1e-5 * b.max()
    fast, peak = correct
    note = f"{fast:.1f} and {slow:.0f} s" + f", scaled up from 1/{share} of the pixels" * (
        share > 1
    )
    show("correct, over the plain script", slow / fast, least=goal(24, 28), note=note)
    show("its time over convert", fast / convert, most=1.75, note=f"{fast:.1f} and {convert:.1f} s")
    show("its peak memory", peak / 1e9, "GB", most=0.4)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.imzML"), Path(folder, "out.zarr")
        Serum(16, 10_000).slide().save(source)
        command("correct", source, output, rounds=1)  # compiles
        Serum(size(PIXELS, 16), 10_000).slide().save(source, overwrite=True)
        convert, _ = command("convert", source, output)
        auto, _ = command("correct", source, output, "--method", "auto")
        correct = command("correct", source, output)
    beside_the_script(correct, convert)
    show("auto's time over it", auto / correct[0], most=1.5, note=f"{auto:.1f} s")
