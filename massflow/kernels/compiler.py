"""Compiler options for every kernel."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba import config
from numba.core import event
from numpy.typing import NDArray

from ..errors import JobError

if getattr(config, "DISABLE_JIT", False):
    raise JobError(
        "NUMBA_DISABLE_JIT is set, but massflow's kernels hold vector instructions that run only "
        "once compiled. Unset it, or set it to 0."
    )

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Threads come from the caller: Numba's own pool aborts when several threads enter it at once.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = {"inline": {"forceinline": True}, "loop": {}}
# Kernels inline helpers from other files, so cached code is good only for all these sources.
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


def _internals() -> Any:
    """None with a Numba whose private parts have not been tried."""
    if (0, 62) <= numba.version_info.short <= (0, 68):
        with contextlib.suppress(ImportError):
            from . import internals

            return internals
    return None


_INTERNALS = _internals()


def _compiled(function: Callable[..., Any], role: str) -> Any:
    if _INTERNALS:
        return _INTERNALS.compiled(function, role, _OPTIONS, _DIGEST)
    if role != "kernel":
        return numba.njit(no_cpython_wrapper=True, **_HELPER_OPTIONS[role], **_OPTIONS)(function)
    return _with_public_cache(function, config)


def _with_public_cache(function: Callable[..., Any], settings: Any) -> Any:
    """Numba's own cache looks at one file only, so each state of the sources gets a folder."""
    given = settings.CACHE_DIR
    home = given or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    settings.CACHE_DIR = folder = os.path.join(home, "massflow", f"kernels-{_DIGEST[:16]}")
    try:
        os.makedirs(folder, exist_ok=True)
        return numba.njit(cache=os.access(folder, os.W_OK), **_OPTIONS)(function)
    except (OSError, RuntimeError):
        return numba.njit(**_OPTIONS)(function)
    finally:
        settings.CACHE_DIR = given


def kernel(function: F) -> F:
    """Compile on first call and cache on disk. Called from another, it is optimised twice."""
    return cast(F, _compiled(function, "kernel"))


def inline(function: F) -> F:
    """Compile into each kernel that calls it."""
    return cast(F, _compiled(function, "inline"))


def loop(function: F) -> F:
    """As ``inline``, but it stays a function. For a hot loop that needs all the registers: within a
    large kernel, LLVM keeps some of its running values in memory. It cannot make or return arrays.
    """
    return cast(F, _compiled(function, "loop"))


def has_avx512() -> bool:
    """Whether kernels are compiled for a CPU with 512-bit registers."""
    features = getattr(config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on some platforms
            return False
    return "+avx512f" in features


class _CompileNotice(event.Listener):
    """Logs once per process that the wait is compilation. A cache hit raises no event."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            logging.getLogger("massflow").info("Compiling kernels; later runs load them from disk.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
