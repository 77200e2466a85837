"""Each method and command beside the earlier releases: their processor time over ours."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import zarr

from . import commands
from .measure import show, size, skip
from .spectra import Serum

RELEASES = {"0.1.0": "4940578", "0.2.0": "aef02eb"}
_ROOT = Path(__file__).parents[1]
_LEAST = 0.9  # below this it is no longer the noise of a shared machine
# Prints the best processor time of each case that the release has, and saves some of its result.
_METHODS = """
import json, sys, time, warnings
import numpy as np
from massflow import estimate_baseline
warnings.simplefilter("ignore")
given, results, times = np.load(sys.argv[1]), {}, {}
y, mz = given["y"], given["mz"]
for label, settings in json.loads(sys.argv[3]).items():
    for _ in range(int(sys.argv[4])):
        began = time.process_time()
        try:
            results[label] = estimate_baseline(y, mz=mz, workers=1, **settings)[:4]
        except ValueError as error:
            if "Unknown method" in str(error):
                break
            raise
        times[label] = min(times.get(label, np.inf), time.process_time() - began)
np.savez(sys.argv[2], **results)
print(json.dumps(times))
"""


def unpacked(commit: str) -> Path | None:
    """It stays under build/, and so do its compiled kernels."""
    if not (tree := _ROOT / "build" / "releases" / commit).exists():
        call = ["git", "-C", str(_ROOT), "archive", commit, "massflow"]
        if not shutil.which("git") or (run := subprocess.run(call, capture_output=True)).returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(run.stdout)) as archive:
            archive.extractall(partial := tree.with_suffix(".partial"), filter="data")
        partial.rename(tree)
    return tree


def _python(tree: Path, *arguments: object) -> tuple[float, "subprocess.CompletedProcess[str]"]:
    """Its processor time. ``-P`` keeps the package in the current folder from being imported."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
    call, before = [sys.executable, "-P", *map(str, arguments)], sum(os.times()[2:4])
    run = subprocess.run(call, env=environment, capture_output=True, text=True)
    if run.returncode and "No such command" not in run.stderr:
        raise RuntimeError(run.stderr)
    return sum(os.times()[2:4]) - before, run


def _compare(label: str, seconds: dict[str, float], unit: str, scale: float = 1) -> None:
    note = ", ".join(f"{name} {taken * scale:.3g}" for name, taken in seconds.items())
    if earlier := [taken for name, taken in seconds.items() if name != "now"]:
        show(label, min(earlier) / seconds["now"], least=_LEAST, note=f"{note} {unit}")


def _methods(trees: dict[str, Path], folder: Path) -> None:
    from massflow.baseline.catalogue import METHODS

    cases: dict[str, dict] = {name: {"method": name} for name in size(METHODS, ["tophat"])}
    cases |= size({"snip, m=50, epsilon=0": {"method": "snip", "m": 50, "epsilon": 0}}, {})
    serum, times = Serum(size(400, 8), 10_000), {label: dict[str, float]() for label in cases}
    np.savez(folder / "in.npz", y=(y := serum.matrix()), mz=serum.mz)
    for name, tree in [*trees.items()] * size(2, 1):
        files = folder / "in.npz", folder / f"{name}.npz"
        run = _python(tree, "-c", _METHODS, *files, json.dumps(cases), size(7, 1))[1]
        for label, taken in json.loads(run.stdout).items():
            times[label][name] = min(taken, times[label].get(name, np.inf))
    for label, seconds in times.items():
        ours, *theirs = (np.load(folder / f"{name}.npz")[label] for name in seconds)
        # What auto learns has been improved, so it only has to come close.
        limit = (0.05 if label == "auto" else 1e-4) * y.max()
        assert all(np.abs(ours - each).max() < limit for each in theirs), f"{label} has changed"
        _compare(label, seconds, "ns/point", 1e9 / y.size)


def _commands(trees: dict[str, Path], folder: Path) -> None:
    calls = commands.prepared(folder, size(5000, 50))
    for command in size(calls, ["convert"]):
        seconds, stored = dict[str, float](), []
        for name, tree in [*trees.items()] * size(3, 1):  # the first round compiles
            shutil.rmtree(folder / "out", ignore_errors=True)
            (folder / "out").mkdir()
            arguments = calls[command]
            if command == "run" and name == "0.1.0":  # it had neither alignment nor picking
                continue
            taken, run = _python(tree, "-m", "massflow", command, *arguments)
            if not run.returncode:
                seconds[name] = min(taken, seconds.get(name, np.inf))
            if command in ("convert", "correct"):
                stored.append(zarr.open_array(folder / "out" / "a.zarr" / "intensity")[::97])
        assert all(np.abs(each - stored[0]).max() < 1e-5 * each.max() for each in stored)
        _compare(f"massflow {command}", seconds, "s")


def run() -> None:
    trees = {"now": _ROOT}
    for name, commit in RELEASES.items():
        if tree := unpacked(commit):
            trees[name] = tree
        else:
            skip(f"release {name}, as git has no commit {commit} here")
    if len(trees) > 1:
        with tempfile.TemporaryDirectory() as folder:
            _methods(trees, Path(folder))
            _commands(trees, Path(folder))
