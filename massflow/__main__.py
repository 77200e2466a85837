"""The ``massflow`` process."""

import contextlib
import ctypes
import gc
import sys

from .cli import main
from .kernels import ahead

# Of glibc's mallopt: M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC = {-1: 2**27, -3: 2**25, -8: 1}


def _reuse_freed_memory() -> None:
    """By default each block goes back to the system, which has to zero its pages for the next."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            for option, value in _MALLOC.items():
                ctypes.CDLL(None).mallopt(option, value)


def run() -> None:
    # Dask and Numba make many objects as they load, and nearly none of them is garbage.
    gc.set_threshold(100_000)
    _reuse_freed_memory()
    ahead.allowed = True
    try:
        main(prog_name="massflow")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
