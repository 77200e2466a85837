"""All use of Numba's private parts. ``compiler`` does without them where they may have changed."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.types import unliteral

from .cache import KernelCache
from .pipeline import COMPILERS


def compiled(function: Callable[..., Any], role: str, options: dict[str, Any], digest: str) -> Any:
    dispatcher = numba.njit(pipeline_class=COMPILERS[role], **options)(function)
    if role == "kernel":
        # Neither the install folder nor the user's cache folder may be writable.
        with contextlib.suppress(RuntimeError):
            dispatcher._cache = KernelCache(function, digest)
    else:  # Numba would compile a helper anew for each constant that it is given; LLVM folds those
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher
