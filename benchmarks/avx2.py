"""Calls and kernels again, compiled without AVX-512. The peers' own libraries keep it."""

import os
import subprocess
import sys

from .measure import size, skip


def run() -> None:
    from massflow.kernels.compiler import has_avx512

    if not has_avx512():
        return skip("all, as this processor has no AVX-512 to do without")
    limited = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    section = size(
        ["calls", "kernels"], ["--tiny", "store"]
    )  # which has few kernels to compile again
    subprocess.run(
        [sys.executable, "-m", __package__, *section], env=os.environ | limited, check=True
    )
