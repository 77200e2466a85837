"""The kernels section again, compiled without AVX-512. The peers' own libraries keep it."""

import os
import platform
import subprocess
import sys


def run() -> None:
    if platform.machine().lower() not in ("x86_64", "amd64"):
        print("  Skipped: this is no x86-64 machine.")
        return
    limited = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    subprocess.run(
        [sys.executable, "-m", __package__, "kernels"], env=os.environ | limited, check=True
    )
