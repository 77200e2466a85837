"""Timing calls and processes, and printing a figure beside its goal."""

import contextlib
import functools
import io
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
tiny = False  # set by --tiny

# A child starts with its parent's peak memory, so the measured process gets a small parent.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024))
"""


def size(full: T, small: T) -> T:
    return small if tiny else full


def skip(what: str) -> None:
    print(f"  Skipped: {what}.", flush=True)


def has(package: str) -> bool:
    """Whether this peer is installed. It says so if not."""
    if not (found := find_spec(package)):
        skip(f"{package}, which is not installed")
    return bool(found)


@functools.cache
def _r_has(package: str) -> bool:
    call = ["Rscript", "-e", f"quit(status = system.file(package = '{package}') == '')"]
    return bool(shutil.which("Rscript")) and not subprocess.run(call).returncode


def has_r(package: str = "MALDIquant") -> bool:
    if not _r_has(package):
        skip(f"{package}; install R and that package (Debian: r-cran-{package.lower()})")
    return _r_has(package)


def hardware() -> str:
    from massflow.core.running import worker_count
    from massflow.kernels.compiler import has_avx512

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "pybaselines", "pyimzML"))
    if not find_spec("pentapy"):
        packages += "; WITHOUT pentapy, so pybaselines takes three times as long as it need"
    return (
        f"{named[1] if named else platform.processor()}, {worker_count(None)} cores, "
        f"AVX-512 {'on' if has_avx512() else 'off'}; Python {platform.python_version()}, {packages}"
    )


def goal(with_avx2: float, with_avx512: float) -> float:
    from massflow.kernels.compiler import has_avx512

    return with_avx512 if has_avx512() else with_avx2


def best_seconds(
    *calls: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The best time of each call after a warm-up. They take turns, so drift hits all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(size(rounds + 1, 1)):
        for call, taken in zip(calls, times, strict=True):
            began = clock()
            call()
            taken.append(clock() - began)
    return [max(min(taken[size(1, 0) :]), 1e-9) for taken in times]


def process(*arguments: object, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds and peak resident bytes of ``python ARGUMENTS``."""
    if tiny and arguments[:2] == ("-m", "massflow"):  # starting would be most of the time
        return _in_this_process([str(each) for each in arguments[2:]])
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    # An installed package has its bytecode; without it, starting takes twice as long.
    environment = (environment or dict(os.environ)) | {"PYTHONDONTWRITEBYTECODE": ""}
    run = subprocess.run(command, capture_output=True, text=True, env=environment)
    if run.returncode:
        raise RuntimeError(run.stderr)
    seconds, peak = run.stdout.split()
    return float(seconds), float(peak)


def _in_this_process(arguments: list[str]) -> tuple[float, float]:
    from massflow.cli import main

    began, said = time.perf_counter(), io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        failed = main(arguments, standalone_mode=False)
    if failed:
        raise RuntimeError(said.getvalue())
    return time.perf_counter() - began, float("nan")


def show(
    label: str,
    value: float,
    unit: str = "x",
    *,
    least: float | None = None,
    most: float | None = None,
    note: str = "",
) -> None:
    goal = ""
    if least is not None:
        goal = f">= {least:g} {'met' if value >= least else 'MISSED'}"
    if most is not None:
        goal = f"<= {most:g} {'met' if value <= most else 'MISSED'}"
    goal = size(goal, "")
    print(f"  {label:<52}{value:>8.3g} {unit:<4}{goal:<16}{note}".rstrip(), flush=True)
