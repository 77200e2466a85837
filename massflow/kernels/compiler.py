"""Compiler options for every kernel."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import config, event
from numba.core.types import unliteral
from numpy.typing import NDArray

from ..errors import JobError
from .cache import KernelCache

if getattr(config, "DISABLE_JIT", False):
    raise JobError(
        "NUMBA_DISABLE_JIT is set, but massflow's kernels hold vector instructions that run only "
        "once compiled. Unset it, or set it to 0."
    )

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Threads come from the caller: Numba's own pool aborts when several threads enter it at once.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# ``pipeline`` reaches into Numba's insides, so other versions get their own, slower compiler.
_TRIED = (0, 62) <= numba.version_info.short <= (0, 68)


def _compiled(function: Callable[..., Any], compiler: str, **plain_options: bool) -> Any:
    if not _TRIED:
        return numba.njit(**plain_options, **_OPTIONS)(function)
    from . import pipeline

    return numba.njit(pipeline_class=getattr(pipeline, compiler), **_OPTIONS)(function)


def kernel(function: F) -> F:
    """Compile on first call and cache on disk."""
    compiled = _compiled(function, "KernelCompiler")
    # Neither the install folder nor the user's cache folder may be writable.
    with contextlib.suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile into each kernel that calls it."""
    compiled = _compiled(function, "InlineCompiler", forceinline=True, no_cpython_wrapper=True)
    return cast(F, _for_any_constants(compiled))


def loop(function: F) -> F:
    """As ``inline``, but it stays a function. For a hot loop that needs all the registers: within a
    large kernel, LLVM keeps some of its running values in memory. It cannot make or return arrays.
    """
    return cast(F, _for_any_constants(_compiled(function, "LoopCompiler", no_cpython_wrapper=True)))


def _for_any_constants(compiled: Any) -> Any:
    """Numba would compile a helper anew for each constant that it is given. LLVM folds those."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return compiled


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
