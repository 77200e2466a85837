"""On a first run, a second process compiles the kernels that a command needs later.

Numba compiles under one lock, so a thread could not. The kernels come back through the cache on
disk. Nothing depends on that process: what it does not deliver is compiled as usual.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

allowed = False  # the command sets it; a user's own program is given no child process
_expected: list[str] = []  # as "kernel:dtype", in the order of their use
_child: "subprocess.Popen[str] | None" = None


def expect(names: Iterable[str], dtype: Any) -> None:
    """These keys of ``examples.calls`` will run on values of this type. Only one call counts."""
    if allowed and not _expected and _child is None:
        _expected.extend(f"{name}:{np.dtype(dtype)}" for name in names)


def awaited(kernel: str) -> bool:
    """For a kernel that is not in the cache: whether the second process may have added it now."""
    global _child
    if _child is None:
        _expected[:] = [each for each in _expected if not each.startswith(f"{kernel}:")]
        if _expected:
            _child = _started()
    while _child and _child.stdout and any(e.startswith(f"{kernel}:") for e in _expected):
        _child.stdout.readline()  # one for each that is done; none once it has ended
        if _expected.pop(0).startswith(f"{kernel}:"):
            return True
    return False


def _started() -> "subprocess.Popen[str] | None":
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.examples", *_expected],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
    except OSError:
        _expected.clear()
        return None
    atexit.register(child.communicate)
    atexit.register(child.kill)
    return child
